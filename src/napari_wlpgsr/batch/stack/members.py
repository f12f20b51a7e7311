"""One file of a recording: what it holds, and how its pixels are read."""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.errors import BadFileError
from napari_wlpgsr.io.formats.tiff.single import open_pages
from napari_wlpgsr.io.raw import read_region
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.tiles import Region

# A large block is slow to open and is read by many tiles, so the last few stay open.
_MOST_IDLE_FILES = 4


class Member(NamedTuple):
    """A file's description. It holds no handle, since there may be a hundred thousand."""

    path: str
    shape: tuple[int, ...]
    block_axis: int | None
    """Its own axis along the recording, unless it is a single step of that."""
    alone: bool
    """Whether the OME-TIFF set that it belongs to is ignored."""
    plain: tuple[int, str] | None = None
    """The offset and type of its pixels, if they can be read without parsing the file."""

    @property
    def length(self) -> int:
        """Its share of the recording's length."""
        return 1 if self.block_axis is None else self.shape[self.block_axis]


@contextlib.contextmanager
def opened(path: Path, alone: bool) -> Iterator[list[Scene]]:
    """A file's scenes. Whatever goes wrong with it is a `BadFileError` that names it."""
    with contextlib.ExitStack() as stack:
        if alone:
            with _explained(path):
                scenes = stack.enter_context(open_pages(path))
        else:
            scenes = stack.enter_context(Source(path)).scenes
        yield scenes


class MemberReader:
    """Reads members from any thread, with few files open."""

    def __init__(self) -> None:
        self._idle: dict[str, tuple[contextlib.ExitStack, Any]] = {}
        self._lock = threading.Lock()
        weakref.finalize(self, _close_all, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return MemberReader, ()

    def read(self, member: Member, region: Region) -> NDArray[Any]:
        """Part of a file, in its own axes."""
        path = Path(member.path)
        if not path.exists():
            raise FileNotFoundError(
                f"{path} has disappeared, or a cluster worker cannot see it. Workers need a "
                "shared file system."
            )
        if member.plain:
            offset, dtype = member.plain
            with _explained(path), path.open("rb") as file:
                return read_region(file, offset, member.shape, dtype, region)
        with self._borrowed(member) as pixels, _explained(path):
            return np.asarray(pixels[region])

    def close(self) -> None:
        """Close the files that are open."""
        with self._lock:
            _close_all(self._idle)

    @contextlib.contextmanager
    def _borrowed(self, member: Member) -> Iterator[Any]:
        with self._lock:
            handle, pixels = self._idle.pop(member.path, (contextlib.ExitStack(), None))
        with handle:
            if pixels is None:
                pixels = handle.enter_context(opened(Path(member.path), member.alone))[0].data
            yield pixels
            with self._lock:
                if member.path not in self._idle:
                    self._idle[member.path] = handle.pop_all(), pixels
                if len(self._idle) > _MOST_IDLE_FILES:
                    self._idle.pop(next(iter(self._idle)))[0].close()


def _close_all(idle: dict[str, tuple[contextlib.ExitStack, Any]]) -> None:
    while idle:
        idle.popitem()[1][0].close()


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (BadFileError, OSError):
        raise
    except Exception as error:  # Decoders raise many types on damaged data.
        raise BadFileError(f"{path} cannot be read: {error}.") from error
