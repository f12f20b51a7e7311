"""Pixels that are not noisy data: they stay out of the estimate and come back unchanged."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import label

from .blocks import Doubles, Mask

Codes: TypeAlias = NDArray[np.int32]

# Noise is not believed to repeat one value over a window if the odds are under exp(-_EVIDENCE).
_EVIDENCE = 40.0
_WINDOWS = (
    (3, 3),
    (5, 5),
    (7, 7),
    (11, 11),
    (17, 17),
    (31, 31),
    (63, 63),
    (1, 31),
    (31, 1),
    (1, 127),
    (127, 1),
)
_SURROUNDINGS = 7
# Above this chance of a value, touching pixels that have it say nothing about a region.
_RARE = 0.2
_FEWEST_EVENTS = 8
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
# In noise sigmas, beyond all neighbours but one. No optics make a spot that narrow.
_HOT = 7.0
# Values this many times the plane's usual span away are flags for bad pixels, not light.
_WILD = 1e5


class _Repeats(NamedTuple):
    """Where a pixel equals the one to its right, and the one below it."""

    right: Mask
    below: Mask


def constant_regions(image: Doubles) -> Mask:
    """Padding, masks and saturation: constant regions too large for the noise around them.

    The chance of a value is read from its regions' surroundings, so the runs of zeros in
    photon counts are not mistaken for padding. NaN, infinity and flags are included.
    """
    invalid = _invalid(image)
    repeats = _Repeats(image[:, 1:] == image[:, :-1], image[1:] == image[:-1])
    cores = _covered(repeats, (3, 3)) | _covered(repeats, (1, 31)) | _covered(repeats, (31, 1))
    cores &= ~invalid
    if not cores.any():
        return invalid
    values, which = np.unique(image[cores], return_inverse=True)
    codes = np.zeros(image.shape, np.int32)  # 0 outside the cores, and else the value's number.
    codes[cores] = which + 1
    nearby = ndimage.maximum_filter(codes, _SURROUNDINGS)
    same = image == np.r_[np.nan, values][nearby]
    chance = _chances(codes, nearby, same, ~invalid)
    # Lone events in a region at the darkest value show that it is sparse photon counts.
    if values[0] == image[~invalid].min():
        crowd = ndimage.uniform_filter(same.astype(np.float32), _SURROUNDINGS)
        events = np.count_nonzero(~same & ~invalid & (nearby == 1) & (crowd > 0.9))
        if events >= _FEWEST_EVENTS:
            chance[1] = max(chance[1], 1 - events / np.count_nonzero(codes == 1))
    needed, rare = (_EVIDENCE / -np.log(chance))[codes], (chance < _RARE)[nearby] & same
    regions = label(codes, connectivity=1)
    found = cores & rare & (np.bincount(regions.ravel())[regions] >= needed)
    for window in _WINDOWS:
        wanting = cores & ~found & (needed <= window[0] * window[1])
        if wanting.any():
            found |= wanting & _covered(repeats, window)
    # A region's rim is too thin to hold a window.
    return ndimage.binary_propagation(found, mask=found | rare) | invalid


def _chances(codes: Codes, nearby: Codes, same: Mask, valid: Mask) -> Doubles:
    """For each value, the share of the pixels around its regions that have it too."""
    around = valid & (codes == 0)
    matches, pixels = (
        np.bincount(nearby[m], minlength=codes.max() + 1) for m in (around & same, around)
    )
    return (matches + 0.5) / (pixels + 50)


def _invalid(image: Doubles) -> Mask:
    finite = np.isfinite(image)
    sample = image[finite][::7]
    low, high = np.quantile(sample, (0.02, 0.98)) if sample.size else (0, 0)
    if low == high:
        return ~finite
    return ~finite | (np.abs(image - low) > _WILD * (high - low))


def data_only(plane: Doubles) -> Doubles:
    """The plane with NaN in its constant regions, and without its plainest hot pixels.

    There is no noise model yet, so a pixel is judged by its neighbours' spread, and by the size of
    an ordinary peak: in sparse counts that is a photon.
    """
    plane = np.where(constant_regions(plane), np.nan, plane)
    low, high = _neighbour_range(plane)
    beyond = np.maximum(plane - high, low - plane)
    if not (beyond > 0).any():
        return plane
    return mended(plane, beyond > 3 * (high - low) + 10 * np.median(beyond[beyond > 0]))


def _covered(repeats: _Repeats, window: tuple[int, int]) -> Mask:
    """The pixels that lie in some constant window of this shape."""
    rows, columns = window
    shape = (repeats.right.shape[0], repeats.below.shape[1])
    covered = np.zeros(shape, bool)
    if rows > shape[0] or columns > shape[1]:
        return covered
    corners = np.ones((shape[0] - rows + 1, shape[1] - columns + 1), bool)
    if columns > 1:
        corners &= _all_of_next(_all_of_next(repeats.right.T, columns - 1).T, rows)
    if rows > 1:
        corners &= _all_of_next(repeats.below, rows - 1)[:, : corners.shape[1]]
    if not corners.any():
        return covered
    bare = np.pad(
        ~corners, [(rows - 1, rows - 1), (columns - 1, columns - 1)], constant_values=True
    )
    return ~_all_of_next(_all_of_next(bare.T, columns).T, rows)


def _all_of_next(mask: Mask, count: int) -> Mask:
    """For each row that starts `count` rows, whether all of them are true."""
    done = 1
    while done < count:
        step = min(done, count - done)
        mask, done = mask[step:] & mask[:-step], done + step
    return mask


def hot_pixels(stable: Doubles) -> Mask:
    """Pixels, alone or in pairs, far above or below their neighbours, in an image of unit noise."""
    steep = np.abs(np.diff(stable, axis=1)) > _HOT
    hot = np.zeros(stable.shape, bool)
    # A hot pixel stands out from its left or its right neighbour, and few others do.
    hot[:, 1:] |= steep
    hot[:, :-1] |= steep
    if hot.any():
        around, values = np.sort(_neighbours(stable, hot), axis=1), stable[hot]
        hot[hot] = (values > around[:, -2] + _HOT) | (values < around[:, 1] - _HOT)
    return hot


def _neighbours(image: Doubles, chosen: Mask) -> Doubles:
    """A row of eight neighbours for each chosen pixel."""
    return sliding_window_view(np.pad(image, 1, mode="reflect"), (3, 3))[chosen][:, _NEIGHBOURS]


def _neighbour_range(image: Doubles) -> tuple[Doubles, Doubles]:
    """The second lowest and second highest of each pixel's eight neighbours."""
    padded = np.pad(image, 1, mode="reflect")
    rows, columns = image.shape
    first, second, *rest = (
        padded[y : y + rows, x : x + columns] for y, x in np.argwhere(_NEIGHBOURS)
    )
    lowest, highest = np.minimum(first, second), np.maximum(first, second)
    low, high = highest.copy(), lowest.copy()
    for neighbour in rest:
        np.minimum(low, np.maximum(lowest, neighbour), out=low)
        np.maximum(high, np.minimum(highest, neighbour), out=high)
        np.minimum(lowest, neighbour, out=lowest)
        np.maximum(highest, neighbour, out=highest)
    return low, high


def mended(image: Doubles, hot: Mask) -> Doubles:
    """Replace single pixels by the median of their neighbours."""
    result = image.copy()
    result[hot] = np.median(_neighbours(image, hot), axis=1)
    return result


def filled(image: Doubles, holes: Mask) -> Doubles:
    """Fill holes with the data mirrored at their edge, which adds no step and keeps the noise."""
    if not holes.any():
        return image
    nearest = np.asarray(
        ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
    )
    nearest = nearest[:, holes]
    mirrored = np.clip(2 * nearest - np.nonzero(holes), 0, np.array(image.shape)[:, None] - 1)
    result = image.copy()
    result[holes] = image[tuple(np.where(holes[tuple(mirrored)], nearest, mirrored))]
    return result
