"""Pixels among their neighbours: the loops behind `untouched.py` and `blocks.py`."""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Mask, Positions
from napari_wlpgsr.compute.jit import entry_point

SIDE = 8
"""The side of a block, which `block_powers` is written out for."""


@entry_point
def measure_excess(padded: Doubles, out: Doubles) -> None:
    """How far each pixel lies beyond all its neighbours but one; NaN if any of them is."""
    for y in range(out.shape[0]):
        above, here, below, excess = padded[y], padded[y + 1], padded[y + 2], out[y]
        for x in range(excess.size):
            a, b, c, d = above[x], above[x + 1], above[x + 2], here[x]
            e, f, g, h = below[x], below[x + 1], below[x + 2], here[x + 2]
            poison = 0.0 * (((a + b) + (c + d)) + ((e + f) + (g + h)))
            # Order the pairs. The second highest is the best of those that only the highest beat.
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            e, f, g, h = min(e, f), max(e, f), min(g, h), max(g, h)
            high = max(min(b, d), min(f, h), min(max(b, d), max(f, h)), a, c, e, g)
            low = min(max(a, c), max(e, g), max(min(a, c), min(e, g)), b, d, f, h)
            excess[x] = max(here[x + 1] - high, low - here[x + 1]) + poison


@entry_point
def count_surroundings(
    image: Doubles, around: Mask, nearby: Positions, values: Doubles, same: Mask, counts: Doubles
) -> None:
    """Mark the pixels that have the value numbered in `nearby`, in flat images.

    `counts` gets, for each value, how many of the pixels `around` it lack it and have it.
    """
    for i in range(image.size):
        code = np.uint64(nearby[i])
        equal = image[i] == values[code]
        same[i] = equal
        if code:
            counts[code, np.uint64(equal)] += around[i]


@entry_point
def find_regions(codes: Positions, width: int, members: Positions, regions: Positions) -> int:
    """List the flat places that have a code, region by region, with their regions' numbers.

    A region's pixels share a code, and touch by their sides. The codes are erased.
    """
    count = done = region = 0
    for seed in range(codes.size):
        code = codes[seed]
        if code == 0:
            continue
        codes[seed], members[count] = 0, seed
        count += 1
        while done < count:
            at = np.int64(members[done])
            regions[done], x = region, at % width
            done += 1
            for other in (at - width, at + width, at - (x > 0), at + (x + 1 < width)):
                if 0 <= other < codes.size and codes[other] == code:
                    codes[other], members[count] = 0, other
                    count += 1
        region += 1
    return count


@entry_point
def fill_holes(image: Doubles, holes: Mask, nearest_rows: Positions) -> None:
    """Give each hole the value mirrored at the nearest data, or else that data's own value."""
    rows, columns = image.shape
    far = np.int32(2 * (rows + columns))
    for y in range(rows):  # The nearest row with data in each column: above, then below.
        for x in range(columns):
            earlier = nearest_rows[y - 1, x] if y else -far
            nearest_rows[y, x] = earlier if holes[y, x] else y
    for y in range(rows - 2, -1, -1):
        for x in range(columns):
            own, later = nearest_rows[y, x], nearest_rows[y + 1, x]
            nearest_rows[y, x] = later if abs(later - y) < y - own else own
    for y in range(rows):
        column = 0
        for x in range(columns):
            if not holes[y, x]:
                continue
            # The nearest column never moves left as x moves right.
            least, other = (column - x) ** 2 + (nearest_rows[y, column] - y) ** 2, column + 1
            while other < columns and (other <= x or (other - x) ** 2 < least):
                distance = (other - x) ** 2 + (nearest_rows[y, other] - y) ** 2
                if distance < least:
                    least, column = distance, other
                other += 1
            row = nearest_rows[y, column]
            if row >= 0:
                v, u = min(max(2 * row - y, 0), rows - 1), min(max(2 * column - x, 0), columns - 1)
                image[y, x] = image[row, column] if holes[v, u] else image[v, u]


@entry_point
def block_powers(image: Doubles, waves: Doubles, strip: Doubles, out: Doubles) -> None:
    """The squared DCT of each half-overlapping block, but with its mean in the first place.

    `waves` are the DCT's rows, scaled so that the first is all ones. The others meet only
    differences of pixels, so a constant block has no power at all. `strip` holds `SIDE` rows.
    """
    block, scale = 0, 1.0 / SIDE**2
    for top in range(0, image.shape[0] - SIDE + 1, SIDE // 2):
        rows = image[top : top + SIDE]
        for u in range(SIDE):
            wave, line, level = waves[u], strip[u], SIDE * (u == 0)
            for x in range(line.size):
                total = level * rows[0, x]
                for y in range(1, SIDE):
                    total += wave[y] * (rows[y, x] - rows[0, x])
                line[x] = total
        for left in range(0, image.shape[1] - SIDE + 1, SIDE // 2):
            power = out[block]
            for u in range(SIDE):
                line = strip[u, left:]
                a, b, c, d = line[0], line[1], line[2], line[3]
                e, f, g, h = line[4], line[5], line[6], line[7]
                # Odd waves see what differs between a block's halves, even ones what they share.
                outer, inner, ends, middle = a + h, d + e, b + g, c + f
                total = outer + inner + (ends + middle)
                power[u * SIDE] = (total * total if u else total) * scale
                total = outer + inner - (ends + middle)
                power[u * SIDE + 4] = total * total * scale
                for v in (2, 6):
                    total = waves[v, 0] * (outer - inner) + waves[v, 1] * (ends - middle)
                    power[u * SIDE + v] = total * total * scale
                for v in range(1, SIDE, 2):
                    total = waves[v, 0] * (a - h) + waves[v, 1] * (b - g)
                    total += waves[v, 2] * (c - f) + waves[v, 3] * (d - e)
                    power[u * SIDE + v] = total * total * scale
            block += 1
