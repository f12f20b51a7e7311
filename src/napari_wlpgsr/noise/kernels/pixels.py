"""Fine detail around every pixel: the loops behind `blocks.py` and `temporal.py`."""

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.jit import entry_point

SIDE = 8
"""The side of a block, which `block_powers` is written out for."""


@entry_point
def block_powers(image: Doubles, waves: Doubles, strip: Doubles, out: Doubles) -> None:
    """The squared DCT of each half-overlapping block, but with its mean in the first place.

    `waves` are the DCT's rows, scaled so that the first is all ones. The others meet only
    differences of pixels, so a constant block has no power at all. `strip` holds `SIDE` rows.
    `block_dct` gives the same in seven times as long.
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


@entry_point
def add_fine_differences(
    first: Floats, second: Floats, weights: Floats, sums: Floats, counts: Floats
) -> tuple[float, float]:
    """Add up the power of the finest detail of two frames' difference. NaN is no data.

    White noise gives its variance. It returns the weighted sum over the plane, and the count.
    """
    total, count = 0.0, 0.0
    for y in range(first.shape[0] - 1):
        for x in range(first.shape[1] - 1):
            upper = first[y, x] - second[y, x] - first[y, x + 1] + second[y, x + 1]
            lower = first[y + 1, x] - second[y + 1, x] - first[y + 1, x + 1] + second[y + 1, x + 1]
            power = (upper - lower) ** 2 / 8 * weights[y, x]
            if power >= 0:
                sums[y, x] += power
                counts[y, x] += 1
                total += power
                count += 1
    return total, count
