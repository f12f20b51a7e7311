"""Lone pixels far beyond their neighbours. They are kept out of the estimate and the method.

The test is rank-ordered, so that a pair of them is found too. It assumes that optics spread any
spot over several pixels, which fails for the peaks of a mosaic: those are told by their lattice.
"""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask
from napari_wlpgsr.compute.filters import box_mean
from napari_wlpgsr.spectral.lattices import is_lattice
from napari_wlpgsr.spectral.peaks import STRICT

from .kernels import measure_excess
from .masks import subsample

_NEIGHBOURS = np.argwhere([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
# In noise sigmas, beyond all neighbours but one. No optics make a spot that narrow.
_HOT = 7.0
_FEWEST_PEAKS = 100
_MOST_HOT = 0.005  # A share of the pixels. More are the specimen.
# The peaks in the spectrum of n points are at most n times its mean, so fewer prove no lattice.
_FEWEST_IN_LATTICE = -math.log(STRICT)
_NEAR = 17  # The side of the square in which a peak of a mosaic has a neighbour.


def find_hot_pixels(stable: Doubles) -> Mask:
    """Those far above or below their neighbours, in an image of unit noise."""
    hot = _excess(_padded(stable)) > _HOT
    return np.zeros_like(hot) if _is_mosaic(np.flatnonzero(hot), hot.shape) else hot


def mend_hot_pixels(plane: Doubles) -> None:
    """Replace the plainest hot pixels in place, for the estimate of the plane's noise.

    There is no noise model yet, so a pixel is judged by its neighbours' spread, and by the size of
    an ordinary peak: in sparse counts that is a photon.
    """
    padded = _padded(plane)
    excess = _excess(padded).ravel()
    peaks = subsample(excess.reshape(plane.shape))
    if (peaks := peaks[peaks > 0]).size <= _FEWEST_PEAKS:
        peaks = excess.compress(excess > 0)
    least = 10 * float(np.sort(peaks)[peaks.size // 2]) if peaks.size else np.inf
    places = np.flatnonzero(excess > least)
    if places.size:
        around = _sorted_neighbours(padded, places)
        is_hot = excess[places] > least + 3 * (around[:, -2] - around[:, 1])
        hot = places[is_hot]
        if hot.size <= _MOST_HOT * plane.size and not _is_mosaic(hot, plane.shape):
            plane.flat[hot] = (around[is_hot, 3] + around[is_hot, 4]) / 2


def replace_pixels(plane: Doubles, pixels: Mask) -> Doubles:
    """A copy, with the median of their neighbours in place of these pixels."""
    result, places = plane.copy(), np.flatnonzero(pixels)
    result.flat[places] = _sorted_neighbours(_padded(plane), places)[:, 3:5].mean(axis=1)
    return result


def _is_mosaic(places: Indices, shape: tuple[int, ...]) -> bool:
    """Points that lie far apart disturb nothing when they are mended, even on a lattice."""
    if places.size < _FEWEST_IN_LATTICE:
        return False
    points = np.zeros(shape, np.float32)
    points.flat[places] = 1
    is_dense = np.median(box_mean(points, _NEAR).take(places)) * _NEAR**2 > 1.25
    return bool(is_dense) and is_lattice(points)


def _padded(plane: Doubles) -> Doubles:
    """With a mirrored border of one pixel. `np.pad` takes twice as long."""
    rows, columns = plane.shape
    padded, down, along = np.empty((rows + 2, columns + 2)), min(rows, 2), min(columns, 2)
    padded[1:-1, 1:-1] = plane
    padded[1:-1, 0], padded[1:-1, -1] = plane[:, along - 1], plane[:, -along]
    padded[0], padded[-1] = padded[down], padded[-1 - down]
    return padded


def _sorted_neighbours(padded: Doubles, places: Indices) -> Doubles:
    """A row of eight neighbours for each flat place of the plane within."""
    pitch = padded.shape[1]
    corners = places + 2 * (places // (pitch - 2))
    return np.sort(padded.take(corners[:, None] + _NEIGHBOURS @ (pitch, 1)), axis=1)


def _excess(padded: Doubles) -> Doubles:
    """How far each pixel lies beyond all its neighbours but one."""
    excess = np.empty_like(padded[1:-1, 1:-1])
    measure_excess(padded, excess)
    return excess
