"""Padding, masks, saturation and flags: values that are too alike, or too wild, for noise."""

import functools
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.compute.buffers import contiguous, copied, empty

Codes: TypeAlias = NDArray[np.int32]
"""0 outside the cores of constant regions, and else the number of the core's value."""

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


class _Repeats(NamedTuple):
    """Where a pixel equals the one to its right, and the one below it."""

    right: Mask
    below: Mask


def constant_regions(image: Doubles, shared: float = 1.0) -> Mask:
    """Padding, masks and saturation: constant regions too large for the noise around them.

    The chance of a value is read from its regions' surroundings, so the runs of zeros in
    photon counts are not mistaken for padding. NaN, infinity and flags are included. Noise that
    is `shared` by several pixels is clipped to black in patches that many times as large.
    """
    invalid = _invalid(image)
    repeats = _repeats(image)
    smallest = {family[0]: _covered(repeats, family[0]) for family in _WINDOWS}
    square, row, column = smallest.values()
    cores = (square | row | column) & ~invalid
    if not cores.any():
        return invalid
    image = contiguous(image, np.float64)
    values, codes = _numbered(image, cores, repeats)
    nearby = _largest_nearby(codes)
    same, chance = _chances(image, values, nearby, cores, invalid)
    needed = _EVIDENCE / -np.log(chance)
    if shared > 1 and not ((image < values[1]) & ~invalid).any():
        needed[1] *= shared
    found = invalid.copy()
    for family in _WINDOWS:
        # A value is judged by the first window that is large enough for it.
        first = np.searchsorted([math.prod(window) for window in family], needed)
        for number in sorted({*first[1:].tolist()} - {len(family)}):
            covered = _covered(repeats, family[number]) if number else smallest[family[0]]
            if covered.any():
                found |= covered & _has_code(codes, first == number)
    if chance[1:].min() >= _RARE:
        return found
    rare = same & _has_code(nearby, chance < _RARE)
    places, regions = _regions(np.multiply(codes, _has_code(codes, chance < _RARE), out=nearby))
    large = np.bincount(regions).take(regions) >= needed.take(codes.take(places))
    found.flat[places[large & rare.take(places)]] = True
    # A region's rim is too thin to hold a window.
    found &= ~invalid
    places, regions = _regions(copied(found | rare, np.int32))
    found.flat[places[(np.bincount(regions, found.take(places)) > 0).take(regions)]] = True
    return found | invalid


def _repeats(image: Doubles) -> _Repeats:
    flat, width = image.ravel(), image.shape[1]
    right, below = np.zeros((2, *image.shape), bool)
    np.equal(flat[1:], flat[:-1], out=right.ravel()[:-1])
    np.equal(flat[width:], flat[:-width], out=below.ravel()[:-width])
    right[:, -1] = False
    return _Repeats(right, below)


def _numbered(image: Doubles, cores: Mask, repeats: _Repeats) -> tuple[Doubles, Codes]:
    """The cores' values in rising order after a NaN, and each pixel's place among them."""
    corners = cores.flatten()
    for same, pitch in zip(repeats, (1, image.shape[1]), strict=True):
        corners[pitch:] &= ~(same & cores).ravel()[:-pitch]
    values = np.concatenate([[np.nan], np.unique(image.take(np.flatnonzero(corners)))])
    codes = copied(cores, np.int32)  # Most cores have the darkest value.
    others = np.flatnonzero(cores & (image != values[1]))
    codes.flat[others] = np.searchsorted(values[1:], image.take(others)) + 1
    return values, codes


def _has_code(codes: Codes, chosen: Mask) -> Mask:
    """Where the code is one of those `chosen`, apart from 0."""
    if not chosen[2:].any():
        return np.asarray((codes == 1) & chosen[1])
    if chosen[2:].all():
        return codes >= (1 if chosen[1] else 2)
    return chosen.take(codes) & (codes > 0)


def _largest_nearby(codes: Codes) -> Codes:
    rows, columns = codes.shape
    reach = _SURROUNDINGS // 2
    width = columns + 2 * reach
    padded, spare = (empty((rows + 2 * reach + 1, width), np.int32) for _ in range(2))
    padded[:] = 0
    padded[reach : reach + rows, reach : reach + columns] = codes
    largest, other = padded.ravel(), spare.ravel()
    for pitch in (1, width):
        for step in _doublings(_SURROUNDINGS):
            ahead = largest[step * pitch :]
            kept = np.maximum(largest[: ahead.size], ahead, out=other[: ahead.size])
            largest, other = kept, largest
    return copied(largest[: rows * width].reshape(rows, width)[:, :columns], np.int32)


