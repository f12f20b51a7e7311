"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays, through zarr."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_wlpgsr.io.lazy import check_decodable
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED, axes_of_names, complete_axes

_LETTER_OF_TYPE = {"time": "T", "channel": "C"}


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """Each image at full resolution: one, a series, or every field of a plate. Not labels."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or [""] * node.ndim
        axes = complete_axes(axes_of_names(names), node.shape)
        yield [Scene(_checked(node), axes, Metadata(format="ome-zarr"))]
    else:
        absent: list[str] = []
        groups = _images(node, absent)
        notes = tuple(f"{name} is listed but missing" for name in absent)
        yield [_scene(group).with_metadata(notes=notes) for group in groups]


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _images(group: Any, absent: list[str]) -> list[Any]:
    ome = _ome(group)
    if "multiscales" in ome:
        return [group]
    if "plate" in ome:
        paths = [well["path"] for well in ome["plate"]["wells"]]
    elif "well" in ome:
        paths = [image["path"] for image in ome["well"]["images"]]
    else:  # A series from bioformats2raw.
        listed = _ome(group["OME"]).get("series") if "OME" in group else None
        paths = listed or list(itertools.takewhile(group.__contains__, map(str, itertools.count())))
    absent += [f"{group.path}/{path}".lstrip("/") for path in paths if path not in group]
    members = (group[path] for path in paths if path in group)
    return [
        image for each in members if isinstance(each, zarr.Group) for image in _images(each, absent)
    ]


def _checked(array: Any) -> Any:
    check_decodable(math.prod(array.chunks) * array.dtype.itemsize)
    return array


def _scene(group: Any) -> Scene:
    ome = _ome(group)
    multiscale = ome["multiscales"][0]
    level = multiscale["datasets"][0]
    array = _checked(group[level["path"]])
    # Before version 0.4, axes were bare names, or always these five.
    entries = [{"name": e} if isinstance(e, str) else e for e in multiscale.get("axes", "tczyx")]
    letters = list(axes_of_names([entry["name"] for entry in entries]))
    for i, entry in enumerate(entries):
        if letters[i] == UNNAMED and _LETTER_OF_TYPE.get(entry.get("type", ""), "") not in letters:
            letters[i] = _LETTER_OF_TYPE.get(entry.get("type", ""), UNNAMED)
    axes = complete_axes("".join(letters), array.shape, guess_samples=False)
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (level, multiscale):
        for transform in owner.get("coordinateTransformations", []):
            scale = scale * transform.get("scale", 1)
            shift = shift * transform.get("scale", 1) + transform.get("translation", 0)
    steps = {
        axis: Step(float(size), entry.get("unit") or "")
        for axis, size, entry in zip(axes, scale, entries, strict=True)
        if axis in "TZYX" and (entry.get("unit") or size != 1)
    }
    channels = ome.get("omero", {}).get("channels", [])
    return Scene(
        array,
        axes,
        Metadata(
            steps=steps,
            origins={axis: float(at) for axis, at in zip(axes, shift, strict=True) if at},
            channels=tuple(Channel(str(channel.get("label") or "")) for channel in channels),
            name=group.path if "/" in group.path else str(multiscale.get("name") or ""),
            format="ome-zarr" if array.metadata.zarr_format == 3 else "ome-zarr-0.4",
            native={"channels": channels},
        ),
        levels=tuple(_checked(group[each["path"]]) for each in multiscale["datasets"][1:]),
    )
