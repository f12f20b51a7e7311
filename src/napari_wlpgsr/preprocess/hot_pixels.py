"""Pixels that are not noisy data: they stay out of the estimate and come back unchanged."""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask
from napari_wlpgsr.compute.buffers import contiguous, copied, empty

from .masks import constant_regions, thinned

__all__ = ["constant_regions", "data_only", "filled", "hot_pixels", "neighbours_median"]

_NEIGHBOURS = np.argwhere([[1, 1, 1], [1, 0, 1], [1, 1, 1]]).T - 1
# In noise sigmas, beyond all neighbours but one. No optics make a spot that narrow.
_HOT = 7.0
_FEWEST_PEAKS = 100


def data_only(plane: Doubles) -> Doubles:
    """The plane with NaN in its constant regions, and without its plainest hot pixels.

    There is no noise model yet, so a pixel is judged by its neighbours' spread, and by the size of
    an ordinary peak: in sparse counts that is a photon.
    """
    constant, plane = constant_regions(plane), copied(plane, np.float64)
    plane[constant] = np.nan
    excess = _excess(plane)
    peaks = thinned(excess)
    peaks = peaks[peaks > 0] if np.count_nonzero(peaks > 0) > _FEWEST_PEAKS else excess[excess > 0]
    if peaks.size == 0:
        return plane
    least = 10 * float(np.sort(peaks)[peaks.size // 2])
    places = np.flatnonzero(excess > least)
    if places.size:
        around = _neighbours(plane, places)
        hot = excess.take(places) > least + 3 * (around[:, -2] - around[:, 1])
        plane.flat[places[hot]] = around[hot, 3:5].mean(axis=1)
    return plane


def hot_pixels(stable: Doubles) -> Mask:
    """Pixels, alone or in pairs, far above or below their neighbours, in an image of unit noise."""
    return _excess(stable) > _HOT


def neighbours_median(image: Doubles, places: Indices) -> Doubles:
    """What stands in for the single pixels at flat `places`."""
    return np.asarray(_neighbours(image, places)[:, 3:5].mean(axis=1))


def _neighbours(image: Doubles, places: Indices) -> Doubles:
    """A sorted row of eight neighbours for each flat place. Borders are mirrored."""
    rows, columns = (
        (last - abs(last - abs(at[:, None] + steps))) * (last > 0)
        for at, steps, last in zip(
            np.divmod(places, image.shape[1]), _NEIGHBOURS, np.subtract(image.shape, 1), strict=True
        )
    )
    return np.sort(image[rows, columns], axis=1)


def _excess(image: Doubles) -> Doubles:
    """How far each pixel lies beyond all its neighbours but one."""
    from napari_wlpgsr.noise.kernels.pixels import measure_excess

    rows, columns = image.shape
    padded, excess = empty((rows + 2, columns + 2), np.float64), empty(image.shape, np.float64)
    padded[1:-1, 1:-1] = image
    for lines in (padded[1:-1].T, padded):
        inner = min(2, len(lines) - 2)
        lines[0], lines[-1] = lines[inner], lines[-1 - inner]
    measure_excess(padded, excess)
    return excess


def filled(image: Doubles, holes: Mask) -> Doubles:
    """Fill holes with the data mirrored at their edge, which adds no step and keeps the noise."""
    from napari_wlpgsr.noise.kernels.pixels import fill_holes

    if not holes.any():
        return image
    if image.ndim != 2 or holes.shape != image.shape:
        raise ValueError(f"Holes of shape {holes.shape} are not a plane's of {image.shape}.")
    result = copied(image, np.float64)
    fill_holes(result, contiguous(holes, bool), empty(image.shape, np.int32))
    return result.astype(image.dtype, copy=False)
