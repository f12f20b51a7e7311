"""Opens any input file, as scenes that threads can share and a cluster's workers can reopen."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline.tiles import Region, region_shape

from .errors import BadFileError, SeveralImagesError
from .lazy import enclosing
from .limits import check_scene
from .location import Location, Url, holding_file
from .registry import reader_of
from .scene import Scene
from .tidying import tidied


class Source:
    """An open file. `fingerprint` changes when the file does."""

    def __init__(self, path: Location) -> None:
        self.path, self._lock, self._open = path, threading.Lock(), contextlib.ExitStack()
        self._place, self._reader, self._closed = path.absolute(), reader_of(path), False
        with self._explained():
            scenes = self._opened()
        self._shapes, numbers = [array.shape for array in self._arrays], itertools.count()
        companions = {file for scene in scenes for file in scene.metadata.companions}
        self.files: list[Path] = []
        if isinstance(path, Path):
            self.files = sorted({(holding_file(path) or path).resolve(), *companions})
        self.scenes = []
        for scene in scenes:
            data, *levels = (FileArray(self, next(numbers), a) for a in (scene.data, *scene.levels))
            self.scenes.append(dataclasses.replace(scene, data=data, levels=tuple(levels)))

    def _opened(self) -> list[Scene]:
        with contextlib.ExitStack() as opening:
            # Only the reader of OME-Zarr is ever given a URL.
            scenes = opening.enter_context(self._reader.open(cast(Path, self._place)))
            if not scenes:
                raise ValueError("it holds no image")
            for scene in scenes:
                check_scene(scene)
            scenes = list(map(tidied, scenes))
            self._open = opening.pop_all()
        self._arrays = [array for scene in scenes for array in (scene.data, *scene.levels)]
        return scenes

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the names, sizes and modification times of everything that it reads.

        A server tells neither, so its images are known by their address, shape and type.
        """
        if isinstance(self.path, Url):
            images = [(scene.data.shape, scene.data.dtype.name) for scene in self.scenes]
            return hashlib.sha256(ascii((str(self.path), images)).encode()).hexdigest()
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
            if not self._arrays:
                self._opened()
                if [array.shape for array in self._arrays] != self._shapes:
                    self._let_go()
                    raise ValueError("it has changed since it was opened")
            return np.asarray(self._arrays[number][region])

    def release(self) -> None:
        """Close the file, until more of it is read."""
        with self._lock:
            self._let_go()

    def _let_go(self) -> None:
        self._arrays = []
        self._open.close()

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            self._let_go()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, PermissionError, ConnectionError):
            raise
        except SeveralImagesError as error:
            error.args = (f"{self.path} cannot be read: {error}.",)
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


@functools.lru_cache(2)
def _reopened(path: Location, fingerprint: str) -> Source:
    """The fingerprint only keeps an older version of the file from being served from this cache."""
    if isinstance(path, Path) and not (path.exists() or holding_file(path)):
        raise FileNotFoundError(f"A worker cannot see {path}. Put it on a shared file system.")
    return Source(path)
