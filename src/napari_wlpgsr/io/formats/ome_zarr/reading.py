"""Finds the images of an OME-Zarr of any version, or of a plain Zarr."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr

from napari_wlpgsr.io.guessing import guessed_axes, is_preview
from napari_wlpgsr.io.limits import MOST_SCENES, check_count, check_decodable, check_not_hollow
from napari_wlpgsr.io.ome_xml.reading import ome_metadata, parsed_xml
from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import RECORD_KEY, parsed_record
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.pipeline.axes import axes_of_names

from .multiscales import described
from .store import attributes, is_zarr

_MOST_LISTED = 8


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """Each image: one, a series, or every field of a plate. Not labels."""
    absent: list[Path] = []
    folders = _image_folders(path, absent)
    check_count(len(folders), MOST_SCENES, "images")
    scenes = [_scene(folder, path) for folder in folders] or _plain_scenes(path)
    scenes = _with_ome_xml(scenes, path / "OME" / "METADATA.ome.xml")
    notes = [f"{missing.relative_to(path).as_posix()} is listed but missing" for missing in absent]
    if len(notes) > _MOST_LISTED:
        notes = [f"{notes[0]}, as are {len(notes) - 1:,} more"]
    if any(not is_preview(scene.metadata.name) for scene in scenes):
        names = [scene.metadata.name for scene in scenes]
        notes += [f"its {name!r} is left out" for name in names if is_preview(name)]
        scenes = [scene for scene in scenes if not is_preview(scene.metadata.name)]
    yield [scene.with_notes(*notes) for scene in scenes]


def _ome(folder: Path) -> dict[str, Any]:
    found = attributes(folder)
    return found.get("ome") or found


def _member(folder: Path, name: object) -> Path:
    """What a path in the metadata means. It may not lead out of the store."""
    parts = str(name).strip("/").split("/")
    if ".." in parts:
        raise ValueError(f"it refers to {name!r}, which lies outside it")
    return folder.joinpath(*parts)


def _image_folders(folder: Path, absent: list[Path]) -> list[Path]:
    ome = _ome(folder)
    if ome.get("multiscales"):
        return [folder]
    if _is_array(folder):
        return []
    if ome.get("plate"):
        names = [well["path"] for well in ome["plate"]["wells"]]
    elif ome.get("well"):
        names = [image["path"] for image in ome["well"]["images"]]
    else:  # A series from bioformats2raw, or any group of images.
        inside = sorted(
            (entry.name for entry in folder.iterdir() if entry.name != "labels" and is_zarr(entry)),
            key=lambda name: (len(name), name),
        )
        names = _ome(folder / "OME").get("series") or inside
    check_count(len(names), MOST_SCENES, "images")
    members = [path for name in dict.fromkeys(names) if (path := _member(folder, name)) != folder]
    absent += [member for member in members if not is_zarr(member)]
    groups = (member for member in members if is_zarr(member))
    return [image for child in groups for image in _image_folders(child, absent)]


def _is_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or attributes(folder, "node_type") == "array"


def _array(folder: Path) -> Any:
    attributes(folder)  # It checks their size.
    array: Any = zarr.open_array(folder, mode="r")
    check_decodable(math.prod(array.chunks) * array.dtype.itemsize)
    # Early OME-Zarr has its chunks in folders without saying so, and zarr would read zeros.
    if getattr(array.metadata, "dimension_separator", "") == "." and (folder / "0").is_dir():
        nested = dataclasses.replace(array.metadata, dimension_separator="/")
        return zarr.Array(zarr.AsyncArray(nested, array.store_path))
    return array


def _checked(scene: Scene, folder: Path) -> Scene:
    def stored(enough: int) -> int:
        files = (name for *_, names in os.walk(folder) for name in names if name[0].isdigit())
        return sum(1 for _ in itertools.islice(files, enough))

    check_not_hollow(scene, scene.data.shards or scene.data.chunks, stored)
    version = scene.data.metadata.zarr_format
    return scene.with_metadata(format="ome-zarr" if version == 3 else "ome-zarr-0.4")


def _plain_scenes(folder: Path) -> list[Scene]:
    """A bare array, or the one array of a group that has no OME metadata."""
    members = [folder] if _is_array(folder) else filter(_is_array, sorted(folder.iterdir()))
    arrays = {member: _array(member) for member in members}
    images = [member for member, array in arrays.items() if array.ndim > 1 or member == folder]
    if len(images) > 1:
        choices = ", ".join(f"{folder.name}/{image.name}" for image in images[:_MOST_LISTED])
        raise ValueError(f"it holds several arrays and no OME metadata. Name one of {choices}")
    scenes = []
    for image in images:
        array = arrays[image]
        names = getattr(array.metadata, "dimension_names", None)
        names = names or array.attrs.get("_ARRAY_DIMENSIONS") or [""] * array.ndim
        axes, doubt = guessed_axes(axes_of_names(names), array.shape)
        scenes.append(_checked(Scene(array, axes, Metadata(axes_note=doubt)), image))
    return scenes


def _scene(folder: Path, root: Path) -> Scene:
    ome = _ome(folder)
    multiscale = ome["multiscales"][0]
    listed = [(_member(folder, level["path"]), level) for level in multiscale["datasets"]]
    levels = [(place, level, _array(place)) for place, level in listed if is_zarr(place)]
    if not levels:
        raise ValueError(f"none of the arrays that {folder.name} lists is there")
    levels.sort(key=lambda level: -math.prod(level[2].shape))
    place, dataset, array = levels[0]
    scene = described(array, ome, dataset, lambda name: _array(_member(folder, name)))
    if not is_zarr(listed[0][0]):
        scene = scene.with_notes(
            f"its level {listed[0][0].name} is missing, so {place.name} is read"
        )
    inner = folder.relative_to(root)
    coarser = tuple(level for *_, level in levels[1:] if level.ndim == array.ndim)
    return _checked(dataclasses.replace(scene, levels=coarser), place).with_metadata(
        name=inner.as_posix() if len(inner.parts) > 1 else str(multiscale.get("name") or ""),
        record=parsed_record(attributes(folder).get(RECORD_KEY)),
        dropped=("label images",) * is_zarr(folder / "labels"),
    )


def _with_ome_xml(scenes: list[Scene], file: Path) -> list[Scene]:
    """bioformats2raw keeps what OME-Zarr cannot hold in a file of OME-XML."""
    try:
        images = ome_metadata(parsed_xml(file.read_bytes()))
    except (OSError, *MALFORMED):
        return scenes
    if len(images) != len(scenes):
        return scenes
    return [_merged(scene, more) for scene, more in zip(scenes, images, strict=True)]


def _merged(scene: Scene, more: Metadata) -> Scene:
    known = scene.metadata
    channels = known.channels or more.channels
    if len(channels) == len(more.channels):
        channels = tuple(
            dataclasses.replace(own, excitation_nm=xml.excitation_nm, emission_nm=xml.emission_nm)
            for own, xml in zip(channels, more.channels, strict=True)
        )
    return scene.with_metadata(
        name=known.name or more.name,
        channels=channels,
        times=more.times,
        planes=more.planes,
        stage_position=more.stage_position,
        acquired=more.acquired,
    )
