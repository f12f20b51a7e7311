"""Reads parts of a TIFF series, in the cheapest way that its storage allows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.lazy import CACHED_BYTES, PagedArray, check_decodable, mapped
from napari_wlpgsr.pipeline.tiles import Index, Region

# No compression that TIFF uses packs real pixels tighter than this.
_MOST_COMPRESSION = 100_000
# The kinds of series in which planes can be missing, and the most planes claimed for each found.
_SPARSE = ("ome", "mmstack", "ndtiff")
_MOST_SPARSE = 1000


def series_pixels(series: Any) -> tuple[PagedArray, int]:
    """The pixels, up to where the recording stopped, and how many planes before that are blank."""
    pixels, pages = _all_pixels(series), len(series)
    recorded = (
        [i for i, page in enumerate(series) if page is not None] if series.kind in _SPARSE else []
    )
    if not recorded or len(recorded) == pages or pages % pixels.shape[0]:
        return pixels, 0
    pages_each = pages // pixels.shape[0]
    pixels.shape = (recorded[-1] // pages_each + 1, *pixels.shape[1:])
    planes = pixels.shape[0] * pages_each
    if planes > _MOST_SPARSE * len(recorded):
        raise ValueError(f"it claims {planes:,} planes, and holds only {len(recorded):,}")
    return pixels, planes - len(recorded)


def _all_pixels(series: Any) -> PagedArray:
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
    if (last := series[len(series) - 1]) is not None:
        _check_segments(last)
    page_axes = next(
        (n for n in range(2, len(shape)) if math.prod(shape[-n:]) == page.size), len(shape)
    )
    if math.prod(shape[:-page_axes]) != len(series) or series.transform is not None:
        return PagedArray.of_whole_pages(shape, dtype, len(shape), lambda _: series.asarray())

    def page_at(index: Index) -> Any:
        return series[int(np.ravel_multi_index(index, shape[:-page_axes])) if index else 0]

    large = page.nbytes > CACHED_BYTES and page.shape == shape[-page_axes:]
    if large and all(each is not None for each in series):
        if page.is_final:
            return PagedArray(shape, dtype, page_axes, lambda at, part: _plain(page_at(at))[part])
        if len(page.dataoffsets) > 1:
            check_decodable(math.prod(page.chunks) * dtype.itemsize)
            return PagedArray(
                shape, dtype, page_axes, lambda at, part: _segments(page_at(at), part)
            )
    return PagedArray.of_whole_pages(
        shape,
        dtype,
        page_axes,
        lambda at: (
            np.zeros(page.shape, dtype) if (found := page_at(at)) is None else _decoded(found)
        ),
    )


def _check_segments(page: Any) -> None:
    size = page.parent.filehandle.size
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    too_few = len(page.dataoffsets) < math.prod(page.keyframe.chunked)
    most = size * (
        _MOST_COMPRESSION if page.keyframe.compression > 1 or page.keyframe.is_tiled else 8
    )
    if too_few or max(ends, default=0) > size or page.keyframe.nbytes > most:
        raise ValueError(f"it is too short for its shape {page.shape}, so it may be cut off")


def _decoded(page: Any) -> NDArray[Any]:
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
