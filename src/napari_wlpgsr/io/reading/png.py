"""PNG, through imagecodecs: unlike Pillow it keeps all 16 bits of a colour image."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

import imagecodecs

from napari_wlpgsr.io.lazy import check_decodable
from napari_wlpgsr.io.scene import Scene

_AXES_BY_SAMPLES = {1: "YX", 2: "YXA", 3: "YXS", 4: "YXA"}
# Deflate packs at most 1032 bytes into one, and a byte holds at most 8 pixels.
_MOST_PIXELS_PER_BYTE = 1032 * 8


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """Read the one image. A palette is turned into its colours, and an animation into a stack."""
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
    yield [Scene(data, axes, format="png")]
