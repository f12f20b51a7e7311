"""A product of sparse complex matrices, such as an FFT, applied to every column of an image."""

import numpy as np

from .arrays import Floats, Positions
from .jit import entry_point
from .memory import get_repeated, get_run, put
from .vector import RUN, run_of

COLUMNS_AT_ONCE = 2 * RUN
"""The first run of them is the real part of a row of complex numbers, the second the imaginary."""

_ROWS_AT_ONCE = 64  # Of the transposition, so that they stay in the fastest cache.


@entry_point
def transform_columns(
    image: Floats, stages: Positions, sources: Positions, weights: Floats, work: Floats, out: Floats
) -> None:
    """Transform each column of `image` into a row of `out`. The whole product must be real.

    `stages` gives each matrix's rows, and the terms in a row. A term has a source and a complex
    weight. Input and output are padded and cut to the last stage's length.
    """
    width = COLUMNS_AT_ONCE
    for x in range(0, image.shape[1], width):
        count, old, new, term = min(width, image.shape[1] - x), 0, work.size // 2, 0
        for y in range(stages[-1, 0]):
            put(work, y * width, run_of(0.0))
            put(work, y * width + RUN, run_of(0.0))
            for c in range(count if y < image.shape[0] else 0):
                work[np.uint64(y * width + c)] = image[y, np.uint64(x + c)]
        for stage in range(len(stages)):
            for row in range(stages[stage, 0]):
                real = imaginary = run_of(0.0)
                for _ in range(stages[stage, 1]):
                    at = old + sources[np.uint64(term)] * width
                    a, b = get_run(work, at), get_run(work, at + RUN)
                    u, v = get_repeated(weights, 2 * term), get_repeated(weights, 2 * term + 1)
                    real, imaginary = real + u * a - v * b, imaginary + u * b + v * a
                    term += 1
                put(work, new + row * width, real)
                put(work, new + row * width + RUN, imaginary)
            old, new = new, old
        for first in range(0, out.shape[1], _ROWS_AT_ONCE):
            for c in range(count):
                for y in range(first, min(first + _ROWS_AT_ONCE, out.shape[1])):
                    out[np.uint64(x + c), np.uint64(y)] = work[np.uint64(old + y * width + c)]
