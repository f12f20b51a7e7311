"""Whether an array's planes have enough in common to be denoised together.

It is a t-test on the local correlations of neighbouring planes' detail. It assumes that planes
have independent noise, so a detector's fixed pattern counts as something in common.
"""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles

from .axes import automatic_axis
from .sampling import Sample

# Detail is compared after binning by each of these, in squares of this many bins a side.
_BINNINGS = (2, 6, 12)
_SQUARE = 4
# In standard errors of the mean agreement over the squares.
_SIGNIFICANT = 3.5
# Windows that repeat one specimen make chance look significant. So of time and depth, an axis also
# needs this share of the other's correlation.
_MINOR = 0.15


def chosen_across(sample: Sample) -> str | None:
    """The letters that `across="auto"` stands for, or `None` if planes are better left alone."""
    layout = sample.layout
    axis = automatic_axis(layout)
    if axis is None:
        return None
    letter = layout.axes[axis] if layout.axes[axis] in "ZT" else "T"
    depth = [a for a in layout.stack_axes if layout.axes[a] == "Z" and layout.shape[a] > 1]
    if layout.axes[axis] == "T" and depth:
        found = _time_or_depth(sample, sample.along(depth[0]))
        if found:
            return found
    return letter if _planes_agree(sample) else None


def _time_or_depth(in_time: Sample, in_depth: Sample) -> str:
    """The axes along which neighbours agree in any channel, at the finest binning that tells."""
    found = set()
    for (_, frames), (_, slices) in zip(in_time, in_depth, strict=True):
        for both in zip(frames, slices, strict=True):
            for size in _BINNINGS:
                shown = [_correlation([window[:2] for window in own], size) for own in both]
                if best := max(shown):
                    found |= {k for k, own in zip("TZ", shown, strict=True) if own > _MINOR * best}
                    break
    return "".join(sorted(found))


def _planes_agree(sample: Sample) -> bool:
    plane = tuple(sample.layout.shape[axis] for axis in sample.layout.plane)
    for _, channels in sample:
        for windows in channels:
            pairings = [[window[:2] for window in windows]]
            whole = [window for window in windows if window[0].shape == plane]
            if len(whole) > 3:
                # Dim planes show what they share only in their means.
                pairings.append([np.array([_mean_plane(whole[k::2]) for k in (0, 1)])])
            if any(_correlation(pairs, size) for pairs in pairings for size in _BINNINGS):
                return True
    return False


def _mean_plane(windows: list[Doubles]) -> Doubles:
    planes = np.array([window[0] for window in windows])
    counts = np.isfinite(planes).sum(axis=0)
    return np.nansum(planes, axis=0) / np.where(counts > 0, counts, np.nan)


def _correlation(windows: list[Doubles], binning: int) -> float:
    """That of the detail of each window's first plane with the next's, or 0 if it may be chance."""
    correlations = [np.empty(0)]
    for window in windows:
        bins = _bin_means(window, binning)
        # Second differences drop the shading that unrelated fields of one microscope share.
        detail = np.diff(bins, 2, axis=1)[:, :, 1:-1] + np.diff(bins, 2, axis=2)[:, 1:-1]
        if len(detail) == 2 and detail.size:
            side = min(_SQUARE, *detail.shape[1:])
            shared, power = _bin_means(np.array([detail.prod(0), np.square(detail).mean(0)]), side)
            correlations.append(shared[power > 0] / power[power > 0])
    found = np.concatenate(correlations)
    if found.size < 2:
        return 0.0
    score = found.mean() * math.sqrt(found.size) / max(found.std(), 1e-6)
    return float(found.mean()) if score > _SIGNIFICANT else 0.0


def _bin_means(planes: Doubles, side: int) -> Doubles:
    count, rows, columns = len(planes), planes.shape[1] // side, planes.shape[2] // side
    squares = planes[:, : rows * side, : columns * side].reshape(count, rows, side, columns, side)
    return squares.mean(axis=(2, 4))
