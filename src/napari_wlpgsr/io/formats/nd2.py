"""Nikon ND2, through the nd2 package."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import CACHED_BYTES, PagedArray
from napari_wlpgsr.io.parsing import MALFORMED, as_colour, number, numbers_by_axis
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Plane, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.pipeline.tiles import Index, Region

_JULIAN_DAY_OF_1970 = 2440587.5


class Nd2(Format):
    """Nikon's format. Each stage position is a scene."""

    name, title, suffixes = "nd2", "ND2", (".nd2",)

    def recognises(self, path: Path, head: bytes) -> bool:
        old = head[4:8] == b"jP  " and path.suffix.lower() == ".nd2"
        return old or head.startswith(b"\xda\xce\xbe\x0a")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        with require("nd2", f"Reading {path}").ND2File(path) as file:
            frames = _Frames(file)
            notes, events = _blank_notes(frames), _events(file)
            yield [
                _scene(frames, position, events).with_notes(*notes)
                for position in range(frames.loops.get("P", 1))
            ]


class _Frames:
    """Reads frames by their index along the file's loops."""

    def __init__(self, file: Any) -> None:
        self.file, self._mapped_bytes = file, 0
        self.loops = {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}
        self.sizes = {axis: file.sizes.get(axis, 1) for axis in "CYXS"}
        self.sizes = {axis: n for axis, n in self.sizes.items() if n > 1 or axis in "YX"}
        # Colours are stored as blue, green, red. Old files hold JPEG 2000, which is RGB.
        count = self.sizes.get("S", 1)
        self._rgb = [2, 1, 0, 3][:count] if count in (3, 4) and not file.is_legacy else None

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
        rows = region[list(self.sizes).index("Y")]
        self._mapped_bytes += frame.nbytes * (rows.stop - rows.start) // self.sizes["Y"]
        frame = frame.reshape(tuple(self.sizes.values()))
        if self._rgb:
            return frame[region[:-1]][..., self._rgb[region[-1]]]
        return frame[region].copy()


def _blank_notes(frames: _Frames) -> tuple[str, ...]:
    """nd2 gives zeros for a frame that is not there, and has no public way to tell.

    If a release of it renames what we look at, only this warning is lost.
    """
    try:
        found = set(frames.file._rdr._frame_offsets)
    except MALFORMED:
        return ()
    blanks = sum(n not in found for n in range(math.prod(frames.loops.values())))
    return (f"{blanks} of its frames were never recorded, and stay blank",) * bool(blanks)


def _events(file: Any) -> dict[int, dict[str, Any]]:
    """What was logged with each frame, by its number."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nd2 warns of each kind of log that a file lacks.
            return {row["Index"]: row for row in file.events() if "Index" in row}
    except MALFORMED:
        return {}


def _scene(frames: _Frames, position: int, events: dict[int, dict[str, Any]]) -> Scene:
    file = frames.file
    sizes = {axis: n for axis, n in (frames.loops | frames.sizes).items() if axis != "P"}
    channels = getattr(file.metadata, "channels", None) or []
    calibrated = channels[0].volume.axesCalibrated if channels else (True, True, True)
    steps = {
        axis: Step(size, "µm")
        for axis, size, known in zip("XYZ", file.voxel_size(), calibrated, strict=True)
        if known and axis in sizes
    }
    planes = _planes(frames, position, events)
    times = tuple(p.time for p in planes if not (p.z or p.c) and p.time is not None)
    # The interval that was set is often 0, for "as fast as possible", so time stamps come first.
    if "T" in sizes:
        period = max(getattr(loop.parameters, "periodMs", 0) for loop in file.experiment) / 1000
        steps["T"] = Step(float(np.median(np.diff(times))) if len(times) > 1 else period, "s")
    points = [p for loop in file.experiment for p in getattr(loop.parameters, "points", [])]
    stage, acquired = _start(frames, position)
    metadata = Metadata(
        name=points[position].name or "" if position < len(points) else "",
        steps=steps,
        channels=tuple(_channel(entry.channel, "S" in sizes) for entry in channels),
        times=times,
        planes=planes,
        stage_position=stage,
        acquired=acquired,
    )
    read = partial(frames.read, position)
    data = PagedArray(tuple(sizes.values()), file.dtype, len(frames.sizes), read)
    return Scene(data, "".join(sizes).replace("U", UNNAMED), metadata)


def _channel(given: Any, is_colour: bool) -> Channel:
    if is_colour:  # nd2 makes up wavelengths for a colour camera.
        return Channel(given.name)
    return Channel(
        given.name,
        as_colour(given.color),
        excitation_nm=given.excitationLambdaNm or None,
        emission_nm=given.emissionLambdaNm or None,
    )


def _planes(frames: _Frames, position: int, events: dict[int, dict[str, Any]]) -> tuple[Plane, ...]:
    planes = []
    for t, z in np.ndindex(frames.loops.get("T", 1), frames.loops.get("Z", 1)) if events else ():
        row = events.get(frames.number({"T": t, "Z": z, "P": position}), {})
        place = [number(row.get(f"{axis} Coord [µm]")) for axis in "XY"]
        time = number(row.get("Time [s]"))
        planes += [Plane(t, z, c, time, None, *place) for c in range(frames.sizes.get("C", 1))]
    return tuple(planes)


def _start(frames: _Frames, position: int) -> tuple[dict[str, float], datetime | None]:
    """Where and when the first frame was taken. Old files do not say."""
    try:
        first = frames.file.frame_metadata(frames.number({"P": position})).channels[0]
        days = first.time.absoluteJulianDayNumber - _JULIAN_DAY_OF_1970
        acquired = datetime.fromtimestamp(0, UTC) + timedelta(days) if days > 0 else None
        return numbers_by_axis("XYZ", first.position.stagePositionUm), acquired
    except MALFORMED:
        return {}, None
