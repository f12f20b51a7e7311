"""A separable filter, several times faster than SciPy's."""

from .jit import entry_point
from .memory import Floats, Positions, get_block, get_repeated, put
from .vector import BLOCK, LANES, block_of


@entry_point
def filter_plane(
    image: Floats,
    pitch: int,
    down: Floats,
    rows: Positions,
    along: Floats,
    sources: Positions,
    line: Floats,
    extended: Floats,
    out: Floats,
) -> None:
    """Correlate a flat plane down its columns, then along its rows.

    `rows` and `sources` say which row and column stand at each place of the extended plane.
    numba finds the types of plain arguments in C, but those of named tuples in Python.
    """
    columns = sources.size - along.size + 1
    for y in range(rows.size - down.size + 1):
        for x in range(0, columns, BLOCK * LANES):
            total = block_of(0.0)
            for k in range(down.size):
                pixels = get_block(image, rows[y + k] * pitch + x)
                total += get_repeated(down, k) * pixels
            put(line, x, total)
        x = 0
        while x < sources.size:
            source, last = sources[x], x + BLOCK * LANES - 1
            if last < sources.size and sources[last] - source == last - x:
                put(extended, x, get_block(line, source))
                x = last + 1
            else:
                extended[x] = line[source]
                x += 1
        for x in range(0, columns, BLOCK * LANES):
            total = block_of(0.0)
            for k in range(along.size):
                total += get_repeated(along, k) * get_block(extended, x + k)
            put(out, y * pitch + x, total)
