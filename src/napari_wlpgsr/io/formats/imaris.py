"""Imaris 5.5 and later, which is HDF5 with one volume for each level, time and channel."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.parsing import as_colour, iso_time, number, value_range
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.subset import without_single_axes

from .hdf5.completeness import blank_notes, find_stored, gap_notes
from .hdf5.storage import attribute_text, follow, is_hdf5, open_hdf5, volume_series


class Imaris(Format):
    """Bitplane's format, which Andor's Fusion also records in."""

    name, title, suffixes = "imaris", "Imaris", (".ims",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return path.suffix.lower() in self.suffixes and is_hdf5(path)

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        with open_hdf5(path) as file:
            names = [name for name in file if name.rstrip("0123456789") == "DataSet"]
            yield [_scene(file, name.removeprefix("DataSet")) for name in names]


def _numbered(group: Any, prefix: str) -> list[int]:
    names = (re.fullmatch(rf"{prefix} (\d+)", str(name)) for name in group)
    return sorted(int(name[1]) for name in names if name)


def _attributes(file: Any, name: str) -> dict[str, str]:
    found = {} if (node := follow(file, name)) is None else node.attrs
    return {key: attribute_text(value).strip() for key, value in found.items()}


def _scene(file: Any, suffix: str) -> Scene:
    root, info = file[f"DataSet{suffix}"], f"DataSetInfo{suffix}"
    image = _attributes(file, f"{info}/Image")
    groups = [follow(root, f"ResolutionLevel {n}") for n in _numbered(root, "ResolutionLevel")]
    if not groups:
        raise ValueError("it holds no image")
    full = _level(groups[0], image)
    coarser = [_level(group, {}) for group in groups[1:]]
    sizes = dict(zip("TCZYX", full.shape, strict=True))
    steps, origins = {}, {}
    for i, axis in enumerate("XYZ"):
        if extent := value_range(image.get(f"ExtMin{i}"), image.get(f"ExtMax{i}")):
            steps[axis] = Step((extent[1] - extent[0]) / sizes[axis], image.get("Unit") or "µm")
            origins[axis] = extent[0]
    times, companions, shares = _numbered(groups[0], "TimePoint"), set[Path](), []
    for time, channel in np.ndindex(full.shape[:2]):
        files, share = find_stored(_volume(groups[0], times[time], channel))
        companions |= files
        shares.append(float(share > 0))  # Its padding need not be written.
    clock = _attributes(file, f"{info}/TimeInfo")
    stamps = list(filter(None, (iso_time(clock.get(f"TimePoint{t + 1}")) for t in times)))
    metadata = Metadata(
        steps=steps,
        origins=origins,
        channels=tuple(
            _channel(_attributes(file, f"{info}/Channel {c}")) for c in range(sizes["C"])
        ),
        times=tuple((stamp - stamps[0]).total_seconds() for stamp in stamps),
        acquired=iso_time(image.get("RecordingDate")),
        dropped=("Imaris objects",) * ("Scene8" in file or "Scene" in file),
        companions=tuple(companions),
        notes=blank_notes(shares) + gap_notes(times, "time points"),
    )
    levels = (level for level in coarser if level.shape[:2] == full.shape[:2])
    return without_single_axes(Scene(full, "TCZYX", metadata, tuple(levels)))


def _level(level: Any, image: dict[str, str]) -> PagedArray:
    """One level as TCZYX, without the padding that rounds each volume up to whole chunks."""
    times = _numbered(level, "TimePoint")
    first, start = _volume(level, times[0], 0), f"TimePoint {times[0]}"
    channels, own = _numbered(level[start], "Channel"), _attributes(level, f"{start}/Channel 0")
    lengths = [
        min(int(number(own.get(f"ImageSize{axis}", image.get(axis))) or padded), padded)
        for axis, padded in zip("ZYX", first.shape, strict=True)
    ]
    shape = (len(times), len(channels), *lengths)
    return volume_series(shape, first.dtype, lambda t, c: _volume(level, times[t], c))


def _volume(level: Any, time: int, channel: int) -> Any:
    if (found := follow(level, f"TimePoint {time}/Channel {channel}/Data")) is None:
        raise ValueError(f"it lacks channel {channel} of time point {time}")
    return found


def _channel(given: dict[str, str]) -> Channel:
    colour = [part for part in map(number, given.get("Color", "").split()) if part is not None]
    limits = given.get("ColorRange", "").split()
    name = given.get("Name", "")
    excitation, emission = (
        number(given.get(f"LSM{kind}Wavelength", "").removesuffix("nm")) or None
        for kind in ("Excitation", "Emission")
    )
    return Channel(
        "" if name == "(name not specified)" else name,
        as_colour(colour, full=1) if len(colour) == 3 else None,
        value_range(*limits) if len(limits) == 2 else None,
        excitation,
        emission,
    )
