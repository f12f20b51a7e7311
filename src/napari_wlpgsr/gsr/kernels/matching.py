"""Block matching: the nearest patches to each reference patch."""

import math
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.jit import entry_point, inline, kernel
from napari_wlpgsr.compute.memory import Floats, Positions, get, get_block, get_repeated, put
from napari_wlpgsr.compute.vector import (
    BLOCK,
    LANES,
    Vector,
    bitmask,
    block_of,
    lane_numbers,
    lowest_set_bit,
    max_of_lanes,
    sum_of_lanes,
    vector_of,
    where,
)

ROWS_AT_ONCE = 4
# In the bits of a float32, this is a factor of about 1.4.
_STRIDE = 2**22


class Search(NamedTuple):
    """Where to look in a flat, padded image. Triples are (plane, row, column)."""

    plane_pitch: int
    row_pitch: int
    patch: tuple[int, int, int]
    reach: tuple[int, int, int]
    last_corner: tuple[int, int, int]
    nearest_first: Positions  # The search window's displacements, by their length.


class Candidates(NamedTuple):
    """Work space: one search window, in slots of `LANES` neighbouring corners."""

    distances: Floats
    first_corners: Positions


class _Window(NamedTuple):
    """The corners that one reference patch is compared with."""

    first_plane: int
    first_row: int
    first_column: int
    planes: int
    rows: int
    columns: int


