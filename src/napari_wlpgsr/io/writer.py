"""What every writer does, and the writing of uncompressed pixels."""

import errno
import math
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.tiles import Region

from .scene import Scene


class OutputSpec(NamedTuple):
    """An output that is about to be made. Its scene is in the file's axes, and has no pixels."""

    path: Path
    scene: Scene
    record: str
    tile_shape: tuple[int, ...]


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
    """Fills the pixels that start at `offset`. A memory map would crash on a full disk."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self._offset, self._shape, self._dtype = path, offset, shape, np.dtype(dtype)

    def write(self, region: Region, block: NDArray[Any]) -> None:
        """Write each contiguous run of a part."""
        block = np.ascontiguousarray(block, self._dtype)
        cut = max((i for i, n in enumerate(self._shape) if block.shape[i] != n), default=0)
        strides = [math.prod(self._shape[i + 1 :]) * block.itemsize for i in range(block.ndim)]
        corner = self._offset + sum(p.start * s for p, s in zip(region, strides, strict=True))
        with self.path.open("r+b") as file:
            for index in np.ndindex(block.shape[:cut]):
                file.seek(corner + sum(i * s for i, s in zip(index, strides, strict=False)))
                file.write(block[index].data)

    def finish(self, checkpoint: Callable[[], None]) -> None:
        """Make sure that the pixels are on the disk before the file gets its name."""
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())


def check_room(spec: OutputSpec) -> None:
    """Refuse an uncompressed output that the disk cannot take."""
    needed, free = spec.scene.data.nbytes, shutil.disk_usage(spec.path.parent).free
    if needed > free:
        raise OSError(
            errno.ENOSPC,
            f"{spec.path.name} needs {needed / 1e6:,.0f} MB, and its disk has "
            f"{free / 1e6:,.0f} MB free",
        )
