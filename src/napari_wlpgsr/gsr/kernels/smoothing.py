"""A separable filter, several times faster than SciPy's."""

from typing import NamedTuple

from .jit import entry_point
from .memory import Floats, Positions, get_block, get_repeated, put
from .vector import BLOCK, LANES, block_of


class Taps(NamedTuple):
    """A filter along one axis."""

    weights: Floats
    sources: Positions  # Which pixel stands at each place of the axis and its margins.


@entry_point
def filter_plane(
    image: Floats, pitch: int, down: Taps, along: Taps, lines: tuple[Floats, Floats], out: Floats
) -> None:
    """Correlate a flat plane down its columns, then along its rows."""
    line, extended = lines
    columns = along.sources.size - along.weights.size + 1
    for y in range(down.sources.size - down.weights.size + 1):
        for x in range(0, columns, BLOCK * LANES):
            total = block_of(0.0)
            for k in range(down.weights.size):
                pixels = get_block(image, down.sources[y + k] * pitch + x)
                total += get_repeated(down.weights, k) * pixels
            put(line, x, total)
        x = 0
        while x < along.sources.size:
            source, last = along.sources[x], x + BLOCK * LANES - 1
            if last < along.sources.size and along.sources[last] - source == last - x:
                put(extended, x, get_block(line, source))
                x = last + 1
            else:
                extended[x] = line[source]
                x += 1
        for x in range(0, columns, BLOCK * LANES):
            total = block_of(0.0)
            for k in range(along.weights.size):
                total += get_repeated(along.weights, k) * get_block(extended, x + k)
            put(out, y * pitch + x, total)
