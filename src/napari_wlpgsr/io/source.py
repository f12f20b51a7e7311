"""Opens any input file, as scenes that threads can share and a cluster's workers can reopen."""

import contextlib
import dataclasses
import functools
import hashlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline.tiles import Region, region_shape

from .errors import BadFileError
from .lazy import enclosing
from .limits import check_scene
from .registry import reader_of
from .tidying import tidied


class Source:
    """An open file. `fingerprint` changes when the file does."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock, self._open = path, threading.Lock(), contextlib.ExitStack()
        self._closed = False
        reader = reader_of(path)
        with self._explained(), contextlib.ExitStack() as opening:
            scenes = opening.enter_context(reader.open(path.absolute()))
            if not scenes:
                raise ValueError("it holds no image")
            for scene in scenes:
                check_scene(scene)
            scenes = list(map(tidied, scenes))
            self._open = opening.pop_all()
        self._arrays: list[Any] = []
        companions = {file for scene in scenes for file in scene.metadata.companions}
        self.files = sorted({_holder(path).resolve(), *companions})
        self.scenes = [
            dataclasses.replace(
                scene, data=self._shared(scene.data), levels=tuple(map(self._shared, scene.levels))
            )
            for scene in scenes
        ]

    def _shared(self, array: Any) -> "FileArray":
        self._arrays.append(array)
        return FileArray(self, len(self._arrays) - 1, array)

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

    def diagnostics(self, *, axes_given: bool = False) -> list[Diagnostic]:
        """What is missing from the file, and where its axes are in doubt."""
        notes = [note for scene in self.scenes for note in scene.metadata.notes]
        if not axes_given:
            notes += filter(None, (scene.metadata.axes_note for scene in self.scenes))
        return [
            Diagnostic(f"{self.path}: {note}.", file=self.path) for note in dict.fromkeys(notes)
        ]

    def read(self, number: int, region: Region) -> NDArray[Any]:
        """Part of one scene, or of one of its levels."""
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
            raise BadFileError(f"{self.path} cannot be read: {reason}.") from error
        except Exception as error:  # Decoders raise many types on damaged data.
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise BadFileError(f"{self.path} cannot be read: {reason}.") from error


class FileArray:
    """One scene's pixels. Only its path is pickled, and a worker opens the file for itself."""

    def __init__(self, source: Source, number: int, like: Any) -> None:
        self.shape, self.dtype = tuple(map(int, like.shape)), np.dtype(like.dtype).newbyteorder("=")
        self._source: Source | None = source
        self._number, self._path, self._fingerprint = number, source.path.absolute(), ""

    def __getitem__(self, key: Any) -> NDArray[Any]:
        region, picks = enclosing(key, self.shape)
        if not all(region_shape(region)):
            return np.empty(region_shape(region), self.dtype)[picks]
        source = self._source or _reopened(self._path, self._fingerprint)
        return source.read(self._number, region).astype(self.dtype, copy=False)[picks]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __getstate__(self) -> dict[str, Any]:
        fingerprint = self._source.fingerprint if self._source else self._fingerprint
        return {**self.__dict__, "_source": None, "_fingerprint": fingerprint}


def _holder(path: Path) -> Path:
    """The path itself, or the file that it leads into."""
    return next((place for place in (path, *path.parents) if place.exists()), path)


@functools.lru_cache(2)
def _reopened(path: Path, fingerprint: str) -> Source:
    """The fingerprint only keeps an older version of the file from being served from this cache."""
    if not (path.exists() or _holder(path).is_file()):
        raise FileNotFoundError(f"A worker cannot see {path}. Put it on a shared file system.")
    return Source(path)
