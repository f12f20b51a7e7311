"""Data that only repeats other data: the lines of a nearest-neighbour enlargement, and frames."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Indices

LARGEST_FACTOR = 16
FEWEST_LINES = 16
"""No enlargement is recognised by a larger factor, or from fewer lines."""
# The share of the lines that must repeat, and of their runs that must have the usual lengths.
_LEAST_REPEATED, _LEAST_REGULAR = 0.02, 0.9


def distinct_lines(planes: NDArray[Any], axis: int) -> tuple[Indices, Indices] | None:
    """Undoes a nearest-neighbour enlargement along axis -2 or -1, if there was one.

    It gives the lines to keep, and each line's place among those.
    """
    lines = planes.swapaxes(axis, -2)
    sampled = np.ascontiguousarray(lines[..., :: max(lines.shape[-1] // 16, 1)])
    for some in (sampled, lines):  # A cheap look first.
        later, earlier = some[..., 1:, :], some[..., :-1, :]
        same = (later == earlier) | (np.isnan(later) & np.isnan(earlier))
        repeats = same.all(axis=(*range(same.ndim - 2), -1))
        if np.count_nonzero(repeats) < max(_LEAST_REPEATED * repeats.size, 2):
            return None
    kept = np.flatnonzero(np.r_[True, ~repeats])
    runs = np.diff(kept)[1:]
    if runs.size < FEWEST_LINES:
        return None
    # Padding and empty lines repeat too, but not at even intervals.
    usual = runs[runs <= np.median(runs) + 1]
    longer = np.flatnonzero(runs > 1)
    gaps = np.diff(longer)
    if usual.size < _LEAST_REGULAR * runs.size or gaps.size < 4 or usual.max() > LARGEST_FACTOR:
        return None
    if np.mean(np.abs(gaps - np.median(gaps)) <= 1) < _LEAST_REGULAR:
        return None
    return kept, np.cumsum(np.r_[0, ~repeats])


@contextlib.contextmanager
def distinct_frames(planes: NDArray[Any]) -> Iterator[list[int]]:
    """Leave out blank frames, and exact repeats of the one before. It gives the others' numbers.

    Those are moved to the start of (samples, frames, rows, columns), in place. Afterwards they are
    moved back, and a repeat gets its original's result.
    """
    frames, blanks = planes.swapaxes(0, 1), {}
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
    yield kept
    for t in reversed(range(len(frames))):
        if sources.get(t) != t:
            frames[t] = blanks[t] if t in blanks else frames[sources[t]]


def _is_blank(samples: NDArray[Any]) -> bool:
    low, high = (extreme.reduce(samples, axis=(1, 2)) for extreme in (np.fmin, np.fmax))
    return not np.any(low < high)


def _same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    # A cheap look comes first.
    return all(np.array_equal(first[:, ::n], second[:, ::n], equal_nan=True) for n in (16, 1))
