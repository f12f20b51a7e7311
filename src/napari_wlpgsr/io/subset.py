"""A part of a scene, whose metadata describes that part."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.tiles import Region

from .lazy import taken
from .losses import stage_is_origin
from .scene import Metadata, Picks, Plane, Scene, Step
from .units import base_factor


class PickedArray:
    """Some indices along some axes of an array. No other plane is read. It can be pickled."""

    def __init__(self, array: Any, picks: Picks, plane: Sequence[int]) -> None:
        self._array, self._plane = array, plane
        self._indices = [picks.get(axis, range(n)) for axis, n in enumerate(array.shape)]
        self.shape, self.dtype = tuple(map(len, self._indices)), array.dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        wanted = [indices[part] for indices, part in zip(self._indices, region, strict=True)]
        out = np.empty(tuple(map(len, wanted)), self.dtype)
        runs = [list(_runs(own, axis in self._plane)) for axis, own in enumerate(wanted)]
        for parts in itertools.product(*runs):
            block = np.asarray(self._array[tuple(read for _, read in parts)])
            for axis, (place, read) in enumerate(parts):
                if block.shape[axis] > place.stop - place.start:
                    block = block.take(np.subtract(wanted[axis], read.start), axis)
            out[tuple(place for place, _ in parts)] = block
        return out


def _runs(indices: Sequence[int], at_once: bool) -> Iterator[tuple[slice, slice]]:
    """Where each run of neighbours lies among the indices, and in the array."""
    gaps = [] if at_once else (np.flatnonzero(np.diff(indices) != 1) + 1).tolist()
    for start, stop in itertools.pairwise([0, *gaps, len(indices)]) if indices else ():
        yield slice(start, stop), slice(indices[start], indices[stop - 1] + 1)


def picked_array(scene: Scene, picks: Picks) -> Any:
    """The pixels of a part. Indices must rise along the plane's axes."""
    plane = Layout(scene.axes, scene.data.shape).plane
    return PickedArray(scene.data, picks, plane) if picks else scene.data


def subset(scene: Scene, picks: Picks) -> Scene:
    """The part, with its own origin, steps, channels and times. It has no pyramid."""
    if not picks:
        return scene
    known, chosen = scene.metadata, {scene.axes[axis]: own for axis, own in picks.items()}
    for axis, indices in chosen.items():
        if axis == "T":
            known = _with_frames(known, indices)
        elif axis in "ZYX" or axis in known.steps:
            known = _with_places(known, axis, indices)
    bands = "C" if "C" in scene.axes else "L"
    if bands in chosen and len(known.channels) == scene.length(bands):
        known = dataclasses.replace(known, channels=tuple(known.channels[c] for c in chosen[bands]))
    return Scene(picked_array(scene, picks), scene.axes, known).with_metadata(
        planes=_planes(known.planes, chosen), plane_labels=_labels(scene, picks), picks=picks
    )


def without_single_axes(scene: Scene) -> Scene:
    """Without the axes beside the plane that are one long."""
    absent = {i: 0 for i, n in enumerate(scene.data.shape) if n == 1 and scene.axes[i] not in "YX"}
    axes = "".join(axis for i, axis in enumerate(scene.axes) if i not in absent)
    data, *levels = (taken(array, absent) for array in (scene.data, *scene.levels))
    return Scene(data, axes, scene.metadata, tuple(levels))


def stride_of(indices: Sequence[int]) -> int | None:
    """The distance between the indices, if it is one and the same."""
    strides = set(np.diff(indices).tolist()) or {1}
    return strides.pop() if len(strides) == 1 else None


def _with_places(known: Metadata, axis: str, indices: Sequence[int]) -> Metadata:
    steps, origins, stage = dict(known.steps), dict(known.origins), dict(known.stage_position)
    step, stride = steps.pop(axis, None), stride_of(indices)
    size, unit = step or (1, "pixel")
    origin = origins.pop(axis, 0.0) + indices[0] * size
    microns = axis in "ZYX" and base_factor(step, axis)
    # OME has one position for both, so a stage that was at the origin stays there.
    if microns and ((axis in stage and stage_is_origin(known)) or (origin and not stride)):
        stage[axis] = origin * microns
    if stride and (step or stride > 1):
        steps[axis] = Step(size * stride, unit)
    if stride and origin:
        origins[axis] = origin
    dropped = known.dropped + (f"step along {axis}",) * bool(step and not stride)
    return dataclasses.replace(
        known, steps=steps, origins=origins, stage_position=stage, dropped=dropped
    )


def _with_frames(known: Metadata, frames: Sequence[int]) -> Metadata:
    """Frames that are not evenly spaced get time stamps in place of a step."""
    steps, origins = dict(known.steps), dict(known.origins)
    step, start, stride = steps.pop("T", None), origins.pop("T", 0.0), stride_of(frames)
    times, seconds = [known.times[t] for t in frames if known.times], base_factor(step, "T")
    if step and stride:
        steps["T"] = Step(step.size * stride, step.unit)
        is_stamped = times and seconds and frames[0]
        origin = times[0] / (seconds or 1) if is_stamped else start + frames[0] * step.size
        origins |= {"T": origin} if origin else {}
    elif step and seconds and not times:
        times = [(start + t * step.size) * seconds for t in frames]
    return dataclasses.replace(known, steps=steps, origins=origins, times=tuple(times))


def _planes(planes: tuple[Plane, ...], chosen: dict[str, Sequence[int]]) -> tuple[Plane, ...]:
    for axis in set(chosen) & set("TZC"):
        field, places = axis.lower(), {old: new for new, old in enumerate(chosen[axis])}
        kept = (plane for plane in planes if getattr(plane, field) in places)
        planes = tuple(p._replace(**{field: places[getattr(p, field)]}) for p in kept)
    return tuple(sorted(planes, key=lambda plane: plane[:3]))


def _labels(scene: Scene, picks: Picks) -> tuple[str, ...]:
    labels = scene.metadata.plane_labels
    lengths = {i: n for i, n in enumerate(scene.data.shape) if scene.axes[i] not in "YXSA"}
    if len(labels) != math.prod(lengths.values()):
        return ()
    numbers = np.arange(len(labels)).reshape(tuple(lengths.values()))
    kept = numbers[np.ix_(*(list(picks.get(axis, range(n))) for axis, n in lengths.items()))]
    return tuple(labels[number] for number in np.ravel(kept))
