"""Opens HDF5 files and datasets, and makes sure that their pixels are really there."""

import glob
import importlib.util
import itertools
import math
import posixpath
from collections.abc import Callable, Iterator, Sequence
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


def files_of(dataset: Any) -> set[Path]:
    """All that hold its pixels. HDF5 would fill in blanks for a missing source, without a word."""
    own = Path(dataset.file.filename)
    found = {own.resolve(), *(Path(name).resolve() for name, *_ in dataset.external or ())}
    for name, *_ in dataset.external or ():
        if not Path(name).is_file():
            raise ValueError(f"its pixels are in {name}, which HDF5 seeks from the current folder")
    for name, inner in _mappings(dataset):
        if "%b" in name + inner:  # It stands for as many blocks as there are.
            source = _beside(own, name)
            pattern = glob.escape(source.name).replace("%b", "*")
            found.update(path.resolve() for path in source.parent.glob(pattern))
    return found.union(*(files_of(checked(source)) for source in _sources(dataset)))


def _mappings(dataset: Any) -> list[tuple[str, str]]:
    """The file and the path of each source of a virtual dataset."""
    mapped = dataset.virtual_sources() if dataset.is_virtual else ()
    return list(dict.fromkeys((part.file_name, part.dset_name) for part in mapped))


def _sources(dataset: Any) -> Iterator[Any]:
    """Each is open only until the next is asked for."""
    own = Path(dataset.file.filename)
    for names in (names for names in _mappings(dataset) if "%b" not in "".join(names)):
        name, inner = (text.replace("%%", "%") for text in names)
        if not (source := own if name == "." else _beside(own, name)).is_file():
            raise ValueError(f"some of its pixels are in {name}, which is missing")
        with open_hdf5(source) as file:
            if not hasattr(part := follow(file, inner), "dtype"):
                raise ValueError(f"some of its pixels are in {name}, which lacks {inner}")
            yield part


def _beside(file: Path, name: str) -> Path:
    """Where HDF5 looks for a source. One that has moved is found beside the file."""
    other = file.parent / Path(name).name if Path(name).is_absolute() else Path(name)
    return next(filter(Path.exists, (file.parent / name, other)), other)


def written_share(dataset: Any) -> float:
    """About how much of it was ever written. A recording that was stopped leaves the rest blank."""
    if dataset.is_virtual:
        try:
            held = sum(part.vspace.get_select_npoints() for part in dataset.virtual_sources())
        except (ValueError, RuntimeError):  # A source without an end has no count.
            held = dataset.size
        shares = list(map(written_share, _sources(dataset)))
        return float(min(held / max(dataset.size, 1), 1) * np.mean(shares) if shares else 1)
    if dataset.chunks:
        counts = (-(-n // side) for n, side in zip(dataset.shape, dataset.chunks, strict=True))
        return float(dataset.id.get_num_chunks() / max(math.prod(counts), 1))
    parts = ((Path(name).stat().st_size - at, size) for name, at, size in dataset.external or ())
    held = sum(map(min, parts)) if dataset.external else dataset.id.get_storage_size()
    return float(min(held / max(dataset.nbytes, 1), 1))


def blank_notes(shares: Sequence[float]) -> tuple[str, ...]:
    """For an image whose datasets were written to these shares."""
    percent = math.ceil(round(100 * (1 - float(np.mean(shares))), 9))
    return (f"{percent}% of its pixels were never written, and stay blank",) * (percent > 0)


def gap_notes(numbers: Sequence[int], noun: str) -> tuple[str, ...]:
    """For numbered parts that are joined as they are."""
    gap = next(((a, b) for a, b in itertools.pairwise(numbers) if b > a + 1), None)
    return (
        (f"its {noun} jump from {gap[0]} to {gap[1]}, and are joined as they are",) if gap else ()
    )


def volume_series(shape: tuple[int, ...], dtype: Any, dataset_at: Callable[..., Any]) -> PagedArray:
    """An array with a dataset of its own for each volume, by its indices along the other axes."""
    volume = cached(lambda *at: checked(dataset_at(*at)), CACHED_BYTES // _OPEN_VOLUMES)
    return PagedArray(shape, dtype, 3, lambda at, part: volume(*at)[part].astype(dtype))
