"""One TIFF by itself, without the other files of its set. Recordings come as thousands of these."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.pipeline.axes import UNNAMED

from .colours import with_colours
from .pixels import series_pixels

_UNCONVERTED = (
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.MINISWHITE,
    PHOTOMETRIC.RGB,
    PHOTOMETRIC.PALETTE,
)


class PlainPage(NamedTuple):
    """Where a file keeps its one uncompressed page."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def plain_page(path: Path) -> PlainPage | None:
    """The page, if the file is a TIFF that holds just one, uncompressed. This is quick."""
    # If anything is wrong with the file, its reader will say what.
    with contextlib.suppress(Exception), _opened(path) as tiff:
        page, size = tiff.pages.first, tiff.filehandle.size
        # ImageJ and MetaMorph keep a whole stack behind one page.
        stacked = tiff.is_stk or (tiff.imagej_metadata or {}).get("images", 1) > 1
        stacked |= tiff.is_shaped and "truncated" in page.description
        whole = page.dataoffsets[0] + page.nbytes <= size
        as_stored = page.is_final and page.photometric in _UNCONVERTED
        if len(tiff.pages) == 1 and as_stored and page.dtype and whole and not stacked:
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
        yield [_scene(series) for series in tiff.series if not series.keyframe.is_reduced]


def _scene(series: Any) -> Scene:
    axes = series.axes.replace("I", UNNAMED)
    scene = Scene(series_pixels(series), axes, Metadata(format="ome-tiff"))
    return with_colours(scene, series.keyframe)


def _opened(path: Path) -> tifffile.TiffFile:
    return tifffile.TiffFile(
        path, is_ome=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False
    )
