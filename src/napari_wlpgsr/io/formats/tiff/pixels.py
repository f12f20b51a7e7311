"""Reads parts of TIFF pages, in the cheapest way that their storage allows."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.lazy import PagedArray, cached
from napari_wlpgsr.io.limits import check_decodable
from napari_wlpgsr.io.raw import raw_array, read_region
from napari_wlpgsr.pipeline.tiles import Index, Region, region_shape, within

# No compression that TIFF uses packs real pixels tighter than this.
_MOST_COMPRESSION = 100_000
_KEPT_PAGE_HEADERS = 1024


def series_pixels(series: Any) -> PagedArray:
    """The pixels of one of tifffile's series."""
    page, shape, dtype = series.keyframe, tuple(series.shape), series.dtype
    handle = page.parent.filehandle
    if series.dataoffset is not None and series.transform is None and not handle.closed:
        if series.dataoffset + math.prod(shape) * dtype.itemsize > handle.size:
            raise ValueError(f"it is too short for its shape {shape}, so it may be truncated")
        return raw_array(handle, series.dataoffset, shape, _stored_type(page))
    if (last := series[len(series) - 1]) is not None:
        check_segments(last)
    page_axes = next(
        (n for n in range(2, len(shape)) if math.prod(shape[-n:]) == page.size), len(shape)
    )
    same_sides = [n for n in shape[-page_axes:] if n > 1] == [n for n in page.shaped if n > 1]
    if math.prod(shape[:-page_axes]) != len(series) or series.transform or not same_sides:
        check_segments(page)
        return PagedArray.of_whole_pages(shape, dtype, len(shape), lambda _: series.asarray())
    return page_stack(shape[:-page_axes], page, series.__getitem__, shape[-page_axes:])


def page_stack(
    leading: tuple[int, ...],
    like: Any,
    page_at: Callable[[int], Any],
    page_shape: tuple[int, ...] | None = None,
) -> PagedArray:
    """Pages of one shape along the `leading` axes. `page_at` gives None for a blank one."""
    page_shape = page_shape or tuple(like.shape)
    check_segments(like)
    segment_bytes = max(math.prod(_segment_shape(like)) * like.dtype.itemsize, 1)
    if not like.is_final:
        check_decodable(segment_bytes)
    page_at = functools.lru_cache(_KEPT_PAGE_HEADERS)(page_at)
    segment = cached(lambda number, index: _decoded(page_at(number), index), segment_bytes)

    def read(index: Index, region: Region) -> NDArray[Any]:
        number = int(np.ravel_multi_index(index, leading)) if index else 0
        if (page := page_at(number)) is None:
            return np.zeros(region_shape(region), like.dtype)
        if (page.keyframe.shaped, page.dtype) != (like.shaped, like.dtype):
            raise ValueError(f"its page {number + 1} differs from the first in size or type")
        # tifffile gives every page five axes: separate samples, Z, Y, X and interleaved samples.
        parts = (part for part, n in zip(region, page_shape, strict=True) if n > 1)
        wanted = tuple(next(parts) if n > 1 else slice(0, 1) for n in like.shaped)
        if page.is_final:
            with _opened(page) as file:
                start = page.dataoffsets[0]
                values = read_region(file, start, like.shaped, _stored_type(page), wanted)
        else:
            values = _assembled(page.keyframe, wanted, functools.partial(segment, number))
        return values.reshape(region_shape(region))

    return PagedArray((*leading, *page_shape), like.dtype, len(page_shape), read)


def check_segments(page: Any) -> None:
    """Refuse a page whose strips or tiles are not all in the file."""
    size, key = page.parent.filehandle.size, page.keyframe
    if key.dtype is None:
        raise ValueError(f"its pixel type of {key.bitspersample} bits is not supported")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    too_few = len(page.dataoffsets) < math.prod(key.chunked)
    most = size * (_MOST_COMPRESSION if key.compression > 1 or key.is_tiled else 8)
    if too_few or max(ends, default=0) > size or key.nbytes > most:
        raise ValueError(f"it is too short for its shape {page.shape}, so it may be truncated")


def ends_properly(tiff: Any) -> bool:
    """Whether the last page says that it is the last. If not, the file is cut off."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


def _stored_type(page: Any) -> np.dtype[Any]:
    return page.dtype.newbyteorder(page.parent.byteorder)


def _segment_shape(page: Any) -> tuple[int, ...]:
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[-1]
    return 1, 1, page.rowsperstrip, page.imagewidth, page.shaped[-1]


def _assembled(page: Any, wanted: Region, segment: Callable[[int], Any]) -> NDArray[Any]:
    """A part of a page, from only the strips or tiles that it touches."""
    sides = _segment_shape(page)
    counts = [-(-n // side) for n, side in zip(page.shaped, sides, strict=True)]
    touched = (range(p.start // s, -(-p.stop // s)) for p, s in zip(wanted, sides, strict=True))
    out = np.zeros(region_shape(wanted), page.dtype)
    for place in itertools.product(*touched):
        index = 0
        for i, count in zip(place, counts, strict=True):
            index = index * count + i
        if (values := segment(index)) is not None:
            corners = zip(place, sides, values.shape, strict=True)
            covered = tuple(slice(i * side, i * side + n) for i, side, n in corners)
            out[within(covered, wanted)] = values[within(wanted, covered)]
    return out


def _decoded(page: Any, index: int) -> NDArray[Any] | None:
    """One strip or tile, with five axes. A sparse file leaves out those that are blank."""
    offset, count = page.dataoffsets[index], page.databytecounts[index]
    if not (offset and count):
        return None
    with _opened(page) as file:
        if offset + count > file.size:
            raise ValueError("its pixel data is incomplete, so it may be truncated")
        file.seek(offset)
        content = file.read(count)
    jpeg = {"jpegtables": page.jpegtables, "jpegheader": page.keyframe.jpegheader}
    return page.keyframe.decode(content, index, **jpeg)[0][np.newaxis]


@contextlib.contextmanager
def _opened(page: Any) -> Iterator[Any]:
    """A set can have more files than may be open at once, so the others are closed after use."""
    handle = page.parent.filehandle
    if not handle.closed:
        yield handle
        return
    handle.open()
    try:
        yield handle
    finally:
        handle.close()
