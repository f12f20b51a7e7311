"""PNG, through imagecodecs: unlike Pillow it keeps all 16 bits of a colour image."""

import struct
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from .scene import Scene

_AXES_BY_SAMPLES = {1: "YX", 2: "YXA", 3: "YXS", 4: "YXA"}
_END_OF_HEADER = 33  # The signature and the IHDR chunk.


def read_png(path: Path) -> list[Scene]:
    """Read the one image. A palette is turned into its colours, and an animation into a stack."""
    content = path.read_bytes()
    data = imagecodecs.png_decode(content)
    axes = _AXES_BY_SAMPLES[data.shape[2] if data.ndim == 3 else 1]
    if b"acTL" in content[: content.find(b"IDAT")]:
        frames = imagecodecs.apng_decode(content)
        if frames.ndim > data.ndim:
            return [Scene(frames, "T" + axes)]
    return [Scene(data, axes)]


def png_problem(axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> str | None:
    """Why PNG cannot hold such a result, if it cannot."""
    if not (len(axes) == 2 or (len(axes) == 3 and axes[2] in "SAC" and shape[2] <= 4)):
        return f"PNG holds one plane, not shape {shape}"
    return None if dtype in (np.uint8, np.uint16) else f"PNG holds uint8 or uint16, not {dtype}"


def write_png(path: Path, scene: Scene, record: str) -> None:
    """Write the image, with `record` in its Comment."""
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(scene.data)))
    chunk = b"tEXtComment\0" + record.encode("ascii")
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    path.write_bytes(encoded[:_END_OF_HEADER] + framed + encoded[_END_OF_HEADER:])
