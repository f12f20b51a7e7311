"""Nikon ND2, through the nd2 package."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import CACHED_BYTES, PagedArray
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.pipeline.tiles import Index, Region


class _Frames:
    """Reads frames by their index along the file's loops."""

    def __init__(self, file: Any) -> None:
        self.file, self._mapped_bytes = file, 0
        self.loops = {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}
        self.sizes = {axis: file.sizes.get(axis, 1) for axis in "CYXS"}
        self.sizes = {axis: n for axis, n in self.sizes.items() if n > 1 or axis in "YX"}

    def number(self, place: dict[str, int]) -> int:
        number = 0
        for axis, length in self.loops.items():
            number = number * length + place.get(axis, 0)
        return number

    def read(self, position: int, index: Index, region: Region) -> NDArray[Any]:
        if self._mapped_bytes > CACHED_BYTES:  # Pages that were read count as memory until then.
            self.file.close()
            self.file.open()
            self._mapped_bytes = 0
        place = dict(zip((axis for axis in self.loops if axis != "P"), index, strict=True))
        frame = self.file.read_frame(self.number({**place, "P": position}))
        self._mapped_bytes += frame.nbytes
        return frame.reshape(tuple(self.sizes.values()))[region].copy()


class Nd2(Format):
    """Nikon's format."""

    name, title, suffixes = "nd2", "ND2", (".nd2",)

    def recognises(self, path: Path, head: bytes) -> bool:
        old = head[4:8] == b"jP  " and path.suffix.lower() == ".nd2"
        return old or head.startswith(b"\xda\xce\xbe\x0a")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        """Each stage position is a scene."""
        with require("nd2", f"Reading {path}").ND2File(path) as file:
            frames = _Frames(file)
            sizes = {axis: n for axis, n in (frames.loops | frames.sizes).items() if axis != "P"}
            axes, shape = "".join(sizes).replace("U", UNNAMED), tuple(sizes.values())
            channels = getattr(file.metadata, "channels", None) or []
            names, steps = tuple(each.channel.name for each in channels), _steps(frames, channels)
            points = [p for loop in file.experiment for p in getattr(loop.parameters, "points", [])]
            # nd2 gives zeros for a frame that is not there, and has no public way to tell.
            found = getattr(file._rdr, "_frame_offsets", None)
            blanks = (
                sum(n not in found for n in range(math.prod(frames.loops.values()))) if found else 0
            )
            notes = (f"{blanks} of its frames were never recorded, and stay blank",) * bool(blanks)
            yield [
                Scene(
                    PagedArray(
                        shape, file.dtype, len(frames.sizes), partial(frames.read, position)
                    ),
                    axes,
                    Metadata(
                        steps=steps,
                        channels=tuple(map(Channel, names)),
                        notes=notes,
                        name=points[position].name or "" if position < len(points) else "",
                    ),
                )
                for position in range(frames.loops.get("P", 1))
            ]


def _steps(frames: _Frames, channels: list[Any]) -> dict[str, Step]:
    calibrated = channels[0].volume.axesCalibrated if channels else (True, True, True)
    steps = {
        axis: Step(size, "µm")
        for axis, size, known in zip("XYZ", frames.file.voxel_size(), calibrated, strict=True)
        if known and axis in frames.loops | frames.sizes
    }
    if "T" not in frames.loops:
        return steps
    # The interval that was set is often 0, for "as fast as possible", so time stamps come first.
    count = min(frames.loops["T"], 16)
    try:
        stamps: list[Any] = [
            frames.file.frame_metadata(frames.number({"T": t})) for t in range(count)
        ]
        period = float(
            np.median(np.diff([each.channels[0].time.relativeTimeMs for each in stamps]))
        )
    except (AttributeError, IndexError, KeyError):  # Old files have none.
        period = max(getattr(loop.parameters, "periodMs", 0) for loop in frames.file.experiment)
    return {**steps, "T": Step(period / 1000, "s")}
