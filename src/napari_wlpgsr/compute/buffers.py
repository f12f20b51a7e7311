"""Image-sized arrays whose memory is used again.

The C allocator hands large blocks back to the system, so every temporary plane would be paged in
anew, which takes longer than most arithmetic on it. An array from here is an ordinary one: its
memory waits for the next caller once it, and every view of it, is gone.
"""

import ctypes
import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
# In bytes. The allocator reuses smaller blocks by itself, and larger ones are rare.
_SMALLEST, _LARGEST = 2**15, 2**24
_MOST_IDLE = 2**26

# By size. Threads share it without a lock: each list operation is atomic.
_idle: dict[int, list[memoryview]] = {
    size << power: []
    for size in (_SMALLEST, _SMALLEST * 3 // 2)
    for power in range((_LARGEST // _SMALLEST).bit_length())
}


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Like `np.empty`."""
    count = math.prod(shape)
    needed = count * np.dtype(dtype).itemsize
    if not _SMALLEST <= needed <= _LARGEST:
        return np.empty(shape, dtype)
    step = 1 << (needed.bit_length() - 2)
    size = -(-needed // step) * step
    try:
        block = _idle[size].pop()
    except IndexError:
        block = aligned(np.empty(size + _CACHE_LINE, np.uint8))[:size].data
    flat = np.frombuffer(block, dtype, count)  # Every view refers to this one.
    weakref.finalize(flat, _release, block).atexit = False
    return flat.reshape(shape)


def _release(block: memoryview) -> None:
    _idle[len(block)].append(block)
    if idle_bytes() > _MOST_IDLE:
        del _idle[max(_idle, key=lambda size: size * len(_idle[size]))][:2]


def idle_bytes() -> int:
    """The memory that waits to be used again."""
    return sum(map(int.__mul__, _idle, map(len, _idle.values())))


def aligned(flat: NDArray[Any]) -> NDArray[Any]:
    """A flat array from the start of its first whole cache line."""
    address = ctypes.addressof(ctypes.c_char.from_buffer(flat.data))  # Quicker than flat.ctypes.
    return flat[-address % _CACHE_LINE // flat.itemsize :]


def copied(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """A contiguous copy."""
    result = empty(array.shape, dtype)
    result[...] = array
    return result


def contiguous(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """The array itself if kernels can take it as `dtype`, and else a copy."""
    return array if array.dtype == dtype and array.flags.carray else copied(array, dtype)


def difference(first: NDArray[Any], second: Any, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """`first - second`, in the shape of the first."""
    result: NDArray[Any] = np.subtract(first, second, out=empty(first.shape, dtype))
    return result


def product(first: NDArray[Any], second: Any, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """`first * second`, in the shape of the first."""
    result: NDArray[Any] = np.multiply(first, second, out=empty(first.shape, dtype))
    return result
