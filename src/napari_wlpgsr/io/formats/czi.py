"""Zeiss CZI, through pylibCZIrw."""

import collections
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.tiles import Index, Region

# Blocks, views, phases, illuminations and rotations come before the usual three.
_STACK_AXES = "BVHIRTCZ"
_TYPES = {
    **{"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"},
    **{"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"},
}


class Czi(Format):
    """Zeiss's format."""

    name, title, suffixes = "czi", "CZI", (".czi",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"ZISR")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        """Each scene, with its mosaic tiles put together at their recorded places."""
        czi = require("pylibCZIrw.czi", f"Reading {path}")
        with czi.open_czi(str(path)) as file:
            metadata = ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")
            rectangles = file.scenes_bounding_rectangle_no_pyramid
            rectangles = rectangles or {None: file.total_bounding_rectangle_no_pyramid}
            bounds = _bounds(file)
            yield [
                _scene(file, metadata, number, rectangle, bounds.get(number or 0, {}))
                for number, rectangle in rectangles.items()
            ]


def _bounds(file: Any) -> dict[int, dict[str, range]]:
    """Each scene's indices along each axis. The library's own are for the whole file, from 0."""
    seen: dict[int, dict[str, set[int]]] = collections.defaultdict(
        lambda: collections.defaultdict(set)
    )

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        for axis, index in place.items():
            seen[place.get("S", 0)][axis].add(index)
        return True

    file.enumerate_subblocks(note)
    return {
        scene: {axis: range(min(found), max(found) + 1) for axis, found in axes.items()}
        for scene, axes in seen.items()
    }


def _scene(
    file: Any,
    metadata: ElementTree.Element,
    number: int | None,
    rectangle: Any,
    bounds: dict[str, range],
) -> Scene:
    sizes = {axis: len(bounds[axis]) for axis in _STACK_AXES if len(bounds.get(axis, ())) > 1}
    first = {axis: bounds[axis].start for axis in _STACK_AXES if axis in bounds}
    kinds = set(file.pixel_types.values())
    colour = {kind.startswith("Bgr") for kind in kinds}
    if len(colour) > 1 or not kinds <= _TYPES.keys():
        raise ValueError(f"its channels have the pixel types {', '.join(sorted(kinds))}")
    samples = (3,) * colour.pop()

    def read(index: Index, region: Region) -> NDArray[Any]:
        rows, columns = region[:2]
        roi = (
            rectangle.x + columns.start,
            rectangle.y + rows.start,
            columns.stop - columns.start,
            rows.stop - rows.start,
        )
        plane = first | {axis: first[axis] + i for axis, i in zip(sizes, index, strict=True)}
        pixels = file.read(roi=roi, plane=plane, scene=number)
        return pixels[..., ::-1][..., region[2]] if samples else pixels[..., 0]

    shape = (*sizes.values(), rectangle.h, rectangle.w, *samples)
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
    axes = "".join(sizes) + "YX" + "S" * len(samples)
    dimensions = ".//Information/Image/Dimensions"
    channels = metadata.findall(f"{dimensions}/Channels/Channel")
    entry = metadata.find(f"{dimensions}/S/Scenes/Scene[@Index='{number}']")
    return Scene(
        PagedArray(shape, dtype, 2 + len(samples), read),
        axes,
        Metadata(
            steps=_steps(metadata, metadata.find(f"{dimensions}/T/Positions")),
            channels=tuple(
                Channel(channel.get("Name", ""))
                for channel in channels[first.get("C", 0) :][: sizes.get("C", 1)]
            ),
            name="" if entry is None else entry.get("Name", ""),
        ),
    )


def _steps(metadata: ElementTree.Element, times: ElementTree.Element | None) -> dict[str, Step]:
    steps = {
        distance.get("Id", ""): Step(float(distance.findtext("Value") or 0) * 1e6, "µm")
        for distance in metadata.findall(".//Scaling/Items/Distance")
    }
    if times is not None:
        offsets = np.array((times.findtext("List/Offsets") or "").split(), float)
        interval = float(times.findtext("Interval/Increment") or 0)
        steps["T"] = Step(float(np.median(np.diff(offsets))) if offsets.size > 1 else interval, "s")
    return steps
