"""Reads parts of a TIFF series, in the cheapest way that its storage allows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.stack.tiles import Index, Region

from .lazy import CACHED_BYTES, PagedArray, check_decodable, mapped

# No compression that TIFF uses packs real pixels tighter than this.
_MOST_COMPRESSION = 100_000


def series_pixels(series: Any) -> PagedArray:
    """Map it if it is stored plainly; else decode whole pages, or segments of large ones."""
    page, shape, dtype = series.keyframe, tuple(series.shape), series.dtype
    handle = page.parent.filehandle
    if series.dataoffset is not None and series.transform is None:
        stored = dtype.newbyteorder(page.parent.byteorder)
        if series.dataoffset + math.prod(shape) * dtype.itemsize > handle.size:
            raise ValueError(f"it is too short for its shape {shape}, so it may be cut off")
        start = series.dataoffset
        return mapped(shape, dtype, lambda: np.memmap(handle.path, stored, "r", start, shape))
    _check_segments(page)
    _check_segments(series[len(series) - 1])
    page_axes = next(
        (n for n in range(2, len(shape)) if math.prod(shape[-n:]) == page.size), len(shape)
    )
    if math.prod(shape[:-page_axes]) != len(series) or series.transform is not None:
        return PagedArray.of_whole_pages(shape, dtype, len(shape), lambda _: series.asarray())

    def page_at(index: Index) -> Any:
        return series[int(np.ravel_multi_index(index, shape[:-page_axes])) if index else 0]

    if page.nbytes > CACHED_BYTES and page.shape == shape[-page_axes:]:
        if page.is_final:
            return PagedArray(shape, dtype, page_axes, lambda at, part: _plain(page_at(at))[part])
        if len(page.dataoffsets) > 1:
            check_decodable(math.prod(page.chunks) * dtype.itemsize)
            return PagedArray(
                shape, dtype, page_axes, lambda at, part: _segments(page_at(at), part)
            )
    return PagedArray.of_whole_pages(shape, dtype, page_axes, lambda at: _decoded(page_at(at)))


def _check_segments(page: Any) -> None:
    if page is None:
        raise ValueError("some of its planes are missing")
    size = page.parent.filehandle.size
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    too_few = len(page.dataoffsets) < math.prod(page.keyframe.chunked)
    most = size * (
        _MOST_COMPRESSION if page.keyframe.compression > 1 or page.keyframe.is_tiled else 8
    )
    if too_few or max(ends, default=0) > size or page.keyframe.nbytes > most:
        raise ValueError(f"it is too short for its shape {page.shape}, so it may be cut off")


def _decoded(page: Any) -> NDArray[Any]:
    if page is None:
        raise ValueError("some of its planes are missing")
    handle = page.parent.filehandle
    if not handle.closed:
        return page.asarray(maxworkers=1)
    handle.open()  # Another file of a set. A set can have more files than may be open at once.
    try:
        return page.asarray(maxworkers=1)
    finally:
        handle.close()


def _plain(page: Any) -> NDArray[Any]:
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    return np.memmap(page.parent.filehandle.path, dtype, "r", page.dataoffsets[0], page.shape)


def _segments(page: Any, region: Region) -> NDArray[Any]:
    import zarr

    with page.aszarr() as store:
        return np.asarray(zarr.open_array(store, mode="r")[region])
