"""Arrays as kernels want them."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import Floats

_CACHE_LINE = 64  # In bytes.


# glibc gives each large block back to the system, so every temporary plane would be paged in anew,
# which takes longer than most arithmetic on it. Once it has freed one block of this size, it keeps
# all smaller ones for reuse (the dynamic threshold in mallopt(3)).
np.empty(30 * 2**20, np.uint8)


def empty(*shape: int) -> Floats:
    """`np.empty` for float32."""
    return np.empty(shape, np.float32)


def aligned(size: int) -> Floats:
    """The same, flat, and starting on a cache line. That is only worth it for work space."""
    memory = np.empty(4 * size + _CACHE_LINE, np.uint8)
    # NumPy's own ways to an address take several times as long, and all of it under the GIL.
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(size, np.float32, memory, -address % _CACHE_LINE)


def zeros(*shape: int) -> Floats:
    """Like `np.zeros`, which holds the GIL while it clears memory that has been used before."""
    array = empty(*shape)
    array[...] = 0
    return array


def contiguous(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """The array itself if kernels can take it as `dtype`, and else a copy."""
    if array.flags.carray and array.dtype == dtype:  # `np.require` takes microseconds to tell.
        return array
    return np.require(array, dtype, ["C", "A", "W"])
