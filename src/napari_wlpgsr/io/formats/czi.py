"""Zeiss CZI, through pylibCZIrw."""

import collections
import contextlib
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.limits import MOST_PLANES
from napari_wlpgsr.io.parsing import (
    COLOURS,
    hex_colour,
    iso_time,
    number,
    numbers_by_axis,
    value_range,
)
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.tiles import Index, Region

# Blocks, views, phases, illuminations and rotations come before the usual three.
_STACK_AXES = "BVHIRTCZ"
_TYPES = {
    **{"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"},
    **{"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"},
}
_DIMENSIONS = ".//Information/Image/Dimensions"
_ATTACHMENTS_POINTER, _SEGMENT_HEADER, _ENTRY_BYTES = 104, 32 + 256, 128
_BGR = ("blue", "green", "red")


class Czi(Format):
    """Zeiss's format. A scene's mosaic tiles are put together at their recorded places."""

    name, title, suffixes = "czi", "CZI", (".czi",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"ZISR")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        with require("pylibCZIrw.czi", f"Reading {path}").open_czi(str(path)) as file:
            try:
                document, notes = fromstring(file.raw_metadata or "<ImageDocument/>"), []
            except (ParseError, RuntimeError):  # A recording that crashed has none.
                document, notes = Element("ImageDocument"), ["its metadata cannot be read"]
            stamps = _time_stamps(path)
            yield [
                _scene(file, document, index, blocks, stamps).with_notes(*notes)
                for index, blocks in _survey(file).items()
            ]


@dataclass
class _Blocks:
    """What one scene's blocks of pixels cover. The library only tells this of the whole file."""

    planes: set[tuple[int | None, ...]] = field(default_factory=set)  # Along _STACK_AXES.
    types: dict[int, str] = field(default_factory=dict)  # By channel.
    corners: set[tuple[int, int]] = field(default_factory=set)
    reductions: set[int] = field(default_factory=set)
    resampled: dict[int, str] = field(default_factory=dict)  # Channels not stored at their size.


def _survey(file: Any) -> dict[int | None, _Blocks]:
    found: list[tuple[dict[str, int], tuple[int, ...], tuple[int, int], str]] = []

    def note(_: int, block: Any) -> bool:
        box, size = block.logicalRect, block.physicalSize
        place, kind = block.coordinate.to_dict(), block.pixelType.name
        found.append((place, (box.x, box.y, box.w, box.h), (size.w, size.h), kind))
        return True

    file.enumerate_subblocks(note)
    full = {(at.get("S"), at.get("C", 0)) for at, box, size, _ in found if box[2:] == size}
    full |= {(None, channel) for _, channel in full}  # A pyramid may span all scenes.
    scenes: dict[int | None, _Blocks] = collections.defaultdict(_Blocks)
    for place, (x, y, width, height), size, kind in found:
        blocks, channel = scenes[place.get("S")], place.get("C", 0)
        if (width, height) != size and (place.get("S"), channel) in full:  # It is of a pyramid.
            blocks.reductions.add(round(width / max(size[0], 1)))
            continue
        if (width, height) != size:
            blocks.resampled[channel] = f"{size[0]} x {size[1]} pixels for {width} x {height}"
        blocks.planes.add(tuple(map(place.get, _STACK_AXES)))
        blocks.types[channel] = kind
        blocks.corners |= {(x, y), (x + width, y + height)}
    return {key: scenes[key] for key in sorted(scenes, key=lambda s: s or 0) if scenes[key].planes}


