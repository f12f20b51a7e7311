"""Leaves out the frames that add nothing: blank ones, and exact repeats of the one before."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.methods.protocol import Tile


@contextlib.contextmanager
def distinct_frames(tile: Tile) -> Iterator[Tile]:
    """The other frames, moved together in place. Afterwards a repeat gets its original's result."""
    frames, blanks = tile.planes.swapaxes(0, 1), {}
    kept: list[int] = []
    sources: dict[int, int] = {}
    for t, frame in enumerate(frames):
        if _is_blank(frame[:, ::16]) and _is_blank(frame):
            blanks[t] = frame.copy()
            continue
        if not (t - 1 in sources and _same(frame, frames[t - 1])):
            kept.append(t)
        sources[t] = len(kept) - 1
    for place, t in enumerate(kept):
        if place != t:
            frames[place] = frames[t]
    yield tile._replace(planes=tile.planes[:, : len(kept)], gains=tile.plane_gains[:, kept])
    for t in reversed(range(len(frames))):
        if sources.get(t) != t:
            frames[t] = blanks[t] if t in blanks else frames[sources[t]]


def _is_blank(samples: NDArray[Any]) -> bool:
    low, high = (each.reduce(samples, axis=(1, 2)) for each in (np.fmin, np.fmax))
    return not np.any(low < high)


def _same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    # A cheap look comes first.
    return all(np.array_equal(first[:, ::n], second[:, ::n], equal_nan=True) for n in (16, 1))
