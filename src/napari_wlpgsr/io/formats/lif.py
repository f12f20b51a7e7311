"""Leica LIF, through liffile."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import PagedArray, mapped
from napari_wlpgsr.io.protocol import Format
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED

# Emission and excitation wavelength, rotation, loop, and the slices of line scans.
_OUR_LETTERS = {"λ": "L", "Λ": "W", "A": "R", "L": "O", "Q": "U", "N": "N", "M": "M"}


class Lif(Format):
    """Leica's format."""

    name, title, suffixes = "lif", "LIF", (".lif",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x70\0\0\0")

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        """Each image is a scene. Line scans, spectra and lifetime histograms are left out."""
        with require("liffile", f"Reading {path}").LifFile(path) as file:
            scenes, notes = [], []
            for image in _images(file):
                if image.is_flim or len(set(image.sizes) & set("XYZ")) < 2:
                    notes.append(f"{image.name!r} is no image, and is left out")
                elif 0 <= image.memory_block.size < image.nbytes:
                    notes.append(f"{image.name!r} was not recorded to its end, and is left out")
                else:
                    scenes.append(_scene(image, path.stat().st_size))
            yield [scene.with_metadata(notes=tuple(notes)) for scene in scenes]


def _images(file: Any) -> list[Any]:
    """liffile keeps only the last of several images with one name, before its version 2026.10."""
    import liffile

    listed = {image.xml_element: image for image in file.images}
    return [
        listed.get(element) or liffile.LifImage(file, element, element.get("Name", ""))
        for element in file.xml_element.iter("Element")
        if element in listed or element.find("./Data/Image") is not None
    ]


def _scene(image: Any, file_size: int) -> Scene:
    if not 0 <= image.memory_block.offset <= file_size - image.nbytes:
        raise ValueError(f"the pixels of {image.name!r} are missing, so it may be cut off")
    letters = {
        dim: _OUR_LETTERS.get(dim, dim if dim in "TCZYXS" else UNNAMED) for dim in image.dims
    }
    if "λ" not in letters and "Λ" in letters:
        letters["Λ"] = "L"
    steps, names = {}, _dyes(image)
    for dim, places in image.coords.items():
        if dim not in letters or len(places) < 2 or places.dtype.kind != "f":
            continue
        size = abs(float(places[-1] - places[0])) / (len(places) - 1)
        if dim in "XYZT":
            steps[dim] = Step(size, "s") if dim == "T" else Step(size * 1e6, "µm")
        elif letters[dim] in "LW":
            steps[letters[dim]] = Step(size * 1e9, "nm")
            if letters[dim] == "L" and "C" not in letters:
                names = tuple(f"{place * 1e9:g} nm" for place in places)
    return Scene(
        _pixels(image),
        "".join(letters.values()),
        Metadata(image.name, steps, channels=tuple(map(Channel, names))),
    )


def _pixels(image: Any) -> PagedArray:
    if "S" not in image.sizes:
        return mapped(image.shape, image.dtype, lambda: image.asarray(out="memmap"))
    page_axes = len(image.frames.frame_sizes)  # Colours are reordered, so they cannot be mapped.
    return PagedArray.of_whole_pages(
        image.shape,
        image.dtype,
        page_axes,
        lambda index: image.frame(**dict(zip(image.dims[:-page_axes], index, strict=True))),
    )


def _dyes(image: Any) -> tuple[str, ...]:
    """Each channel's dye if the file names it, and else its display colour."""
    channels = image.xml_element.findall(
        "./Data/Image/ImageDescription/Channels/ChannelDescription"
    )
    return tuple(
        channel.findtext("ChannelProperty[Key='DyeName']/Value") or channel.get("LUTName", "")
        for channel in channels
    )
