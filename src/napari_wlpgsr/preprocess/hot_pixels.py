"""Lone pixels far beyond their neighbours. They are kept out of the estimate and the method.

The test is rank-ordered, so that a pair of them is found too. It assumes that optics spread any
spot over several pixels, which fails for the peaks of a mosaic: those are told by their lattice.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask
from napari_wlpgsr.compute.filters import box_mean
from napari_wlpgsr.spectral.lattices import is_lattice

from .kernels import measure_excess
from .masks import subsample

_NEIGHBOURS = np.argwhere([[1, 1, 1], [1, 0, 1], [1, 1, 1]]).T - 1
# In noise sigmas, beyond all neighbours but one. No optics make a spot that narrow.
_HOT = 7.0
_FEWEST_PEAKS = 100
_MOST_HOT = 0.005  # A share of the pixels. More are the specimen.
_NEAR = 17  # The side of the square in which a peak of a mosaic has a neighbour.


def find_hot_pixels(stable: Doubles) -> Mask:
    """Those far above or below their neighbours, in an image of unit noise."""
    hot = _excess(stable) > _HOT
    return np.zeros_like(hot) if _is_mosaic(hot) else hot


def without_hot_pixels(plane: Doubles) -> Doubles:
    """The plane with its plainest hot pixels mended, for the estimate of its noise.

    There is no noise model yet, so a pixel is judged by its neighbours' spread, and by the size of
    an ordinary peak: in sparse counts that is a photon.
    """
    excess = _excess(plane)
    peaks = subsample(excess)
    peaks = peaks[peaks > 0] if np.count_nonzero(peaks > 0) > _FEWEST_PEAKS else excess[excess > 0]
    if peaks.size == 0:
        return plane
    least = 10 * float(np.sort(peaks)[peaks.size // 2])
    hot = excess > least
    around = _sorted_neighbours(plane, np.flatnonzero(hot))
    hot[hot] = excess[hot] > least + 3 * (around[:, -2] - around[:, 1])
    is_specimen = np.count_nonzero(hot) > _MOST_HOT * hot.size or _is_mosaic(hot)
    return plane if is_specimen else replace_pixels(plane, hot)


def replace_pixels(plane: Doubles, pixels: Mask) -> Doubles:
    """A copy, with the median of their neighbours in place of these pixels."""
    result = plane.copy()
    result[pixels] = _sorted_neighbours(plane, np.flatnonzero(pixels))[:, 3:5].mean(axis=1)
    return result


def _is_mosaic(points: Mask) -> bool:
    """Points that lie far apart disturb nothing when they are mended, even on a lattice."""
    is_dense = points.any() and np.median(box_mean(points, _NEAR)[points]) * _NEAR**2 > 1.25
    return bool(is_dense) and is_lattice(points)


def _sorted_neighbours(plane: Doubles, places: Indices) -> Doubles:
    """A row of eight neighbours for each flat place. Borders are mirrored."""
    rows, columns = (
        (last - abs(last - abs(at[:, None] + steps))) * (last > 0)
        for at, steps, last in zip(
            np.divmod(places, plane.shape[1]), _NEIGHBOURS, np.subtract(plane.shape, 1), strict=True
        )
    )
    return np.sort(plane[rows, columns], axis=1)


def _excess(plane: Doubles) -> Doubles:
    """How far each pixel lies beyond all its neighbours but one."""
    excess = np.empty(plane.shape)
    measure_excess(np.ascontiguousarray(np.pad(plane, 1, "reflect"), np.float64), excess)
    return excess
