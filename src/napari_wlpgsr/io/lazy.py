"""Arrays that read from a file only what is asked for."""

import bisect
import functools
import itertools
import math
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.tiles import Index, Region, region_shape

from .limits import check_decodable

CACHED_BYTES = 2**26
"""Decoded pages are kept up to this size in all, since neighbouring tiles read the same ones."""

_DASK_SIDE = 4096
_Value = TypeVar("_Value")
# Each scene of a file has a cache, and there may be thousands. Only the latest few stay filled.
_MOST_CACHES = max(os.cpu_count() or 1, 4)
_filled: dict["weakref.ref[Any]", None] = {}
_filled_lock = threading.Lock()


def cached(read: Callable[..., _Value], entry_bytes: int) -> Callable[..., _Value]:
    """`read`, with its latest results kept while it is in use."""
    keeping = functools.lru_cache(max(CACHED_BYTES // max(entry_bytes, 1), 1))(read)
    own = weakref.ref(keeping)

    def through_cache(*arguments: Any) -> _Value:
        with _filled_lock:
            _filled[own] = _filled.pop(own, None)
            if len(_filled) > _MOST_CACHES:
                del _filled[oldest := next(iter(_filled))]
                if idle := oldest():
                    idle.cache_clear()
        return keeping(*arguments)

    return through_cache


def bounded(region: Region, shape: Sequence[int]) -> Region:
    """The region with both ends of every slice spelt out."""
    return tuple(slice(*part.indices(n)[:2]) for part, n in zip(region, shape, strict=True))


def enclosing(key: Any, shape: Sequence[int]) -> tuple[Region, tuple[int | slice, ...]]:
    """For integers and slices with any step: the region to read, and what to pick from that."""
    parts = list(key) if isinstance(key, tuple) else [key]
    at = next((i for i, part in enumerate(parts) if part is ...), len(parts))
    given = len(parts) - (at < len(parts))
    parts[at : at + 1] = [slice(None)] * (len(shape) - given)
    region: list[slice] = []
    picks: list[int | slice] = []
    for part, length in zip(parts, shape, strict=True):
        chosen = range(length)[part]
        if isinstance(chosen, int):
            region.append(slice(chosen, chosen + 1))
            picks.append(0)
        else:
            low, high = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
            region.append(slice(low, high + 1))
            picks.append(slice(None, None, chosen.step))
    return tuple(region), tuple(picks)


class PagedArray:
    """An array whose last `page_axes` axes are read together, by their index along the others."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        page_axes: int,
        read: Callable[[Index, Region], NDArray[Any]],
    ) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._leading, self._read = len(shape) - page_axes, read

    @classmethod
    def of_whole_pages(
        cls,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        page_axes: int,
        read: Callable[[Index], NDArray[Any]],
    ) -> "PagedArray":
        """For a library that can only decode a whole page."""
        page_shape = shape[len(shape) - page_axes :]
        page_bytes = max(math.prod(page_shape) * np.dtype(dtype).itemsize, 1)
        check_decodable(page_bytes)
        page = cached(read, page_bytes)
        return cls(
            shape, dtype, page_axes, lambda at, part: page(at).reshape(page_shape)[part].copy()
        )

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = bounded(region, self.shape)
        if not self._leading and all(region_shape(region)):
            return np.asarray(self._read((), region), self.dtype)
        out = np.empty(region_shape(region), self.dtype)
        if not out.size:
            return out
        pages = itertools.product(*(range(p.start, p.stop) for p in region[: self._leading]))
        for place, page in zip(np.ndindex(out.shape[: self._leading]), pages, strict=True):
            out[place] = self._read(page, region[self._leading :])
        return out


def taken(array: Any, indices: dict[int, int]) -> PagedArray:
    """The array at one index of some axes, which it then lacks."""
    kept = [axis for axis in range(len(array.shape)) if axis not in indices]

    def read(_: Index, region: Region) -> NDArray[Any]:
        parts = dict(zip(kept, region, strict=True))
        parts |= {axis: slice(i, i + 1) for axis, i in indices.items()}
        return np.asarray(array[tuple(parts[a] for a in sorted(parts))]).squeeze(tuple(indices))

    return PagedArray(tuple(array.shape[axis] for axis in kept), array.dtype, len(kept), read)


def concatenated(parts: list[Any], frame: tuple[int, ...]) -> PagedArray:
    """Arrays that are each one `frame`, or a block of them."""
    lengths = (1 if part.shape == frame else part.shape[0] for part in parts)
    starts = [0, *itertools.accumulate(lengths)]

    def read(index: Index, region: Region) -> Any:
        number = bisect.bisect_right(starts, index[0]) - 1
        part, at = parts[number], index[0] - starts[number]
        return part[region] if part.shape == frame else part[(slice(at, at + 1), *region)][0]

    return PagedArray((starts[-1], *frame), parts[0].dtype, len(frame), read)


class StackedArray:
    """Arrays of one shape along a new axis, in a type that holds them all. Masks are kept."""

    def __init__(self, arrays: list[Any], axis: int = 0) -> None:
        self._arrays, self._axis = arrays, axis
        self.shape = (*arrays[0].shape[:axis], len(arrays), *arrays[0].shape[axis:])
        self.dtype = np.result_type(*(array.dtype for array in arrays))

    def __getitem__(self, region: Region) -> NDArray[Any]:
        rest = region[: self._axis] + region[self._axis + 1 :]
        parts = [np.asanyarray(array[rest]) for array in self._arrays[region[self._axis]]]
        stack = np.ma.stack if any(map(np.ma.isMaskedArray, parts)) else np.stack
        return stack(parts, self._axis).astype(self.dtype, copy=False)


def as_dask(array: Any, axes: str) -> Any:
    """A scene's pixels, or one of its levels, as a dask array whose chunks lie in one plane."""
    import dask.array as da

    layout = Layout(axes, tuple(array.shape))
    chunks = [
        _DASK_SIDE if axis in layout.plane else -1 if axis == layout.samples else 1
        for axis in range(len(axes))
    ]
    meta = np.empty((0,) * len(axes), array.dtype)
    return da.from_array(array, tuple(chunks), name=False, fancy=False, meta=meta)
