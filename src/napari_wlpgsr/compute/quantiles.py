"""Quantiles of small samples, for which `np.quantile` takes several times as long."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantiles(values: NDArray[Any], *shares: float) -> list[Any]:
    """Each of these quantiles along the last axis, interpolated as by NumPy."""
    ordered, last, found = np.sort(values), values.shape[-1] - 1, []
    for share in shares:
        below, rest = divmod(share * last, 1)
        low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, last)]
        found.append(low + rest * (high - low))
    return found
