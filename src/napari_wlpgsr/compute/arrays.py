"""Names for the kinds of array. Importing this module does not load numba."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
"""Of float32, which NumPy's types do not follow through arithmetic."""
Doubles: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Positions: TypeAlias = NDArray[np.int32]
Pair: TypeAlias = tuple[Doubles, Doubles]
"""A plane of intensities, and one that holds its noise: the same, or a difference of planes."""