@entry_point
def match_patches(
    guide: Floats, references: Positions, search: Search, candidates: Candidates, out: Positions
) -> None:
    """Fill each row of `out` with flat corners: the reference, then its nearest patches.

    Among equally distant patches, those that lie closer to the reference win.
    """
    wanted, limit = out.shape[1] - 1, np.float32(1.0)
    for group in range(references.shape[0]):
        z, y, x = references[group, 0], references[group, 1], references[group, 2]
        z0, y0 = max(z - search.reach[0], 0), max(y - search.reach[1], 0)
        x0 = max(x - search.reach[2], 0)
        window = _Window(
            z0,
            y0,
            x0,
            min(z + search.reach[0], search.last_corner[0]) + 1 - z0,
            min(y + search.reach[1], search.last_corner[1]) + 1 - y0,
            min(x + search.reach[2], search.last_corner[2]) + 1 - x0,
        )
        reference = z * search.plane_pitch + y * search.row_pitch + x
        out[group, 0] = reference
        if wanted == 0:
            continue
        size = _measure_window(guide, reference, window, search, candidates)
        candidates.distances[_index_in(window, z, y, x)] = np.inf
        limit = _selection_limit(candidates.distances, size, wanted, limit)
        found = 1
        for start in range(0, size, BLOCK * LANES):
            nearer = bitmask(get_block(candidates.distances, start) < limit)
            while nearer:
                index = start + lowest_set_bit(nearer)
                out[group, found] = candidates.first_corners[index // LANES] + index % LANES
                found += 1
                nearer &= nearer - 1
        for step in range(search.nearest_first.shape[0]):
            if found > wanted:
                break
            tied_z, tied_y = z + search.nearest_first[step, 0], y + search.nearest_first[step, 1]
            tied_x = x + search.nearest_first[step, 2]
            index = _index_in(window, tied_z, tied_y, tied_x)
            if index >= 0 and candidates.distances[index] == limit:
                out[group, found] = tied_z * search.plane_pitch + tied_y * search.row_pitch + tied_x
                found += 1


@inline
def _index_in(window: _Window, z: int, y: int, x: int) -> int:
    """Where a corner's distance is kept, or -1 if it lies outside the window."""
    z, y, x = z - window.first_plane, y - window.first_row, x - window.first_column
    if not (0 <= z < window.planes and 0 <= y < window.rows and 0 <= x < window.columns):
        return -1
    return (z * window.rows + y) * ((window.columns + LANES - 1) // LANES * LANES) + x


@kernel
def _measure_window(
    guide: Floats, reference: int, window: _Window, search: Search, candidates: Candidates
) -> int:
    """Measure every candidate, and return how many distances were written (spares are inf)."""
    slots_per_row = (window.columns + LANES - 1) // LANES
    for z in range(window.planes):
        for y in range(0, window.rows, ROWS_AT_ONCE):
            for part in range(slots_per_row):
                corner = (window.first_plane + z) * search.plane_pitch + part * LANES
                corner += (window.first_row + y) * search.row_pitch + window.first_column
                distances = _squared_distances(guide, reference, corner, search)
                inside = lane_numbers() < window.columns - part * LANES
                for row in range(min(ROWS_AT_ONCE, window.rows - y)):
                    slot = (z * window.rows + y + row) * slots_per_row + part
                    put(candidates.distances, slot * LANES, where(inside, distances[row], np.inf))
                    candidates.first_corners[slot] = corner + row * search.row_pitch
    size = window.planes * window.rows * slots_per_row * LANES
    put(candidates.distances, size, block_of(np.inf))
    return size


@inline
def _squared_distances(
    guide: Floats, reference: int, corner: int, search: Search
) -> tuple[Vector, Vector, Vector, Vector]:
    """Compare with `LANES` corners in each of four rows, which share most of their loads."""
    pitch = search.row_pitch
    sum0 = sum1 = sum2 = sum3 = vector_of(0.0)
    for plane in range(search.patch[0]):
        for column in range(search.patch[2]):
            offset = plane * search.plane_pitch + column
            top = corner + offset
            row0, row1 = get(guide, top), get(guide, top + pitch)
            row2 = get(guide, top + 2 * pitch)
            for row in range(search.patch[1]):
                row3 = get(guide, top + (row + 3) * pitch)
                pixel = get_repeated(guide, reference + offset + row * pitch)
                gap0, gap1, gap2, gap3 = row0 - pixel, row1 - pixel, row2 - pixel, row3 - pixel
                sum0, sum1 = sum0 + gap0 * gap0, sum1 + gap1 * gap1
                sum2, sum3 = sum2 + gap2 * gap2, sum3 + gap3 * gap3
                row0, row1, row2 = row1, row2, row3
    return sum0, sum1, sum2, sum3


@kernel
def _selection_limit(distances: Floats, size: int, wanted: int, guess: np.float32) -> np.float32:
    """Return a limit with `wanted` distances below it, or else the tied `wanted`-th distance.

    `guess` only shortens the search.
    """
    least, most = block_of(np.inf), block_of(0.0)
    for start in range(0, size, BLOCK * LANES):
        block = get_block(distances, start)
        least = where(block < least, block, least)
        block = where(block < np.inf, block, 0.0)
        most = where(block > most, block, most)
    # Non-negative floats sort like their bit patterns, so this search is exact.
    low = np.int64(np.float32(-max_of_lanes(0.0 - least)).view(np.int32)) & 0x7FFFFFFF
    high = np.int64(np.float32(max_of_lanes(most)).view(np.int32)) + 1
    middle, under, over = np.int64(np.float32(guess).view(np.int32)), -1.0, -1.0
    stride = _STRIDE
    while high - low > 1:
        margin = max(int(high - low) >> 3, 1) if min(under, over) >= 0 else 1
        middle = min(max(middle, low + margin), high - margin)
        limit = np.int32(middle).view(np.float32)
        counts = block_of(0.0)
        for start in range(0, size, BLOCK * LANES):
            counts = where(get_block(distances, start) < limit, counts + 1.0, counts)
        below = sum_of_lanes(counts)
        if below == wanted:
            return limit
        if below < wanted:
            low, under = middle, math.sqrt(math.sqrt(below))
        else:
            high, over = middle, math.sqrt(math.sqrt(below))
        if min(under, over) < 0:
            middle += stride if below < wanted else -stride
            stride *= 2
        else:  # The count's fourth root grows about evenly between the two ends.
            share = (math.sqrt(math.sqrt(wanted)) - under) / (over - under)
            middle = low + np.int64(share * (high - low))
    return np.int32(low).view(np.float32)
