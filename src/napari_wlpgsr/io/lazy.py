"""Arrays that read from a file only what is asked for."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.tiles import Index, Region, region_shape

LONGEST_AXIS = 2**24
_DASK_SIDE = 4096

CACHED_BYTES = 2**26
"""Decoded pages are kept up to this size in all, since neighbouring tiles read the same ones."""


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
        cached = functools.lru_cache(max(CACHED_BYTES // page_bytes, 1))(read)
        return cls(shape, dtype, page_axes, lambda at, part: cached(at).reshape(page_shape)[part])

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = tuple(slice(*part.indices(n)) for part, n in zip(region, self.shape, strict=True))
        out = np.empty(region_shape(region), self.dtype)
        pages = itertools.product(*(range(p.start, p.stop) for p in region[: self._leading]))
        for place, page in zip(np.ndindex(out.shape[: self._leading]), pages, strict=True):
            out[place] = self._read(page, region[self._leading :])
        return out


def mapped(shape: tuple[int, ...], dtype: DTypeLike, open_map: Callable[[], Any]) -> PagedArray:
    """An uncompressed array. Each read maps it anew, since mapped pages count as memory in use."""
    return PagedArray(shape, dtype, len(shape), lambda _, region: open_map()[region])


def check_decodable(size: int) -> None:
    """Refuse a piece of this many bytes that must be decoded at once, if it cannot fit."""
    if size > (memory := psutil.virtual_memory().total):
        raise ValueError(
            f"it claims a piece of {size / 1e9:,.0f} GB that must be decoded at once, "
            f"and this machine has {memory / 1e9:.0f} GB of memory"
        )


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
