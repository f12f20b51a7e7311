"""Leica LIF, through liffile."""

import contextlib
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.parsing import COLOURS, MALFORMED, number, numbers_by_axis, value_range
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.raw import raw_array
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED

# Emission and excitation wavelength, rotation, loop, and the slices of line scans.
_OUR_LETTERS = {"λ": "L", "Λ": "W", "A": "R", "L": "O", "Q": "U", "N": "N", "M": "M"}
_RED, _GREEN, _BLUE = 1, 2, 3  # A channel's tag. It is 0 if it is no colour of a camera.


class Lif(Format):
    """Leica's format. Line scans, spectra and lifetime histograms are left out."""

    name, title, suffixes = "lif", "LIF", (".lif", ".lof")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x70\0\0\0")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        with require("liffile", f"Reading {path}").LifFile(path) as file, path.open("rb") as raw:
            scenes, notes = [], []
            for image in _images(file):
                if image.is_flim or len(set(image.sizes) & set("XYZ")) < 2:
                    notes.append(f"{image.name!r} is not an image, and is left out")
                elif 0 <= image.memory_block.size < image.nbytes:
                    notes.append(f"{image.name!r} is an incomplete acquisition, and is left out")
                elif not 0 <= image.memory_block.offset <= path.stat().st_size - image.nbytes:
                    raise ValueError(
                        f"the pixels of {image.name!r} are missing, so it may be truncated"
                    )
                else:
                    scenes.append(_scene(image, raw))
            yield [scene.with_notes(*notes) for scene in scenes]


def _images(file: Any) -> list[Any]:
    """liffile keeps only the last of several images with one name, before its version 2026.10."""
    import liffile

    listed = {image.xml_element: image for image in file.images}
    return [
        listed.get(element) or liffile.LifImage(file, element, element.get("Name", ""))
        for element in file.xml_element.iter("Element")
        if element in listed or element.find("./Data/Image") is not None
    ] or list(listed.values())


def _scene(image: Any, raw: BinaryIO) -> Scene:
    letters = {
        dim: _OUR_LETTERS.get(dim, dim if dim in "TCZYXS" else UNNAMED) for dim in image.dims
    }
    if "λ" not in letters and "Λ" in letters:
        letters["Λ"] = "L"
    listed = image.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    scalings = image.xml_element.findall("./Data/Image/Attachment/ChannelScalingInfo")
    scalings = scalings if len(scalings) == len(listed) else [{}] * len(listed)
    stored = sorted(zip(listed, scalings, strict=True), key=lambda c: int(c[0].get("BytesInc", 0)))
    tags = [int(element.get("ChannelTag", 0)) for element, _ in stored]
    channels = tuple(_channel(*entry) for entry in stored)
    if "S" in letters and "C" not in letters and not any(tags):
        letters["S"] = "C"  # Detectors whose values are interleaved.
    steps = {}
    for dim, places in image.coords.items():
        if dim not in letters or len(places) < 2 or places.dtype.kind != "f":
            continue
        size = abs(float(places[-1] - places[0])) / (len(places) - 1)
        if dim in "XYZT":
            steps[dim] = Step(size, "s") if dim == "T" else Step(size * 1e6, "µm")
        elif letters[dim] in "LW":
            steps[letters[dim]] = Step(size * 1e9, "nm")
            if letters[dim] == "L" and "C" not in letters:
                channels = tuple(Channel(f"{place * 1e9:g} nm") for place in places)
    settings: Any = next(image.xml_element.iterfind(".//*[@StagePosX]"), {})
    stage = numbers_by_axis("XY", [settings.get(f"StagePos{axis}") for axis in "XY"], 1e6)
    metadata = Metadata(image.name, steps, channels=channels, stage_position=stage)
    scene = Scene(_pixels(image, raw, tags), "".join(letters.values()), metadata)
    return _with_times(scene, image)


def _pixels(image: Any, raw: BinaryIO, tags: list[int]) -> PagedArray:
    if "S" not in image.sizes:
        return raw_array(raw, image.memory_block.offset, image.shape, image.dtype)
    # liffile undoes the padding of colour rows, and turns BGR into RGB, but no other order.
    tags = tags[: image.sizes["S"]]
    odd = sorted(tags) == [_RED, _GREEN, _BLUE] and tags != [_BLUE, _GREEN, _RED]
    order = np.argsort(tags) if odd else slice(None)
    page_axes = len(image.frames.frame_sizes)

    def read(index: tuple[int, ...]) -> Any:
        return image.frame(**dict(zip(image.dims[:-page_axes], index, strict=True)))[..., order]

    return PagedArray.of_whole_pages(image.shape, image.dtype, page_axes, read)


def _channel(element: Any, scaling: Any) -> Channel:
    """Named by its dye if the file has one, and else by its display colour."""
    lut = element.get("LUTName", "")
    full = 2 ** int(element.get("Resolution", 8)) - 1
    shown = ((number(scaling.get(key)) or 0) * full for key in ("BlackValue", "WhiteValue"))
    return Channel(
        element.findtext("ChannelProperty[Key='DyeName']/Value") or lut,
        COLOURS.get(lut.lower()),
        value_range(*shown) if element.get("DataType") == "0" else None,
    )


def _with_times(scene: Scene, image: Any) -> Scene:
    """The file has a stamp for each plane, in the order in which they are stored."""
    try:
        stamps = image.timestamps
        scene = scene.with_metadata(acquired=stamps[0].item().replace(tzinfo=UTC))
        leading = scene.data.shape[: -3 if image.dims[-1] == "S" else -2]
        seconds = ((stamps - stamps[0]) / np.timedelta64(1, "s")).reshape(leading)
        frames = np.moveaxis(seconds, scene.axes.index("T"), 0).reshape(scene.length("T"), -1)
    except MALFORMED:  # No stamps, or no T.
        return scene
    return scene.with_metadata(times=tuple(frames[:, 0].tolist()))
