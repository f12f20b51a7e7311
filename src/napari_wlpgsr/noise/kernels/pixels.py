"""Fine detail around every pixel: the loops behind `blocks.py` and `temporal.py`."""

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.jit import entry_point
from napari_wlpgsr.compute.memory import get_run, get_stretch, put
from napari_wlpgsr.compute.vector import RUN, STRETCH, run_of, stretch_of

SIDE = 8
"""The side of a block, whose coefficients fill one `STRETCH`."""


@entry_point
def block_powers(
    image: Doubles, scale: float, down: Floats, along: Floats, steps: Floats, out: Floats
) -> None:
    """The squared DCT of each half-overlapping block of `scale * image`, less its first pixel.

    It is made from the steps between neighbours, so float32 holds it at any level, and a constant
    block has no power at all. For a step at each place, `down` has what a `STRETCH` of coefficients
    gains, and `along` what a `RUN` of them does. `steps` is room for `SIDE` rows.
    """
    at, (height, width) = 0, image.shape
    for top in range(0, height - SIDE + 1, SIDE // 2):
        rows = image[top : top + SIDE]
        for y in range(SIDE):
            for x in range(width - 1):
                steps[y, x] = (rows[y, x + 1] - rows[y, x]) * scale
        for left in range(0, width - SIDE + 1, SIDE // 2):
            block, above = stretch_of(0.0), run_of(0.0)
            for y in range(SIDE):
                row = get_run(along, 0) * ((rows[y, left] - rows[0, left]) * scale)
                own = steps[y, left:]
                for x in range(1, SIDE):
                    row += get_run(along, x * RUN) * own[x - 1]
                block += get_stretch(down, y * STRETCH) * (row - above)
                above = row
            put(out, at, block * block)
            at += STRETCH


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
