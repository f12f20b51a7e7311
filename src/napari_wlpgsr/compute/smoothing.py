"""A separable filter, several times faster than SciPy's."""

from .arrays import Floats, Positions
from .jit import entry_point
from .memory import get_repeated, get_stretch, put
from .vector import STRETCH, stretch_of


@entry_point
def filter_plane(
    image: Floats,
    pitch: int,
    gap: int,
    down: Floats,
    rows: Positions,
    along: Floats,
    columns: Positions,
    before: int,
    line: Floats,
    out: Floats,
) -> None:
    """Correlate flat planes down their columns, then along their rows, with taps `gap` apart.

    `rows` and `columns` say which one stands at each place of the plane and its margins, where -1
    is zero; the left margin is `before` wide. `pitch` is at least `STRETCH`, and the last stretch
    of a row overlaps the one before it.
    """
    margins = gap * (along.size - 1)
    width = columns.size - margins
    height = rows.size - gap * (down.size - 1)
    for number in range(out.size // pitch):
        y = number % height
        top = number - y
        for start in range(0, width, STRETCH):
            x = min(start, pitch - STRETCH)
            total = stretch_of(0.0)
            for k in range(down.size):
                row = rows[y + k * gap]
                if row >= 0:
                    total += get_repeated(down, k) * get_stretch(image, (top + row) * pitch + x)
            put(line, before + x, total)
        for margin in range(margins):
            x = margin if margin < before else margin + width
            line[x] = line[before + columns[x]] if columns[x] >= 0 else 0.0
        for start in range(0, width, STRETCH):
            x = min(start, pitch - STRETCH)
            total = get_repeated(along, 0) * get_stretch(line, x)
            for k in range(1, along.size):
                total += get_repeated(along, k) * get_stretch(line, x + k * gap)
            put(out, number * pitch + x, total)
