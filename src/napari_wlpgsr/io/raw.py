"""Reads and writes parts of an uncompressed array in a file.

Memory maps would be shorter, but mapped pages count as memory in use, and a full disk or a lost
network drive would crash the process.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_wlpgsr.pipeline.tiles import Region, region_shape

from .lazy import PagedArray

# One long read beats many short ones, so a read may cover more than is wanted, up to these.
_MOST_SPAN_BYTES = 2**24
_MOST_SPAN_RATIO = 4
_FREE_SPAN_BYTES = 2**13


def raw_array(file: Any, offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> PagedArray:
    """The array that starts at `offset` in an open file."""
    return PagedArray(
        shape, dtype, len(shape), lambda _, part: read_region(file, offset, shape, dtype, part)
    )


def read_region(
    file: Any, offset: int, shape: Sequence[int], dtype: DTypeLike, region: Region
) -> NDArray[Any]:
    """One part of such an array."""
    out = np.empty(region_shape(region), dtype)

    def is_worth_one_read(axis: int) -> bool:
        span = out.shape[axis] * math.prod(shape[axis + 1 :]) * out.itemsize
        wanted = math.prod(out.shape[axis:]) * out.itemsize
        return span == wanted or span <= min(
            _MOST_SPAN_RATIO * wanted + _FREE_SPAN_BYTES, _MOST_SPAN_BYTES
        )

    cut = next(filter(is_worth_one_read, range(out.ndim)))
    span_shape = (out.shape[cut], *shape[cut + 1 :])
    span = None if span_shape == out.shape[cut:] else np.empty(span_shape, dtype)
    starts = _run_starts(offset, shape, out.itemsize, region, cut)
    for run, start in zip(out.reshape(-1, *out.shape[cut:]), starts, strict=True):
        target = run if span is None else span
        file.seek(start)
        if file.readinto(target.reshape(-1).view(np.uint8)) != target.nbytes:
            raise ValueError("its pixel data is incomplete, so it may be truncated")
        if span is not None:
            run[...] = span[(slice(None), *region[cut + 1 :])]
    return out


def write_region(
    file: Any, offset: int, shape: Sequence[int], region: Region, block: NDArray[Any]
) -> None:
    """Write one part, which must be contiguous in memory and of the stored type."""
    cut = max((axis for axis, n in enumerate(shape) if block.shape[axis] != n), default=0)
    starts = _run_starts(offset, shape, block.itemsize, region, cut)
    for run, start in zip(block.reshape(len(starts), -1).view(np.uint8), starts, strict=True):
        file.seek(start)
        file.write(run)


def _run_starts(
    offset: int, shape: Sequence[int], itemsize: int, region: Region, cut: int
) -> list[int]:
    """Where the region begins along the axis `cut`, for each of its indices along those before."""
    starts = np.array(offset + region[cut].start * math.prod(shape[cut + 1 :]) * itemsize)
    for axis, part in enumerate(region[:cut]):
        stride = math.prod(shape[axis + 1 :]) * itemsize
        starts = np.add.outer(starts, np.arange(part.start, part.stop) * stride)
    return starts.ravel().tolist()
