"""Zeiss CZI, through pylibCZIrw."""

import collections
import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import PagedArray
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
            yield [
                _scene(file, document, index, blocks).with_notes(*notes)
                for index, blocks in _survey(file).items()
            ]


@dataclass
class _Blocks:
    """What one scene's blocks of pixels cover. The library only tells this of the whole file."""

    planes: set[tuple[int | None, ...]] = field(default_factory=set)  # Along _STACK_AXES.
    types: dict[int, str] = field(default_factory=dict)  # By channel.
    corners: set[tuple[int, int]] = field(default_factory=set)
    reductions: set[int] = field(default_factory=set)


def _survey(file: Any) -> dict[int | None, _Blocks]:
    scenes: dict[int | None, _Blocks] = collections.defaultdict(_Blocks)

    def note(_: int, block: Any) -> bool:
        place, box = block.coordinate.to_dict(), block.logicalRect
        blocks = scenes[place.get("S")]
        if (reduction := round(box.w / max(block.physicalSize.w, 1))) > 1:
            blocks.reductions.add(reduction)
        else:
            blocks.planes.add(tuple(map(place.get, _STACK_AXES)))
            blocks.types[place.get("C", 0)] = block.pixelType.name
            blocks.corners |= {(box.x, box.y), (box.x + box.w, box.y + box.h)}
        return True

    file.enumerate_subblocks(note)
    return {key: scenes[key] for key in sorted(scenes, key=lambda s: s or 0) if scenes[key].planes}


class _Pixels:
    """Reads one scene. Where colour and grey channels mix, each colour becomes a channel."""

    def __init__(self, file: Any, scene: int | None, blocks: _Blocks) -> None:
        self._file, self._scene, self.types = file, scene, blocks.types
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
        channel, sample = self.channels[place.pop("C", 0)]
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


def _scene(file: Any, document: Element, index: int | None, blocks: _Blocks) -> Scene:
    pixels = _Pixels(file, index, blocks)
    steps = {
        distance.get("Id", ""): Step((number(distance.findtext("Value")) or 0) * 1e6, "µm")
        for distance in document.findall(".//Scaling/Items/Distance")
        if distance.get("Id") in ("X", "Y", "Z")
    }
    timing = f"{_DIMENSIONS}/T/Positions"
    offsets = map(number, document.findtext(f"{timing}/List/Offsets", "").split())
    times = tuple(offset for offset in offsets if offset is not None)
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