def _time_stamps(path: Path) -> tuple[float, ...]:
    """The frames' seconds in the attachment "TimeStamps", which the library does not read."""
    with path.open("rb") as file, contextlib.suppress(struct.error, OSError, ValueError):

        def unpack(layout: str, start: int) -> tuple[Any, ...]:
            file.seek(start)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (directory,) = unpack("<q", _ATTACHMENTS_POINTER)
        for entry in range(unpack("<i", directory + 32)[0] if directory else 0):
            start, kind = unpack("<12xq20x6s", directory + _SEGMENT_HEADER + entry * _ENTRY_BYTES)
            if kind == b"CZTIMS":
                (count,) = unpack("<4xi", start + _SEGMENT_HEADER)
                stamps = unpack(f"<{min(count, MOST_PLANES)}d", start + _SEGMENT_HEADER + 8)
                return tuple(stamp - stamps[0] for stamp in stamps)
    return ()


class _Pixels:
    """Reads one scene. Where colour and grey channels mix, each colour becomes a channel."""

    def __init__(self, file: Any, scene: int | None, blocks: _Blocks) -> None:
        self._file, self._scene, self.types = file, scene, blocks.types
        self._resampled = blocks.resampled
        if not set(self.types.values()) <= _TYPES.keys():
            kinds = ", ".join(sorted(set(self.types.values())))
            raise ValueError(f"its channels have the pixel types {kinds}")
        self.dtype = np.result_type(*(_TYPES[kind] for kind in self.types.values()))
        colour = {c: kind.startswith("Bgr") for c, kind in sorted(self.types.items())}
        self.is_colour = all(colour.values())
        self.channels: list[tuple[int, int]] = [
            (c, sample)
            for c in colour
            for sample in ((2, 1, 0) if colour[c] and not self.is_colour else (0,))
        ]
        found = zip(_STACK_AXES, zip(*blocks.planes, strict=True), strict=True)
        used = {axis: {i for i in indices if i is not None} for axis, indices in found}
        self._ranges = {axis: range(min(at), max(at) + 1) for axis, at in used.items() if at}
        sizes = {axis: len(indices) for axis, indices in self._ranges.items()}
        claimed = math.prod((sizes | {"C": len(colour)}).values())
        self.blanks = claimed - len(blocks.planes)
        sizes["C"] = len(self.channels)
        self.sizes = {axis: sizes[axis] for axis in _STACK_AXES if sizes.get(axis, 1) > 1}
        corners = np.array(list(blocks.corners))
        self.left, self.top = corners.min(axis=0).tolist()
        self._width, self._height = np.ptp(corners, axis=0).tolist()

    def level(self, reduction: int) -> PagedArray:
        samples = (3,) * self.is_colour
        plane = (max(self._height // reduction, 1), max(self._width // reduction, 1), *samples)
        shape = (*self.sizes.values(), *plane)
        return PagedArray(
            shape, self.dtype, len(plane), lambda at, part: self._read(at, part, reduction)
        )

    def _read(self, index: Index, region: Region, reduction: int) -> NDArray[Any]:
        rows, columns = region[:2]
        height, width = rows.stop - rows.start, columns.stop - columns.start
        corner = self.left + columns.start * reduction, self.top + rows.start * reduction
        place = dict(zip(self.sizes, index, strict=True))
        channel, sample = self.channels[own := place.pop("C", 0)]
        if channel in self._resampled:  # The library would copy it unscaled into a corner.
            raise ValueError(
                f"its channel {own} stores {self._resampled[channel]}, as raw Airyscan Fast data "
                "does. Process it in ZEN first, or choose other channels with --select C="
            )
        plane = {axis: indices[place.get(axis, 0)] for axis, indices in self._ranges.items()}
        pixels = self._file.read(
            roi=(*corner, width * reduction, height * reduction),
            plane=plane | {"C": channel},
            scene=self._scene,
            zoom=1 / reduction,
            pixel_type=self.types[channel],
        )[:height, :width]
        # The library rounds the size of a reduced image down.
        short = [(0, height - pixels.shape[0]), (0, width - pixels.shape[1]), (0, 0)]
        pixels = np.pad(pixels, short, "edge") if reduction > 1 else pixels
        return pixels[..., ::-1][..., region[2]] if self.is_colour else pixels[..., sample]


def _scene(
    file: Any, document: Element, index: int | None, blocks: _Blocks, stamps: tuple[float, ...]
) -> Scene:
    pixels = _Pixels(file, index, blocks)
    steps = {
        distance.get("Id", ""): Step((number(distance.findtext("Value")) or 0) * 1e6, "µm")
        for distance in document.findall(".//Scaling/Items/Distance")
        if distance.get("Id") in ("X", "Y", "Z")
    }
    timing = f"{_DIMENSIONS}/T/Positions"
    offsets = map(number, document.findtext(f"{timing}/List/Offsets", "").split())
    frames = pixels.sizes.get("T", 1)
    times = tuple(offset for offset in offsets if offset is not None)
    times = times or (stamps if len(stamps) == frames else ())
    has_lost_times = frames > 1 and not times and document.find(f"{timing}/BinaryList") is not None
    interval = number(document.findtext(f"{timing}/Interval/Increment")) or 0
    steps["T"] = Step(float(np.median(np.diff(times))) if len(times) > 1 else interval, "s")
    entry = document.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{index or 0}']")
    entry = Element("Scene") if entry is None else entry
    position = next(entry.iterfind("Positions/Position"), Element("Position"))
    stage = numbers_by_axis("XY", entry.findtext("CenterPosition", "").split(","))
    corner = {"X": pixels.left, "Y": pixels.top} if pixels.left or pixels.top else {}
    metadata = Metadata(
        name=entry.get("Name", ""),
        steps=steps,
        origins={a: at * ((steps[a].size if a in steps else 0) or 1) for a, at in corner.items()},
        channels=_channels(document, pixels),
        times=times,
        stage_position=numbers_by_axis("XYZ", map(position.get, "XYZ")) | stage,
        acquired=iso_time(document.findtext(".//Information/Image/AcquisitionDateAndTime")),
        dropped=("time stamps",) * has_lost_times,
        notes=(f"{pixels.blanks} of its planes were never recorded, and stay blank",)
        * (pixels.blanks > 0),
    )
    axes = "".join(pixels.sizes) + "YX" + "S" * pixels.is_colour
    # Small blocks at the edge give inexact reductions, so those under 1.5 times apart are one.
    reductions = [1]
    for reduction in sorted(blocks.reductions):
        reductions += [reduction] * (reduction > 1.5 * reductions[-1])
    return Scene(pixels.level(1), axes, metadata, tuple(map(pixels.level, reductions[1:])))


def _channels(document: Element, pixels: _Pixels) -> tuple[Channel, ...]:
    listed = document.findall(f"{_DIMENSIONS}/Channels/Channel")
    displays = {
        setting.get("Id"): setting for setting in document.iterfind(".//DisplaySetting/*/Channel")
    }
    # A subset of a file may keep its channels' numbers, and list only those channels.
    numbers = sorted(pixels.types) if len(listed) == len(pixels.types) else range(len(listed))
    entries = dict(zip(numbers, listed, strict=True))
    channels = []
    for index, sample in pixels.channels:
        entry, kind = entries.get(index, Element("Channel")), pixels.types[index]
        display, name = displays.get(entry.get("Id"), Element("Channel")), entry.get("Name", "")
        if kind.startswith("Bgr"):
            part = Channel(f"{name} {_BGR[sample]}".strip(), COLOURS[_BGR[sample]])
            channels.append(Channel(name) if pixels.is_colour else part)
            continue
        full = {"Gray8": 255, "Gray16": 65535}.get(kind, 0)
        shown = ((number(display.findtext(key)) or 0) * full for key in ("Low", "High"))
        excitation, emission = (
            number(entry.findtext(f"{key}Wavelength")) or None for key in ("Excitation", "Emission")
        )
        colour = hex_colour(display.findtext("Color") or entry.findtext("Color"))
        channels.append(Channel(name, colour, value_range(*shown), excitation, emission))
    return tuple(channels)
