"""Finds the pixels that are not noisy data: padding, masks, saturation, flags and NaN.

A constant region is judged by a run test. If its value has the chance p in the pixels around it,
then n such pixels in a window have the odds p^n. So the runs of zeros in photon counts, where p is
near 1, are not mistaken for padding. The test assumes that pixels have independent noise, and it
misses a padding that was smoothed or compressed until it is no longer constant.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask
from napari_wlpgsr.compute.filters import box_mean

# Noise is not believed to repeat one value over a window if the odds are under exp(-_EVIDENCE).
_EVIDENCE = 40.0
# Squares, rows and columns. Each of a family holds the one before it.
_WINDOWS = (
    ((3, 3), (5, 5), (7, 7), (11, 11), (17, 17), (31, 31), (63, 63)),
    ((1, 31), (1, 127)),
    ((31, 1), (127, 1)),
)
_SURROUNDINGS = 7
# Above this chance of a value, touching pixels that have it say nothing about a region.
_RARE = 0.2
_FEWEST_EVENTS = 8
# Values this many times the plane's usual span away are flags for bad pixels, not light.
_WILD = 1e5
# About this many pixels tell a plane's usual span, or the size of its ordinary peaks.
_SAMPLE = 2048


def find_mask(plane: NDArray[Any], shared: float = 1.0) -> Mask:
    """Constant regions that are too large for the noise around them, NaN, infinity and flags.

    Noise that is `shared` by several pixels is clipped to black in patches so many times as large.
    """
    invalid = _invalid(plane)
    repeats, flat = np.empty((2, *plane.shape), bool), plane.ravel()
    for equal, pitch in zip(repeats.reshape(2, -1), (plane.shape[1], 1), strict=True):
        np.equal(flat[pitch:], flat[:-pitch], out=equal[:-pitch])
    repeats[0, -1] = repeats[1, :, -1] = False
    if invalid.any():
        repeats &= ~invalid
    if not repeats.any():
        return invalid
    smallest = [_in_constant_window(repeats, family[0]) for family in _WINDOWS]
    cores = functools.reduce(np.logical_or, smallest)
    if not cores.any():
        return invalid
    values, codes = _number_values(plane, cores)
    # Each pixel is compared with the brightest core near it.
    reach = _SURROUNDINGS // 2
    nearby = _over_window(np.maximum, np.pad(codes, reach), (_SURROUNDINGS,) * 2)
    nearby = nearby[: -2 * reach, : -2 * reach]
    # Mostly, all cores have one value.
    same = plane == values.take(nearby) if values.size > 2 else (plane == values[1]) & (nearby > 0)
    is_black = not np.any((plane < values[1]) & ~invalid)
    chance = _chance_of_values(same, nearby, codes, invalid, is_black=is_black)
    needed = _EVIDENCE / -np.log(chance)  # The pixels that a region of each value must have.
    needed[1] *= max(shared, 1) if is_black else 1
    found = np.zeros_like(cores)
    for family, covered in zip(_WINDOWS, smallest, strict=True):
        # A value is judged by the first window that is large enough for it.
        first = np.searchsorted([math.prod(window) for window in family], needed)
        for number in sorted({*first[1:].tolist()} - {len(family)}):
            covered = _in_constant_window(repeats, family[number]) if number else covered
            if covered.any():
                found |= covered & (first == number).take(codes)
    if chance[1:].min() < _RARE:
        rare = same & (chance < _RARE).take(nearby)
        # A region of any shape counts by its area. Its rim is too thin to hold a window.
        regions = ndimage.label(rare & cores)[0]
        found |= rare & cores & (np.bincount(regions.ravel()).take(regions) >= needed.take(codes))
        regions = ndimage.label(found | rare)[0]
        found = (np.bincount(regions[found], minlength=regions.max() + 1) > 0).take(regions)
    return found | invalid


def _in_constant_window(repeats: Mask, window: tuple[int, int]) -> Mask:
    """The pixels that lie in some constant window of this shape: a morphological opening."""
    (rows, columns), (below, right) = window, repeats
    if rows == 1:
        corners = _over_window(np.logical_and, right, (1, columns - 1))
    else:
        corners = _over_window(np.logical_and, below, (rows - 1, 1))
        if columns > 1:
            corners &= _over_window(np.logical_and, right, (rows, columns - 1))
    return (
        _over_window(np.logical_or, corners, window, backwards=True) if corners.any() else corners
    )


def _over_window(
    combine: np.ufunc, plane: NDArray[Any], window: tuple[int, ...], *, backwards: bool = False
) -> NDArray[Any]:
    """Combine the window that starts, or ends, at each pixel. Rows run on into the next.

    Every frame of a recording comes here, and `ndimage` takes ten times as long or more.
    """
    flat = plane.ravel()
    for side, pitch in zip(window, (plane.shape[1], 1), strict=True):
        done = 1
        while step := min(done, side - done):
            gap, combined = step * pitch, np.empty_like(flat)
            within, rest = (np.s_[gap:], np.s_[:gap]) if backwards else (np.s_[:-gap], np.s_[-gap:])
            combine(flat[:-gap], flat[gap:], out=combined[within])
            combined[rest] = flat[rest]
            flat, done = combined, done + step
    return flat.reshape(plane.shape)


def _number_values(plane: NDArray[Any], cores: Mask) -> tuple[Doubles, Indices]:
    """The cores' values in rising order after a NaN, and each pixel's place among them, or 0."""
    values = plane[cores]
    darkest = values.min()  # Mostly, all cores are of zeros, and need no sorting.
    brighter, places = np.unique(values[values != darkest], return_inverse=True)
    codes = cores.astype(np.min_scalar_type(2 * brighter.size + 3))
    codes[cores & (plane != darkest)] = places + 2
    return np.r_[np.nan, darkest, brighter], codes


def _chance_of_values(
    same: Mask, nearby: Indices, codes: Indices, invalid: Mask, *, is_black: bool
) -> Doubles:
    """For each value, its share of the pixels around its cores."""
    around = (codes == 0) & (nearby > 0) & ~invalid
    counts = np.bincount((2 * nearby + same)[around], minlength=2 * int(codes.max()) + 2)
    lacking, having = counts.reshape(-1, 2).T
    chance = (having + 0.5) / (lacking + having + 50)
    # Lone events in a region at the darkest value show that it is sparse photon counts.
    if is_black:
        crowded = box_mean(same, _SURROUNDINGS) > 0.9
        events = np.count_nonzero(~same & ~invalid & (nearby == 1) & crowded)
        if events >= _FEWEST_EVENTS:
            chance[1] = max(chance[1], 1 - events / np.count_nonzero(codes == 1))
    return chance


def _invalid(plane: NDArray[Any]) -> Mask:
    least, most = float(plane.min()), float(plane.max())
    is_finite = math.isfinite(most - least)
    invalid = np.zeros(plane.shape, bool) if is_finite else ~np.isfinite(plane)
    sample = np.sort(subsample(plane[~invalid] if invalid.any() else plane))
    tail = int(0.02 * sample.size)
    low, high = (float(sample[tail]), float(sample[-1 - tail])) if sample.size else (0.0, 0.0)
    reach = _WILD * (high - low)
    if reach == 0 or (low - reach <= least and most <= low + reach):
        return invalid
    return invalid | (plane < np.float64(low - reach)) | (plane > np.float64(low + reach))


def subsample(values: NDArray[Any]) -> NDArray[Any]:
    """Values at a stride that no row's length, and no short period, keeps in step with."""
    stride = max(values.size // _SAMPLE, 7)
    while math.gcd(stride, 30 * max(values.shape[-1], 1)) > 1:
        stride += 1
    return values.ravel()[::stride]


def fill_holes(plane: Doubles, holes: Mask) -> Doubles:
    """Fill holes with the data mirrored at their edge, which adds no step and keeps the noise."""
    if holes.all() or not holes.any():
        return plane
    # The nearest data lies within a pixel of the box around all holes.
    (box,) = ndimage.find_objects(holes.view(np.uint8))
    box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
    corner, inside = np.array([[part.start] for part in box]), holes[box]
    indices = ndimage.distance_transform_edt(inside, return_distances=False, return_indices=True)
    nearest, places = indices[:, inside] + corner, np.nonzero(inside) + corner
    mirrored = np.clip(2 * nearest - places, 0, np.subtract(plane.shape, 1)[:, None])
    result = plane.copy()
    result[*places] = plane[*np.where(holes[*mirrored], nearest, mirrored)]
    return result
