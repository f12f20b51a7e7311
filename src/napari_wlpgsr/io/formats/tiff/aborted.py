"""Stacks that were promised more planes than were recorded."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.limits import MOST_CLAIMED_PER_STORED
from napari_wlpgsr.io.scene import Scene


def up_to_last_plane(scene: Scene, recorded: NDArray[Any]) -> Scene:
    """End the scene where the recording stopped, and tell of the blank planes before that.

    `recorded` says of each page whether it exists.
    """
    shape = scene.data.shape
    if recorded.all() or len(recorded) % shape[0]:
        return scene
    pages_each = len(recorded) // shape[0]
    length = math.ceil((np.flatnonzero(recorded)[-1] + 1) / pages_each)
    planes, found = length * pages_each, int(recorded.sum())
    if planes > MOST_CLAIMED_PER_STORED * found:
        raise ValueError(f"it claims {planes:,} planes, and holds only {found:,}")
    for array in (scene.data, *scene.levels):
        array.shape = (length, *array.shape[1:])
    notes = []
    if planes > found:
        notes.append(f"{planes - found} of its planes were never recorded, and stay blank")
    if length < shape[0]:
        notes.append(f"it was stopped after {length} of {shape[0]} along {scene.axes[0]}")
    channels = scene.metadata.channels[: length if scene.axes[0] == "C" else None]
    return scene.with_notes(*notes).with_metadata(channels=channels)
