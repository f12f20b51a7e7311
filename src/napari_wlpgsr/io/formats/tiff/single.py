"""One TIFF by itself, without the other files of its set. Recordings come as thousands of these."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.pipeline.axes import UNNAMED

from .pixels import series_pixels


class PlainPage(NamedTuple):
    """Where a file keeps its one uncompressed page."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def plain_page(path: Path) -> PlainPage | None:
    """The page, if the file is a TIFF that holds just one, uncompressed. This is quick."""
    with (
        contextlib.suppress(Exception),
        _opened(path) as tiff,
    ):  # Its reader will say what is wrong.
        page, size = tiff.pages.first, tiff.filehandle.size
        # ImageJ and MetaMorph keep a whole stack behind one page.
        stacked = tiff.is_stk or (tiff.imagej_metadata or {}).get("images", 1) > 1
        stacked |= tiff.is_shaped and "truncated" in page.description
        whole = page.dataoffsets[0] + page.nbytes <= size
        if len(tiff.pages) == 1 and page.is_final and page.dtype and whole and not stacked:
            dtype = page.dtype.newbyteorder(tiff.byteorder)
            return PlainPage(page.dataoffsets[0], page.shape, dtype)
    return None


def is_ome(path: Path) -> bool:
    """Whether the file is an OME-TIFF, which may describe planes in other files."""
    with contextlib.suppress(Exception), _opened(path) as tiff:
        return bool(tiff.pages.first.is_ome)
    return False


@contextlib.contextmanager
def open_pages(path: Path) -> Iterator[list[Scene]]:
    """The file's own pages, in their order."""
    with _opened(path) as tiff:
        yield [
            Scene(series_pixels(each), each.axes.replace("I", UNNAMED), Metadata(format="ome-tiff"))
            for each in tiff.series
            if not each.keyframe.is_reduced
        ]


def _opened(path: Path) -> tifffile.TiffFile:
    return tifffile.TiffFile(
        path, is_ome=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False
    )