def _chances(
    image: Doubles, values: Doubles, nearby: Codes, cores: Mask, invalid: Mask
) -> tuple[Mask, Doubles]:
    """Which pixels equal the core near them; and for each value, their share around its cores."""
    from napari_wlpgsr.compute.filters import box_mean
    from napari_wlpgsr.noise.kernels.pixels import count_surroundings

    valid, same, counts = ~invalid, np.empty(image.shape, bool), np.zeros((values.size, 2))
    around = (valid & ~cores).ravel()
    count_surroundings(image.ravel(), around, nearby.ravel(), values, same.ravel(), counts)
    chance = (counts[:, 1] + 0.5) / (counts.sum(axis=1) + 50)
    # Lone events in a region at the darkest value show that it is sparse photon counts.
    if not (valid & (image < values[1])).any():
        crowded = box_mean(same, _SURROUNDINGS) > 0.9
        events = np.count_nonzero(~same & valid & (nearby == 1) & crowded)
        if events >= _FEWEST_EVENTS:
            chance[1] = max(chance[1], 1 - events / np.count_nonzero(cores & (image == values[1])))
    return same, chance


def _regions(codes: Codes) -> tuple[Codes, Codes]:
    """The flat places that have a code, and the number of each one's region. It erases `codes`."""
    from napari_wlpgsr.noise.kernels.pixels import find_regions

    places, regions = empty((codes.size,), np.int32), empty((codes.size,), np.int32)
    count = find_regions(codes.ravel(), codes.shape[1], places, regions)
    return places[:count], regions[:count]


def thinned(values: NDArray[Any]) -> NDArray[Any]:
    """Values at a stride that no row's length, and no short period, keeps in step with."""
    stride = max(values.size // _SAMPLE, 7)
    while math.gcd(stride, 30 * max(values.shape[-1], 1)) > 1:
        stride += 1
    return values.ravel()[::stride]


def _invalid(image: Doubles) -> Mask:
    least, most = float(image.min()), float(image.max())
    is_finite = math.isfinite(least) and math.isfinite(most)
    invalid = np.zeros(image.shape, bool) if is_finite else ~np.isfinite(image)
    sample = np.sort(thinned(image if is_finite else image[~invalid]))
    tail = int(0.02 * sample.size)
    low, high = (float(sample[tail]), float(sample[-1 - tail])) if sample.size else (0.0, 0.0)
    reach = _WILD * (high - low)
    if reach == 0 or (low - reach <= least and most <= low + reach):
        return invalid
    return invalid | (image < np.float64(low - reach)) | (image > np.float64(low + reach))


def _covered(repeats: _Repeats, window: tuple[int, int]) -> Mask:
    """The pixels that lie in some constant window of this shape."""
    (rows, columns), width = window, repeats.right.shape[1]
    covered = np.zeros(repeats.right.shape, bool)
    # Flat arrays are far quicker. No run of repeats reaches past the end of its row or column.
    corners = _all_of_next(repeats.below.ravel(), rows - 1, width) if rows > 1 else None
    if columns > 1:
        level = _all_of_next(_all_of_next(repeats.right.ravel(), columns - 1, 1), rows, width)
        corners = level if corners is None else level & corners[: level.size]
    if corners is None or not corners.any():
        return covered
    flat = covered.ravel()
    flat[: corners.size] = corners
    for pitch, count in ((1, columns), (width, rows)):
        for step in _doublings(count):
            flat[step * pitch :] = flat[step * pitch :] | flat[: -step * pitch]
    return covered


@functools.cache
def _doublings(count: int) -> tuple[int, ...]:
    """Shifts that, combined with what came before, reach over `count` neighbours."""
    return tuple(min(1 << i, count - (1 << i)) for i in range((count - 1).bit_length()))


def _all_of_next(flat: Mask, count: int, pitch: int) -> Mask:
    """For each place that starts `count` places at this pitch, whether all of them are true."""
    for step in _doublings(count):
        flat = flat[step * pitch :] & flat[: -step * pitch]
    return flat
