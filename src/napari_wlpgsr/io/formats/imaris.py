"""Imaris 5.5 and later, which is HDF5 with one volume for each level, time and channel."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.lazy import PagedArray, taken
from napari_wlpgsr.io.parsing import as_colour, iso_time, number, value_range
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step

from .hdf5 import attribute_text, checked, is_hdf5, open_hdf5

_OPEN_VOLUMES = 4  # Each has a cache of chunks.


class Imaris(Format):
    """Bitplane's format, which Andor's Fusion also records in."""

    name, title, suffixes = "imaris", "Imaris", (".ims",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return is_hdf5(head) and path.suffix.lower() in self.suffixes

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        with open_hdf5(path) as file:
            names = [name for name in file if name.rstrip("0123456789") == "DataSet"]
            yield [_scene(file, name.removeprefix("DataSet")) for name in names]


def _numbered(group: Any, prefix: str) -> list[str]:
    names = (f"{prefix} {n}" for n in itertools.count())
    return list(itertools.takewhile(group.__contains__, names))


def _attributes(file: Any, name: str) -> dict[str, str]:
    found = file[name].attrs if name in file else {}
    return {key: attribute_text(value).strip() for key, value in found.items()}


def _scene(file: Any, suffix: str) -> Scene:
    root, info = file[f"DataSet{suffix}"], f"DataSetInfo{suffix}"
    image = _attributes(file, f"{info}/Image")
    groups = [root[name] for name in _numbered(root, "ResolutionLevel")]
    if not groups:
        raise ValueError("it holds no image")
    full = _level(groups[0], image)
    coarser = [_level(group, {}) for group in groups[1:]]
    sizes = dict(zip("TCZYX", full.shape, strict=True))
    absent = {i: 0 for i, axis in enumerate("TCZ") if sizes[axis] == 1}
    steps, origins = {}, {}
    for i, axis in enumerate("XYZ"):
        if extent := value_range(image.get(f"ExtMin{i}"), image.get(f"ExtMax{i}")):
            steps[axis] = Step((extent[1] - extent[0]) / sizes[axis], image.get("Unit") or "µm")
            origins[axis] = extent[0]
    clock = _attributes(file, f"{info}/TimeInfo")
    stamps = list(
        filter(None, (iso_time(clock.get(f"TimePoint{t + 1}")) for t in range(sizes["T"])))
    )
    metadata = Metadata(
        steps=steps,
        origins=origins,
        channels=tuple(
            _channel(_attributes(file, f"{info}/Channel {c}")) for c in range(sizes["C"])
        ),
        times=tuple((stamp - stamps[0]).total_seconds() for stamp in stamps),
        acquired=iso_time(image.get("RecordingDate")),
        dropped=("Imaris objects",) * ("Scene8" in file or "Scene" in file),
    )
    axes = "".join(axis for i, axis in enumerate(sizes) if i not in absent)
    levels = (level for level in coarser if level.shape[:2] == full.shape[:2])
    return Scene(taken(full, absent), axes, metadata, tuple(taken(e, absent) for e in levels))


def _level(level: Any, image: dict[str, str]) -> PagedArray:
    """One level as TCZYX, without the padding that rounds each volume up to whole chunks."""
    times = _numbered(level, "TimePoint")
    channels = _numbered(level["TimePoint 0"], "Channel")

    @functools.lru_cache(_OPEN_VOLUMES)
    def volume(t: int, c: int) -> Any:
        return checked(level[f"{times[t]}/{channels[c]}/Data"])

    own = _attributes(level, "TimePoint 0/Channel 0")
    lengths = [
        min(int(number(own.get(f"ImageSize{axis}", image.get(axis))) or padded), padded)
        for axis, padded in zip("ZYX", volume(0, 0).shape, strict=True)
    ]
    shape = (len(times), len(channels), *lengths)
    return PagedArray(shape, volume(0, 0).dtype, 3, lambda at, part: volume(*at)[part])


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
