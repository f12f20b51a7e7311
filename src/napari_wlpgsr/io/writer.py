"""What every writer does, and the writing of uncompressed pixels."""

import errno
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.pipeline.tiles import Region

from .raw import write_region
from .scene import Scene


class OutputSpec(NamedTuple):
    """An output that is about to be made. Its scene is in the file's axes, and has no pixels."""

    path: Path
    scene: Scene
    record: str
    """The provenance record as JSON, or empty."""
    tile_shape: tuple[int, ...]
    notify: Notify
    """Is told what the file will lack."""
    name: str
    """What the user will know it by. `path` is only its draft."""
    in_container: bool = False
    """Whether it will be one of several images in an output."""


class Finished(NamedTuple):
    """An output that is complete. Its scene is in the file's axes, and has no pixels."""

    path: Path
    scene: Scene


class Writer:
    """An output under construction."""

    def has(self, region: Region) -> bool:
        """Whether an earlier run wrote all of this part."""
        return False

    def write(self, region: Region, block: NDArray[Any]) -> None:
        """Write one part."""
        raise NotImplementedError

    def finish(self, checkpoint: Callable[[], None]) -> None:
        """Complete the file, once every part is written. `checkpoint` may raise to cancel."""


class RawWriter(Writer):
    """Fills the pixels that start at `offset`."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self._offset, self._shape, self._dtype = path, offset, shape, np.dtype(dtype)

    def write(self, region: Region, block: NDArray[Any]) -> None:
        """Write one part."""
        block = np.ascontiguousarray(block, self._dtype)
        with self.path.open("r+b") as file:
            write_region(file, self._offset, self._shape, region, block)

    def finish(self, checkpoint: Callable[[], None]) -> None:
        """Make sure that the pixels are on the disk before the file gets its name."""
        flush_to_disk(self.path)


def flush_to_disk(path: Path) -> None:
    """Wait until the system has stored what was written to a file."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:  # Some network drives cannot be asked to.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def check_room(path: Path, needed: int) -> None:
    """Refuse an uncompressed output of so many bytes, if the disk cannot take it."""
    try:
        total, _, free = shutil.disk_usage(path.parent)
    except OSError:  # Some network drives cannot tell, and others claim to hold nothing.
        return
    if total and needed > free:
        raise OSError(
            errno.ENOSPC,
            f"The output needs {needed / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB free",
        )
