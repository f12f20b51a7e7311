"""The matrix product behind covariance, projection and reconstruction."""

import numpy as np

from .arrays import Floats
from .jit import kernel
from .memory import get, get_span, put
from .vector import BLOCK, SPAN, span_of

# Not plain numbers, for each of which numba would compile the function anew.
OVERWRITE, ADD, SUBTRACT, UPPER_TRIANGLE = map(np.int32, range(4))


@kernel
def multiply(
    left: Floats, right: Floats, shape: tuple[int, int, int], mode: np.int32, out: Floats
) -> None:
    """Combine `left @ right` with `out` as `mode` says. `shape` is (rows, inner, columns).

    Rows are rounded up to whole blocks, and columns to spans. `left` may be a transposed view.
    """
    rows, inner, columns = shape
    for i in range(0, rows, BLOCK):
        for j in range(i if mode == UPPER_TRIANGLE else 0, columns, SPAN):
            sum0 = sum1 = sum2 = sum3 = span_of(0.0)
            for k in range(inner):
                span = get_span(right, (k, j))
                sum0 += get(left, (i, k)) * span
                sum1 += get(left, (i + 1, k)) * span
                sum2 += get(left, (i + 2, k)) * span
                sum3 += get(left, (i + 3, k)) * span
            if mode in (ADD, SUBTRACT):
                sign = 1.0 if mode == ADD else -1.0
                sum0 = get_span(out, (i, j)) + sign * sum0
                sum1 = get_span(out, (i + 1, j)) + sign * sum1
                sum2 = get_span(out, (i + 2, j)) + sign * sum2
                sum3 = get_span(out, (i + 3, j)) + sign * sum3
            put(out, (i, j), sum0)
            put(out, (i + 1, j), sum1)
            put(out, (i + 2, j), sum2)
            put(out, (i + 3, j), sum3)
