"""The table of formats, and which one a path means."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.stack.axes import Layout

from .png import png_problem, read_png, write_png
from .scene import Scene
from .tiff_reading import read_tiff
from .tiff_writing import ome_problem, write_ome_tiff, write_tiff


class Format(NamedTuple):
    """A format that we write."""

    suffixes: tuple[str, ...]
    write: Callable[[Path, Scene, str], None]
    problem: Callable[[Layout, np.dtype[Any]], str | None]


OME_TIFF = Format(
    (".ome.tif", ".ome.tiff", ".ome.btf"),
    write_ome_tiff,
    lambda layout, dtype: ome_problem(layout.axes, dtype),
)
TIFF = Format((".tif", ".tiff", ".btf"), write_tiff, lambda layout, dtype: None)
PNG = Format(
    (".png",), write_png, lambda layout, dtype: png_problem(layout.axes, layout.shape, dtype)
)
_FORMATS = (OME_TIFF, TIFF, PNG)

# By content, since a name can mislead.
_READERS = {
    b"\x89PNG": read_png,
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_tiff),
}


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """A file's name without its suffix, the suffix, and the format that this names."""
    for candidate in _FORMATS:
        for suffix in candidate.suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], candidate
    return path.stem, path.suffix, None


def read_scenes(path: Path) -> list[Scene]:
    """Read every image in a file into memory."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    reader = None
    if path.is_file():
        with path.open("rb") as file:
            reader = _READERS.get(file.read(4))
    if reader is None:
        raise ValueError(f"{path} is not a TIFF or PNG file, which are what this release reads.")
    try:
        return reader(path)
    except MemoryError:
        raise
    except Exception as error:  # Decoders raise many types on damaged data.
        raise ValueError(f"{path} cannot be read: {error}.") from error
