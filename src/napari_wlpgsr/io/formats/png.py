"""PNG, through imagecodecs: unlike Pillow it keeps all 16 bits of a colour image."""

import contextlib
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.lazy import check_decodable
from napari_wlpgsr.io.placement import Placement, as_it_is
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.pipeline.tiles import Region

_AXES_BY_SAMPLES = {1: "YX", 2: "YXA", 3: "YXS", 4: "YXA"}
# Deflate packs at most 1032 bytes into one, and a byte holds at most 8 pixels.
_MOST_PIXELS_PER_BYTE = 1032 * 8


_END_OF_HEADER = 33  # The signature and the IHDR chunk.
_COMMENT = b"tEXtComment\0"


class Png(WritableFormat):
    """One plane, which is read and written whole."""

    name, title, suffixes = "png", "PNG", (".png",)
    adds_to_napari = holds_floats = False

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x89PNG")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        """A palette is turned into its colours, and an animation into a stack."""
        import imagecodecs

        content = path.read_bytes()
        columns, rows = struct.unpack_from(">II", content, 16)
        if rows * columns > _MOST_PIXELS_PER_BYTE * len(content):
            raise ValueError(f"it claims {rows} x {columns} pixels, far more than it can hold")
        check_decodable(rows * columns)
        data = imagecodecs.png_decode(content)
        axes = _AXES_BY_SAMPLES[data.shape[2] if data.ndim == 3 else 1]
        if (animation := content.find(b"acTL", 0, content.find(b"IDAT"))) >= 0:
            check_decodable(data.nbytes * struct.unpack_from(">I", content, animation + 4)[0])
            frames = imagecodecs.apng_decode(content)
            if frames.ndim > data.ndim:
                data, axes = frames, "T" + axes
        yield [Scene(data, axes, Metadata(format="png"))]

    def place(self, scene: Scene) -> Placement:
        """PNG holds one plane."""
        axes, shape, dtype = scene.axes, scene.data.shape, scene.data.dtype
        if not (len(axes) == 2 or (len(axes) == 3 and axes[2] in "SAC" and shape[2] <= 4)):
            raise UnfitError(f"PNG holds one plane, not shape {shape}")
        if dtype not in (np.uint8, np.uint16):
            raise UnfitError(f"PNG holds uint8 or uint16, not {dtype}")
        return as_it_is(scene)

    def create(self, spec: OutputSpec) -> Writer:
        """The record goes into the Comment."""
        return _PngWriter(spec)

    def read_record(self, path: Path) -> str:
        """The Comment, where we would have put it."""
        content = path.read_bytes()[_END_OF_HEADER:]
        return content[4 : 8 + struct.unpack_from(">I", content)[0]].removeprefix(_COMMENT).decode()


class _PngWriter(Writer):
    def __init__(self, spec: OutputSpec) -> None:
        self._spec, self._pixels = spec, np.array(spec.scene.data, order="C")

    def write(self, region: Region, block: NDArray[Any]) -> None:
        self._pixels[region] = block

    def finish(self, checkpoint: Callable[[], None]) -> None:
        import imagecodecs

        encoded = bytes(imagecodecs.png_encode(self._pixels))
        chunk = _COMMENT + self._spec.record.encode("ascii")
        framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        content = encoded[:_END_OF_HEADER] + framed + encoded[_END_OF_HEADER:]
        self._spec.path.write_bytes(content)
