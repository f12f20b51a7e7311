"""Opens HDF5 files and datasets, and reads their attributes."""

import importlib.util
import math
import posixpath
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import CACHED_BYTES, PagedArray, cached
from napari_wlpgsr.io.limits import check_decodable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FIRST_USER_BLOCK = 512
_OPEN_VOLUMES = 4  # Each has a cache of chunks.


class Dataset(NamedTuple):
    """An array, and the way to it. Behind a link, h5py's own name and parent are another file's."""

    path: str
    array: Any
    group: Any

    @property
    def name(self) -> str:
        """Its name in its group."""
        return self.path.rpartition("/")[2]

    @property
    def is_signal(self) -> bool:
        """Whether NeXus marks it as the data of its group."""
        if text_of(self.group, "NX_class") != "NXdata":
            return False
        return text_of(self.group, "signal") == self.name or text_of(self.array, "signal") == "1"


def is_hdf5(path: Path) -> bool:
    """The signature is at 0, or follows a block of the user's: 512 bytes, 1024, 2048..."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = 0
        while (found := file.read(len(_SIGNATURE))) and found != _SIGNATURE:
            start = file.seek(max(2 * start, _FIRST_USER_BLOCK))
    return bool(found)


def open_hdf5(path: Path) -> Any:
    """Open a file for reading, without the lock that network drives refuse."""
    h5py = require("h5py", f"Reading {path}")
    if importlib.util.find_spec("hdf5plugin"):
        importlib.import_module("hdf5plugin")  # It registers LZ4, Blosc and Zstandard.
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=CACHED_BYTES)
    except OSError:  # If this process has the file open already, the settings must be the same.
        return h5py.File(path, "r")


def attribute_text(value: Any) -> str:
    """An attribute as text, also if it is bytes or an array of letters."""
    if isinstance(value, np.ndarray):
        parts = value.ravel().tolist()
        value = b"".join(parts) if value.dtype.kind == "S" else "".join(map(str, parts))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return str(value)


def text_of(node: Any, *keys: str) -> str:
    """The first of these attributes that a group or a dataset has, or nothing."""
    return next((attribute_text(node.attrs[key]) for key in keys if key in node.attrs), "")


def follow(group: Any, path: str) -> Any:
    """The node at a path, or `None`. A link that leads nowhere is an error that names its file."""
    node = group
    for name in filter(None, path.split("/")):
        if not hasattr(node, "keys") or (link := node.get(name, getlink=True)) is None:
            return None
        parent, node = node, node.get(name)
        if node is None and hasattr(link, "filename"):
            raise ValueError(
                f"its {path} is in {link.filename}, which is missing or lacks {link.path}"
            )
        if node is None and hasattr(link, "path"):
            return follow(parent.file, posixpath.join(parent.name, link.path))
    return node


def checked(dataset: Any) -> Any:
    """The dataset, if its chunks can be decoded here."""
    import h5py

    check_decodable(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise ValueError(f"its compression (filter {code}) needs: pip install hdf5plugin")
    return dataset


def volume_series(shape: tuple[int, ...], dtype: Any, dataset_at: Callable[..., Any]) -> PagedArray:
    """An array with a dataset of its own for each volume, by its indices along the other axes."""
    volume = cached(lambda *at: checked(dataset_at(*at)), CACHED_BYTES // _OPEN_VOLUMES)
    return PagedArray(shape, dtype, 3, lambda at, part: volume(*at)[part].astype(dtype))
