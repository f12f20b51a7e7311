"""Makes what any reader found consistent, so that no reader or writer has to."""

import dataclasses
import math

import numpy as np

from .scene import Channel, Metadata, Scene, Step
from .units import base_factor

# Stamps within this share of a step of an even series say no more than the step does.
_EVEN_TIMES = 1e-6


def tidied(scene: Scene) -> Scene:
    """Without the zeros and blanks that files write for "unknown", and with what follows."""
    known = scene.metadata
    steps = {
        axis: Step(abs(float(size)), unit)
        for axis, (size, unit) in known.steps.items()
        if 0 < abs(size) < math.inf
    }
    count = scene.length("C" if "C" in scene.axes or len(known.channels) == 1 else "L")
    fitting = len(known.channels) == count and set(known.channels) != {Channel()}
    known = dataclasses.replace(known, steps=steps, channels=known.channels if fitting else ())
    known = _with_origins(_with_time_step(known, scene.length("T")), scene.axes)
    return dataclasses.replace(scene, metadata=known)


def _with_time_step(known: Metadata, frames: int) -> Metadata:
    times = np.array(known.times[:frames], float)
    if frames < 2 or len(times) < frames or not np.isfinite(times).all() or not np.ptp(times):
        return dataclasses.replace(known, times=())
    steps, origins = dict(known.steps), dict(known.origins)
    if "T" not in steps and (interval := float(np.median(np.diff(times)))) > 0:
        steps["T"] = Step(interval, "s")
    if "T" in steps and (seconds := base_factor(steps["T"], "T")):
        interval = steps["T"].size * seconds
        if np.ptp(times - interval * np.arange(frames)) < _EVEN_TIMES * interval:
            origins.setdefault("T", float(times[0]) / seconds)
            times = times[:0]
    return dataclasses.replace(known, steps=steps, origins=origins, times=tuple(times.tolist()))


def _with_origins(known: Metadata, axes: str) -> Metadata:
    """OME has one position for both, so an image with no other origin lies where the stage was."""
    origins = dict(known.origins)
    for axis, position in known.stage_position.items():
        if axis in axes and (microns := base_factor(known.steps.get(axis), axis)):
            origins.setdefault(axis, position / microns)
    return dataclasses.replace(
        known,
        origins={axis: float(at) for axis, at in origins.items() if at and math.isfinite(at)},
        stage_position=known.stage_position if any(known.stage_position.values()) else {},
    )
