"""Opens any input file, as scenes that threads can share and a cluster's workers can reopen."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import math
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.tiles import Region

from .lazy import LONGEST_AXIS
from .scene import Scene

MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
SUFFIXES = (".tif", ".tiff", ".btf", ".png", ".zarr", ".nd2", ".czi", ".lif", *MRC_SUFFIXES)
"""What is taken for an image in a folder. A file that is named is judged by its content."""

_READERS = {
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff"),
    b"\x89PNG": "png",
    b"\xda\xce\xbe\x0a": "nd2",
    b"ZISR": "czi",
    b"\x70\0\0\0": "lif",
}
_MOST_BYTES = 2**50


class Source:
    """An open file. `fingerprint` changes when the file does."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock, self._open = path, threading.Lock(), contextlib.ExitStack()
        self._closed = False
        reader = _reader(path)
        with self._explained(), contextlib.ExitStack() as opening:
            scenes = opening.enter_context(reader.open_scenes(path.absolute()))
            if not scenes:
                raise ValueError("it holds no image")
            for scene in scenes:
                _check_size(scene.data)
            self._open = opening.pop_all()
        self._arrays = [scene.data for scene in scenes]
        self.files = sorted({path.resolve(), *(p for scene in scenes for p in scene.companions)})
        self.scenes = [
            _tidied(scene, FileArray(self, number, scene.data))
            for number, scene in enumerate(scenes)
        ]

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the names, sizes and modification times of everything that it reads."""
        total = 0
        for root in self.files:
            for file in root.rglob("*") if root.is_dir() else [root]:
                # A file browser may leave its own hidden files in a Zarr.
                if file.is_file() and (file == root or not file.name.startswith((".DS_", "._"))):
                    status = file.stat()
                    facts = file.relative_to(root.parent).parts, status.st_size, status.st_mtime_ns
                    total ^= int.from_bytes(hashlib.sha256(ascii(facts).encode()).digest())
        return f"{total:064x}"

    def warn(self) -> None:
        """Tell what is missing from the file."""
        for note in dict.fromkeys(note for scene in self.scenes for note in scene.notes):
            warnings.warn(f"{self.path}: {note}.", stacklevel=2)

    def read(self, number: int, region: Region) -> NDArray[Any]:
        """Part of one scene."""
        with self._explained(), self._lock:
            if self._closed:
                raise ValueError("it has been closed")
            return np.asarray(self._arrays[number][region])

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed, self._arrays = True, []
            self._open.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, PermissionError):
            raise
        except MemoryError as error:
            reason = "it asks for more memory than is free, so it may be damaged"
            raise ValueError(f"{self.path} cannot be read: {reason}.") from error
        except Exception as error:  # Decoders raise many types on damaged data.
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise ValueError(f"{self.path} cannot be read: {reason}.") from error


class FileArray:
    """One scene's pixels. Only its path is pickled, and a worker opens the file for itself."""

    def __init__(self, source: Source, number: int, like: Any) -> None:
        self.shape, self.dtype = tuple(map(int, like.shape)), np.dtype(like.dtype)
        self._source: Source | None = source
        self._number, self._path, self._fingerprint = number, source.path.absolute(), ""

    def __getitem__(self, region: Region) -> NDArray[Any]:
        source = self._source or _reopened(self._path, self._fingerprint)
        return source.read(self._number, region)

    def __getstate__(self) -> dict[str, Any]:
        fingerprint = self._source.fingerprint if self._source else self._fingerprint
        return {**self.__dict__, "_source": None, "_fingerprint": fingerprint}


@functools.lru_cache(2)
def _reopened(path: Path, fingerprint: str) -> Source:
    """The fingerprint only keeps an older version of the file from being served from this cache."""
    if not path.exists():
        raise FileNotFoundError(f"A worker cannot see {path}. Put it on a shared file system.")
    return Source(path)


def is_zarr(path: Path) -> bool:
    """Whether this folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def require(module: str, purpose: str) -> Any:
    """Import one of our modules that needs the `formats` extra."""
    try:
        return importlib.import_module(f".{module}", __package__)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the 'formats' extra ({error}). In the napari-wlpgsr folder, "
            'run: pip install ".[formats]"'
        ) from error


def _reader(path: Path) -> Any:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    name = "ome_zarr" if path.is_dir() and is_zarr(path) else None
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(212)
        name = _READERS.get(start[:4])
        # An MRC starts with its width, which can look like anything. Old ones have no mark.
        like_mrc = start[208:211] == b"MAP" or path.suffix.lower() in MRC_SUFFIXES
        if like_mrc and name in (None, "lif"):
            name = "mrc"
        elif start[4:8] == b"jP  " and path.suffix.lower() == ".nd2":
            name = "nd2"
    if name is None:
        raise ValueError(
            f"{path} is not a TIFF, PNG, OME-Zarr, ND2, CZI, LIF or MRC image. "
            "Convert it to one of these, or open it in napari."
        )
    return require(f"reading.{name}", f"Reading {path}")


def _check_size(data: Any) -> None:
    shape = tuple(map(int, data.shape))
    if max(shape, default=0) > LONGEST_AXIS or math.prod(shape) * data.dtype.itemsize > _MOST_BYTES:
        raise ValueError(
            f"it claims the shape {shape}, and the limits are {LONGEST_AXIS:,} along an axis "
            "and a petabyte in all"
        )


def _tidied(scene: Scene, data: FileArray) -> Scene:
    """Without the zeros and blanks that files write for "unknown"."""
    steps = {axis: step for axis, step in scene.steps.items() if 0 < step.size < math.inf}
    names = scene.channel_names if any(scene.channel_names) else ()
    return dataclasses.replace(scene, data=data, steps=steps, channel_names=names)
