"""Block matching, the kNN of Algorithm 2: the nearest patches to each reference patch."""

from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.jit import entry_point, inline, kernel
from napari_wlpgsr.compute.memory import get_repeated, get_run, get_stretch, put
from napari_wlpgsr.compute.vector import (
    RUN,
    STRETCH,
    bitmask,
    lowest_set_bit,
    places_in_run,
    stretch_of,
    sum_of_lanes,
    where,
)

ROWS_AT_ONCE = 4
# The limit is first taken to grow with this power of the count below it.
_GROWTH = 0.35
_INFINITY_BITS = 0x7F800000
_INTERPOLATIONS = 10  # After these, ties are likely, and the search halves its interval.


class Search(NamedTuple):
    """Where to look in a flat, padded image. Triples are (plane, row, column)."""

    plane_pitch: int
    row_pitch: int
    patch: tuple[int, int, int]
    reach: tuple[int, int, int]
    last_corner: tuple[int, int, int]
    row_starts: Positions  # Of a patch's rows, as offsets from its corner.
    compared: Positions  # The pixels that patches are compared in, as offsets from their corner.
    nearest_first: Positions  # The search window's displacements, by their length.


class Candidates(NamedTuple):
    """Work space: one search window, in runs of neighbouring corners."""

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
    guide: Floats,
    references: Positions,
    demand: Floats,
    search: Search,
    candidates: Candidates,
    out: Positions,
    limits: Floats,
) -> int:
    """Algorithm 2's kNN: fill rows of `out` with flat corners, reference first; count the rows.

    `limits` gets the distance within which each group's members lie.
    Among equally distant patches, those that lie closer to the reference win. Unless the image
    `demand` is empty, each member of a group takes 1 off it at all its pixels, and a reference is
    skipped if none of its pixels has any left.
    """
    wanted, limit, group = out.shape[1] - 1, np.float32(1.0), 0
    for number in range(references.shape[0]):
        z, y, x = references[number, 0], references[number, 1], references[number, 2]
        reference = z * search.plane_pitch + y * search.row_pitch + x
        if demand.size and _is_covered(demand, reference, search):
            continue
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
        out[group, 0], found = reference, 1
        if wanted == 0:
            group += 1
            continue
        size = _measure_window(guide, reference, window, search, candidates)
        candidates.distances[_index_in(window, z, y, x)] = np.inf
        limit = _selection_limit(candidates.distances, size, wanted, limit)
        limits[group] = limit
        for start in range(0, size, STRETCH):
            nearer = bitmask(get_stretch(candidates.distances, start) < limit)
            while nearer and found <= wanted:
                index = np.uint64(start + lowest_set_bit(nearer))
                first = candidates.first_corners[index // np.uint64(RUN)]
                out[group, np.uint64(found)] = first + np.int64(index % np.uint64(RUN))
                found += 1
                nearer &= nearer - 1
        for step in range(search.nearest_first.shape[0]):
            if found > wanted:
                break
            tied_z, tied_y = z + search.nearest_first[step, 0], y + search.nearest_first[step, 1]
            tied_x = x + search.nearest_first[step, 2]
            place = _index_in(window, tied_z, tied_y, tied_x)
            if place >= 0 and candidates.distances[place] == limit:
                out[group, found] = tied_z * search.plane_pitch + tied_y * search.row_pitch + tied_x
                found += 1
        for member in range(found if demand.size else 0):
            _cover(demand, out[group, member], search)
        group += 1
    return group


@inline
def _is_covered(demand: Floats, corner: int, search: Search) -> bool:
    """Whether the demand is met at each pixel of a patch that is at most a run wide."""
    lacking = 0
    for row in range(search.row_starts.size):
        lacking |= bitmask(get_run(demand, corner + search.row_starts[row]) > 0.0)
    return lacking & ((1 << search.patch[2]) - 1) == 0


@inline
def _cover(demand: Floats, corner: int, search: Search) -> None:
    inside = where(places_in_run() < search.patch[2], 1.0, 0.0)
    for row in range(search.row_starts.size):
        start = corner + search.row_starts[row]
        put(demand, start, get_run(demand, start) - inside)


@inline
def _index_in(window: _Window, z: int, y: int, x: int) -> int:
    """Where a corner's distance is kept, or -1 if it lies outside the window."""
    z, y, x = z - window.first_plane, y - window.first_row, x - window.first_column
    if not (0 <= z < window.planes and 0 <= y < window.rows and 0 <= x < window.columns):
        return -1
    return (z * window.rows + y) * ((window.columns + RUN - 1) // RUN * RUN) + x


@kernel
def _measure_window(
    guide: Floats, reference: int, window: _Window, search: Search, candidates: Candidates
) -> int:
    """Measure every candidate, and return how many distances were written (spares are inf)."""
    runs, pitch = (window.columns + RUN - 1) // RUN, search.row_pitch
    for z in range(window.planes):
        for y in range(0, window.rows, ROWS_AT_ONCE):
            for part in range(runs):
                corner = (window.first_plane + z) * search.plane_pitch + part * RUN
                corner += (window.first_row + y) * pitch + window.first_column
                spare = where(places_in_run() < window.columns - part * RUN, 0.0, np.inf)
                sum0 = sum1 = sum2 = sum3 = spare
                for k in range(search.compared.size):
                    pixel = get_repeated(guide, reference + search.compared[k])
                    top = corner + search.compared[k]
                    gap0, gap1 = get_run(guide, top) - pixel, get_run(guide, top + pitch) - pixel
                    gap2 = get_run(guide, top + 2 * pitch) - pixel
                    gap3 = get_run(guide, top + 3 * pitch) - pixel
                    sum0, sum1 = sum0 + gap0 * gap0, sum1 + gap1 * gap1
                    sum2, sum3 = sum2 + gap2 * gap2, sum3 + gap3 * gap3
                # Rows beyond the window are overwritten by the next plane's, or by the spares.
                slot = (z * window.rows + y) * runs + part
                put(candidates.distances, slot * RUN, sum0)
                put(candidates.distances, (slot + runs) * RUN, sum1)
                put(candidates.distances, (slot + 2 * runs) * RUN, sum2)
                put(candidates.distances, (slot + 3 * runs) * RUN, sum3)
                for row in range(ROWS_AT_ONCE):
                    candidates.first_corners[np.uint64(slot + row * runs)] = corner + row * pitch
    size = window.planes * window.rows * runs * RUN
    put(candidates.distances, size, stretch_of(np.inf))
    return size


@kernel
def _selection_limit(distances: Floats, size: int, wanted: int, guess: np.float32) -> np.float32:
    """Return a limit with `wanted` distances below it, or else the tied `wanted`-th distance.

    `guess` only shortens the search.
    """
    # Non-negative floats sort like their bit patterns, so this search is exact. Those patterns
    # also serve as logarithms.
    low, high, middle = 0, _INFINITY_BITS, _bits(guess)
    aim, under, over = _bits(wanted + 1.0), 0, 0
    growth, rounds = _GROWTH, 0
    while high - low > 1:
        middle = min(max(middle, low + 1), high - 1)
        limit = np.int32(middle).view(np.float32)
        counts = stretch_of(0.0)
        for start in range(0, size, STRETCH):
            counts = where(get_stretch(distances, start) < limit, counts + 1.0, counts)
        below = sum_of_lanes(counts)
        if below == wanted:
            return limit
        count = _bits(below + 1.0)
        if below < wanted:
            low, under = middle, count
        else:
            high, over = middle, count
        rounds += 1
        if under == 0 or over == 0:
            middle += int(growth * (aim - count))
            growth *= 2
        else:
            share = (aim - under) / (over - under) if rounds < _INTERPOLATIONS else 0.5
            middle = low + int(min(max(share, 0.125), 0.875) * (high - low))
    return np.int32(low).view(np.float32)


@inline
def _bits(value: float | np.float32) -> int:
    return int(np.float32(value).view(np.int32))
