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
from napari_wlpgsr.io.limits import check_decodable
from napari_wlpgsr.io.losses import Fact, report_losses
from napari_wlpgsr.io.placement import Placement, as_it_is
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.record import parsed_record
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.io.units import FINEST_PRINT_MICRONS, base_factor
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.pipeline.tiles import Region

_AXES_BY_SAMPLES = {1: "YX", 2: "YXA", 3: "YXS", 4: "YXA"}
# Deflate packs at most 1032 bytes into one, and a byte holds at most 8 pixels.
_MOST_PIXELS_PER_BYTE = 1032 * 8
_END_OF_HEADER = 33  # The signature and the IHDR chunk.
_COMMENT = b"Comment\0"
# The chunks that go from one PNG to the next, and what losing one would be called.
_CARRIED = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    b"iCCP": "colour profile",
    b"eXIf": "Exif tags (it may look rotated)",
    **dict.fromkeys((b"gAMA", b"cHRM", b"sRGB"), ""),
}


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
        chunks = list(_chunks(content))
        if animation := dict(chunks).get(b"acTL"):
            check_decodable(data.nbytes * struct.unpack_from(">I", animation)[0])
            frames = imagecodecs.apng_decode(content)
            if frames.ndim > data.ndim:
                data, axes = frames, "T" + axes
        yield [Scene(data, axes, _metadata(chunks))]

    def place(self, scene: Scene) -> Placement:
        axes, shape, dtype = scene.axes, scene.data.shape, scene.data.dtype
        if not (len(axes) == 2 or (len(axes) == 3 and axes[2] in "SAC" and shape[2] <= 4)):
            raise UnfitError(f"PNG holds one plane, not shape {shape}")
        if dtype not in (np.uint8, np.uint16):
            raise UnfitError(f"PNG holds uint8 or uint16, not {dtype}")
        return as_it_is(scene)

    def create(self, spec: OutputSpec) -> Writer:
        """The record goes into the Comment."""
        known = spec.scene.metadata
        native = known.format == self.name
        chunks = list(known.native.get("chunks", ())) if native else []
        # Readers keep the last of two comments, so ours comes last.
        chunks += [(b"tEXt", _COMMENT + spec.record.encode("ascii"))] * bool(spec.record)
        per_metre = [
            round(1e6 / (known.steps[axis].size * factor))
            for axis in spec.scene.axes[1::-1]
            if (factor := base_factor(known.steps.get(axis), axis))
        ]
        sized = len(per_metre) == 2 and all(0 < count < 2**31 for count in per_metre)
        if sized:
            chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
        report_losses(spec, self.title, [Fact.PIXEL_SIZE] * sized, native=native)
        return _PngWriter(spec, chunks)

    def read_records(self, path: Path) -> list[Any]:
        return [_metadata(list(_chunks(path.read_bytes()))).record]


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and content of each chunk that holds no pixels."""
    start = 8
    while start + 8 <= len(content):
        length, name = struct.unpack_from(">I4s", content, start)
        if name == b"IEND":
            return
        if name not in (b"IDAT", b"fdAT"):
            yield name, content[start + 8 : start + 8 + length]
        start += length + 12


def _record(body: bytes) -> dict[str, Any] | None:
    return parsed_record(body[len(_COMMENT) :]) if body.startswith(_COMMENT) else None


def _metadata(chunks: list[tuple[bytes, bytes]]) -> Metadata:
    steps = {}
    if len(density := dict(chunks).get(b"pHYs", b"")) == 9:
        *per_metre, is_metric = struct.unpack(">IIB", density)
        if is_metric and min(per_metre) > 1e6 / FINEST_PRINT_MICRONS:
            steps = {axis: Step(1e6 / n, "µm") for axis, n in zip("XY", per_metre, strict=True)}
    carried = [(name, body) for name, body in chunks if name in _CARRIED and not _record(body)]
    return Metadata(
        steps=steps,
        record=next(filter(None, (_record(body) for _, body in chunks)), None),
        format="png",
        native={"chunks": carried},
        native_content=tuple(filter(None, dict.fromkeys(_CARRIED[name] for name, _ in carried))),
    )


class _PngWriter(Writer):
    def __init__(self, spec: OutputSpec, chunks: list[tuple[bytes, bytes]]) -> None:
        self._path, self._chunks = spec.path, chunks
        self._pixels = np.array(spec.scene.data, order="C")

    def write(self, region: Region, block: NDArray[Any]) -> None:
        self._pixels[region] = block

    def finish(self, checkpoint: Callable[[], None]) -> None:
        import imagecodecs

        encoded = bytes(imagecodecs.png_encode(self._pixels))
        framed = b"".join(
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
            for name, body in self._chunks
        )
        self._path.write_bytes(encoded[:_END_OF_HEADER] + framed + encoded[_END_OF_HEADER:])
