"""What OME-XML says about the images of a TIFF. tifffile's own parser turns "007" into 7."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from napari_wlpgsr.io.lazy import LONGEST_AXIS
from napari_wlpgsr.io.scene import Step


class OmeImage(NamedTuple):
    """One Image element."""

    name: str
    steps: dict[str, Step]
    channel_names: tuple[str, ...]
    file_names: set[str]


def ome_images(xml: str | None) -> list[OmeImage]:
    """Every image that the metadata describes, whether or not its pixels exist."""
    images = ElementTree.fromstring(xml).findall("{*}Image") if xml else []
    pixels = [each for image in images for each in image.findall("{*}Pixels")[:1]]
    # tifffile lists every plane that is claimed, before it looks for any.
    planes = sum(math.prod(int(each.get(f"Size{a}", 1)) for a in "TZC") for each in pixels)
    if planes > LONGEST_AXIS:
        raise ValueError(f"it claims {planes:,} planes, and the limit is {LONGEST_AXIS:,}")
    return [
        OmeImage(
            image.get("Name", ""),
            _steps(each),
            tuple(channel.get("Name", "") for channel in each.findall("{*}Channel")),
            {part.get("FileName", "") for part in each.findall("{*}TiffData/{*}UUID")} - {""},
        )
        for image, each in zip(images, pixels, strict=True)
    ]


def metadata_file(xml: str | None, path: Path) -> Path | None:
    """The file beside `path` that holds the metadata, if `xml` only points to it."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if xml else None
    return None if pointer is None else path.parent / Path(pointer.get("MetadataFile", "")).name


def paired(series: Sequence[Any], images: list[OmeImage]) -> list[OmeImage | None]:
    """Each series's image. tifffile leaves out those without pixels, so places can differ."""
    if len(series) == len(images):
        return list(images)
    rest = iter(images)
    return [next((i for i in rest if i.name == (each.name or "")), None) for each in series]


def _steps(pixels: ElementTree.Element) -> dict[str, Step]:
    keys = {"T": "TimeIncrement", **{axis: f"PhysicalSize{axis}" for axis in "XYZ"}}
    return {
        axis: Step(float(size), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in keys.items()
        if (size := pixels.get(key))
    }
