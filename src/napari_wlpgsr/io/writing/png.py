"""Writes PNG, through imagecodecs."""

import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.placement import Placement, UnfitError, as_it_is
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.pipeline.tiles import Region

_END_OF_HEADER = 33  # The signature and the IHDR chunk.
_COMMENT = b"tEXtComment\0"


def place(scene: Scene, name: str) -> Placement:
    """PNG holds one plane."""
    axes, shape, dtype = scene.axes, scene.data.shape, scene.data.dtype
    if not (len(axes) == 2 or (len(axes) == 3 and axes[2] in "SAC" and shape[2] <= 4)):
        raise UnfitError(f"PNG holds one plane, not shape {shape}")
    if dtype not in (np.uint8, np.uint16):
        raise UnfitError(f"PNG holds uint8 or uint16, not {dtype}")
    return as_it_is(scene)


class _PngWriter(Writer):
    def __init__(self, spec: OutputSpec) -> None:
        self._spec, self._pixels = spec, np.array(spec.scene.data, order="C")

    def write(self, region: Region, block: NDArray[Any]) -> None:
        self._pixels[region] = block

    def finish(self, checkpoint: Callable[[], None]) -> None:
        encoded = bytes(imagecodecs.png_encode(self._pixels))
        chunk = _COMMENT + self._spec.record.encode("ascii")
        framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        content = encoded[:_END_OF_HEADER] + framed + encoded[_END_OF_HEADER:]
        self._spec.path.write_bytes(content)


def create(spec: OutputSpec, name: str) -> Writer:
    """The record goes into the Comment."""
    return _PngWriter(spec)


def read_record(path: Path) -> str:
    """The Comment, where we would have put it."""
    content = path.read_bytes()[_END_OF_HEADER:]
    return content[4 : 8 + struct.unpack_from(">I", content)[0]].removeprefix(_COMMENT).decode()
