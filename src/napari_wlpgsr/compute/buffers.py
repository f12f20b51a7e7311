"""Image-sized arrays whose memory is used again.

The C allocator hands large blocks back to the system, so every temporary plane would be paged in
anew, which takes longer than most arithmetic on it. An array from here is an ordinary one: its
memory waits for the next caller once it, and every view of it, is gone.
"""

import ctypes
import math
import os
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
# In bytes. The allocator reuses smaller blocks by itself, and larger ones are rare.
_SMALLEST, _LARGEST = 2**17, 2**23
# A thread's planes take about 40 MB.
MOST_KEPT = min(1 + (os.cpu_count() or 1), 10) * 40 * 2**20


@dataclass(slots=True)
class _Block:
    memory: memoryview
    user: "weakref.ref[NDArray[Any]] | None" = None


_blocks: dict[int, list[_Block]] = {}  # By size.
_lock = threading.RLock()


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Like `np.empty`."""
    count, dtype = int(math.prod(shape)), np.dtype(dtype)
    needed = count * dtype.itemsize
    if not _SMALLEST <= needed <= _LARGEST:
        return np.empty(shape, dtype)
    size = needed + -needed % (1 << (needed.bit_length() - 2))
    with _lock:
        for block in _blocks.get(size, ()):
            if block.user is None or block.user() is None:
                break
        else:
            block = _new_block(size)
        flat = np.frombuffer(block.memory, dtype, count)  # Every view refers to this one.
        block.user = weakref.ref(flat)
    return flat.reshape(shape)


def _new_block(size: int) -> _Block:
    # A block that is forgotten while in use is freed as any array is.
    while kept_bytes() + size > MOST_KEPT:
        _blocks[max(_blocks, key=lambda each: each * len(_blocks[each]))].pop()
    block = _Block(aligned(np.empty(size + _CACHE_LINE, np.uint8))[:size].data)
    _blocks.setdefault(size, []).append(block)
    return block


def kept_bytes() -> int:
    """The memory that is in use, or waits to be used again."""
    return sum(size * len(blocks) for size, blocks in _blocks.items())


def _renew_lock() -> None:
    global _lock  # noqa: PLW0603
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # The thread that held the lock does not exist in a child.
    os.register_at_fork(after_in_child=_renew_lock)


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
