"""Micro-Manager's NDTiff, whose index names the axes of each plane. A position is a scene."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_wlpgsr.io.lazy import taken
from napari_wlpgsr.io.parsing import MALFORMED, natural_key, number, numbers_by_axis
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.subset import subset
from napari_wlpgsr.pipeline.axes import UNNAMED

from .aborted import up_to_last_plane
from .colours import with_colours
from .ome import FileSet
from .pixels import series_pixels

INDEX = "NDTiff.index"
_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_STAGE_AXES = ("position", "pos", "p", "well", "site", "field", "tile", "row", "column")


def ndtiff_scenes(tiff: Any, path: Path, files: FileSet) -> list[Scene]:
    """In the natural order of the positions' names."""
    entries = list(tifffile.read_ndtiff_index(path.parent / INDEX))
    if len(kinds := {", ".join(sorted(entry[0])) for entry in entries}) > 1:
        raise ValueError(
            f"its planes have different axes ({'; '.join(sorted(kinds))}), so they do not form a "
            "single array. Read each kind with ndstorage, and pass it to napari_wlpgsr.denoise"
        )
    series, like = tiff.series[0], tiff.series[0].keyframe
    values = {name: _values([entry[0][name] for entry in entries]) for name in entries[0][0]}
    names = _own_names(series, values)
    recorded = np.array([page is not None for page in series]).reshape(series.shape[: len(names)])
    stage = [name for name in values if _is_stage_axis(name, values[name])]
    own = [name for name in names if name not in stage]
    axes = "".join(_LETTERS.get(name.lower(), UNNAMED) for name in own) + like.axes
    unknown = ", ".join(repr(name) for name in own if name.lower() not in _LETTERS)
    doubt = f"its axis {unknown} is not recognised as time, depth or channels. Name it with --axes"
    common: dict[str, Any] = {"axes_note": doubt * bool(unknown)}
    common["companions"] = tuple((path.parent / n).resolve() for n in {e[1] for e in entries})
    by_place: dict[tuple[Any, ...], list[Any]] = {}
    for entry in entries:
        by_place.setdefault(tuple(entry[0][name] for name in stage), []).append(entry)
    whole, scenes = series_pixels(series), []
    for place in sorted(
        by_place, key=lambda place: [natural_key(v) if isinstance(v, str) else v for v in place]
    ):
        where = dict(zip(stage, place, strict=True))
        at = {names.index(n): values[n].index(value) for n, value in where.items() if n in names}
        held = recorded[tuple(at.get(axis, slice(None)) for axis in range(len(names)))]
        scene = Scene(taken(whole, at), axes)
        if "Z" in axes and len(by_place) > 1:  # Each position may have its own range of slices.
            used = np.nonzero(held)[depth := axes.index("Z")]
            slices = range(used.min(), used.max() + 1)
            scene, held = subset(scene, {depth: slices}), held.take(slices, depth)
        known = _metadata(by_place[place], where, values, path.parent, files)
        scene = Scene(scene.data, axes, known).with_metadata(**common)
        scenes.append(with_colours(up_to_last_plane(scene, np.ravel(held)), like))
    return scenes


def _is_stage_axis(name: str, values: list[Any]) -> bool:
    """Users make up axes. One whose values are names is no stack either."""
    is_named = isinstance(values[0], str) and name.lower() not in _LETTERS
    return is_named or name.lower() in _STAGE_AXES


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


def _metadata(
    entries: list[Any],
    place: dict[str, Any],
    values: dict[str, list[Any]],
    folder: Path,
    files: FileSet,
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

    first = about(entries[0])
    depths = along("z", "ZPosition_um_Intended")
    sizes = numbers_by_axis("XY", [first.get("PixelSizeUm")] * 2)
    sizes |= {"Z": depths[1] - depths[0]} if len(depths) > 1 else {}
    stage = [first.get(f"{axis}Position_um_Intended") for axis in "XYZ"]
    words = (at if isinstance(at, str) else f"{axis} {at}" for axis, at in place.items())
    return Metadata(
        name=", ".join(words),
        steps={axis: Step(size, "µm") for axis, size in sizes.items()},
        channels=tuple(Channel(v) for v in values.get("channel", ()) if isinstance(v, str)),
        times=tuple(time / 1000 for time in along("time", "ElapsedTime-ms")),
        stage_position=numbers_by_axis("XYZ", stage),
        format="tiff",
    )
