"""Micro-Manager's NDTiff, whose index names the axes of each plane. A position is a scene."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_wlpgsr.io.lazy import taken
from napari_wlpgsr.io.parsing import MALFORMED, number, numbers_by_axis
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED

from .aborted import up_to_last_plane
from .colours import with_colours
from .ome import FileSet
from .pixels import series_pixels

INDEX = "NDTiff.index"
_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_STAGE_AXES = ("position", "row", "column")


def ndtiff_scenes(tiff: Any, path: Path, files: FileSet) -> list[Scene]:
    """In the natural order of the positions' names."""
    series, like = tiff.series[0], tiff.series[0].keyframe
    entries = list(tifffile.read_ndtiff_index(path.parent / INDEX))
    values = {name: _values([entry[0][name] for entry in entries]) for name in entries[0][0]}
    names = _own_names(series, values)
    recorded = np.array([page is not None for page in series]).reshape(series.shape[: len(names)])
    stage = [axis for axis, name in enumerate(names) if name in _STAGE_AXES]
    axes = "".join(_LETTERS.get(n, UNNAMED) for n in names if n not in _STAGE_AXES) + like.axes
    parts = {(path.parent / entry[1]).resolve() for entry in entries}
    by_place: dict[tuple[Any, ...], list[Any]] = {}
    for entry in entries:
        by_place.setdefault(tuple(entry[0][names[axis]] for axis in stage), []).append(entry)
    whole, scenes = series_pixels(series), []
    for place in sorted(by_place, key=lambda place: list(map(_natural, place))):
        at = {axis: values[names[axis]].index(v) for axis, v in zip(stage, place, strict=True)}
        known = _metadata(by_place[place], values, path.parent, files)
        scene = Scene(taken(whole, at), axes, known).with_metadata(companions=tuple(parts))
        own = recorded[tuple(at.get(axis, slice(None)) for axis in range(len(names)))]
        scenes.append(with_colours(up_to_last_plane(scene, np.ravel(own)), like))
    return scenes


def _own_names(series: Any, values: dict[str, list[Any]]) -> list[str]:
    """The index's name for each of the series' axes, of which tifffile keeps only a letter."""
    codes = tifffile.TIFF.AXES_CODES
    left = [name for name, own in values.items() if len(own) > 1]
    names = []
    for code, length in zip(series.axes[: -series.keyframe.ndim], series.shape, strict=False):
        fitting = (n for n in left if (codes.get(n.lower(), "Q"), len(values[n])) == (code, length))
        names.append(next(fitting))
        left.remove(names[-1])
    return names


def _values(indices: list[Any]) -> list[Any]:
    """What lies along an axis: names in the order in which they came, or a range of numbers."""
    if isinstance(indices[0], str):
        return list(dict.fromkeys(indices))
    return list(range(min(indices), max(indices) + 1))


def _natural(value: object) -> list[Any]:
    if isinstance(value, int):
        return [value]
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(value))]


def _metadata(
    entries: list[Any], values: dict[str, list[Any]], folder: Path, files: FileSet
) -> Metadata:
    def about(entry: Any) -> dict[str, Any]:
        """What Micro-Manager noted with a plane."""
        handle = files[folder / entry[1]].filehandle
        handle.seek(entry[7])
        with contextlib.suppress(*MALFORMED):
            return dict(json.loads(handle.read(entry[8])))
        return {}

    def along(axis: str, key: str) -> list[float]:
        firsts = {entry[0].get(axis): entry for entry in reversed(entries)}
        found = [number(about(firsts[v]).get(key)) for v in values.get(axis, ()) if v in firsts]
        return [value for value in found if value is not None]

    place, first = entries[0][0], about(entries[0])
    depths = along("z", "ZPosition_um_Intended")
    sizes = numbers_by_axis("XY", [first.get("PixelSizeUm")] * 2)
    sizes |= {"Z": depths[1] - depths[0]} if len(depths) > 1 else {}
    stage = [first.get(f"{axis}Position_um_Intended") for axis in "XYZ"]
    words = (
        place[axis] if isinstance(place[axis], str) else f"{axis} {place[axis]}"
        for axis in _STAGE_AXES
        if axis in place
    )
    return Metadata(
        name=", ".join(words),
        steps={axis: Step(size, "µm") for axis, size in sizes.items()},
        channels=tuple(Channel(v) for v in values.get("channel", ()) if isinstance(v, str)),
        times=tuple(time / 1000 for time in along("time", "ElapsedTime-ms")),
        stage_position=numbers_by_axis("XYZ", stage),
        format="tiff",
    )
