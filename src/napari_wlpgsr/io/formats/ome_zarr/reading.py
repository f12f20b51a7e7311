"""Finds the images of an OME-Zarr of any version, or of a plain Zarr."""

import contextlib
import dataclasses
import itertools
import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import zarr

from napari_wlpgsr.io.guessing import guessed_axes, unread_calibration, without_named_previews
from napari_wlpgsr.io.limits import MOST_SCENES, check_count, check_decodable, check_not_hollow
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.ome_xml.reading import ome_metadata, parsed_xml
from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import RECORD_KEY, parsed_record
from napari_wlpgsr.io.scene import Metadata, Plate, Scene, Well
from napari_wlpgsr.pipeline.axes import axes_of_names

from .multiscales import described
from .plates import read_plate
from .store import OME_XML, attributes, is_zarr
from .trees import Entry, Node, TreeStore, is_remote, may_be_forbidden, open_root

_MOST_LISTED = 8
_REQUESTS_AT_ONCE = 8


@contextlib.contextmanager
def open_scenes(location: Location) -> Iterator[list[Scene]]:
    """Each image: one, a series, or every field of a plate. Not labels."""
    with open_root(location) as root:
        absent: list[Node] = []
        images = _images(root, root, absent)
        if absent and may_be_forbidden(root):
            raise ValueError(f"it lists {_key(absent[0], root)}, which the server refuses (403)")
        check_count(len(images), MOST_SCENES, "images")
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            scenes = list((pool.map if is_remote(root) else map)(partial(_scene, root), images))
        if scenes:
            scenes = _with_ome_xml(scenes, [_key(folder, root) for folder, _ in images], root)
        notes = [f"{_key(missing, root)} is listed but missing" for missing in absent]
        if len(notes) > _MOST_LISTED:
            notes = [f"{notes[0]}, as are {len(notes) - 1:,} more"]
        scenes = without_named_previews(scenes or _plain_scenes(root, location.name))
        yield [scene.with_notes(*notes) for scene in scenes]


def _key(node: Node, root: Node) -> str:
    return "/".join(node.parts[len(root.parts) :])


def _ome(folder: Node) -> dict[str, Any]:
    found = attributes(folder)
    return found.get("ome") or found


def _member(folder: Node, name: object) -> Node:
    """What a path in the metadata means. It may not lead out of the store."""
    parts = str(name).replace("\\", "/").strip("/").split("/")
    if ".." in parts:
        raise ValueError(f"it refers to {name!r}, which lies outside it")
    return folder.joinpath(*parts)


def _inside(folder: Node) -> list[Node]:
    """Its groups and arrays. On a server, only those that are numbered from 0 can be found."""
    if is_remote(folder):
        return list(itertools.takewhile(is_zarr, (folder / str(n) for n in range(MOST_SCENES))))
    found = (entry for entry in folder.iterdir() if entry.name != "labels" and is_zarr(entry))
    return sorted(found, key=lambda entry: (len(entry.name), entry.name))


def _images(
    folder: Node, root: Node, absent: list[Node], plate: Plate | None = None
) -> list[tuple[Node, Well | None]]:
    """The folder of each image, and its well if it has one."""
    ome, wells = _ome(folder), {}
    if ome.get("multiscales"):
        return [(folder, None)]
    if _is_array(folder):
        return []
    if ome.get("plate"):
        names = [well["path"] for well in ome["plate"]["wells"]]
        plate = read_plate(ome["plate"]) if folder == root else None
    elif ome.get("well"):
        names = [image["path"] for image in ome["well"]["images"]]
        for image in ome["well"]["images"] if plate else ():
            place = _key(field := _member(folder, image["path"]), root).split("/")
            if plate and len(place) == 3:
                wells[field] = Well(plate, place[0], place[1], place[2], image.get("acquisition"))
    else:  # A series from bioformats2raw, or any group of images.
        names = _ome(folder / "OME").get("series") or [entry.name for entry in _inside(folder)]
    check_count(len(names), MOST_SCENES, "images")
    members = dict.fromkeys(path for name in names if (path := _member(folder, name)) != folder)
    absent += [member for member in members if not is_zarr(member)]
    groups = filter(is_zarr, members)
    found = (image for group in groups for image in _images(group, root, absent, plate))
    return [(image, well or wells.get(image)) for image, well in found]


def _is_array(folder: Node) -> bool:
    return (folder / ".zarray").is_file() or attributes(folder, "node_type") == "array"


def _array(folder: Node) -> Any:
    attributes(folder)  # It checks their size.
    store = (TreeStore(folder.tree), folder.key) if isinstance(folder, Entry) else (folder, "")
    array: Any = zarr.open_array(store[0], path=store[1], mode="r")
    check_decodable(math.prod(array.chunks) * array.dtype.itemsize)
    if getattr(array.metadata, "dimension_separator", "") == "." and _is_nested(folder, array.ndim):
        nested = dataclasses.replace(array.metadata, dimension_separator="/")
        return zarr.Array(zarr.AsyncArray(nested, array.store_path))
    return array


def _is_nested(folder: Node, ndim: int) -> bool:
    """Early OME-Zarr has its chunks in folders without saying so, and zarr would read zeros."""
    if not is_remote(folder):
        return (folder / "0").is_dir()
    is_stated = "dimension_separator" in json.loads((folder / ".zarray").read_bytes())
    return not is_stated and folder.joinpath(*"0" * ndim).is_file()


def _chunk_files(folder: Node) -> Iterator[Node]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _chunk_files(entry)
        elif entry.name[0].isdigit():
            yield entry


def _checked(scene: Scene, folder: Node) -> Scene:
    def stored(enough: int) -> int:
        return sum(1 for _ in itertools.islice(_chunk_files(folder), enough))

    if not is_remote(folder):
        check_not_hollow(scene, scene.data.shards or scene.data.chunks, stored)
    version = scene.data.metadata.zarr_format
    return scene.with_metadata(format="ome-zarr" if version == 3 else "ome-zarr-0.4")


def _plain_scenes(folder: Node, name: str) -> list[Scene]:
    """A bare array, or the one array of a group that has no OME metadata."""
    members = [folder] if _is_array(folder) else filter(_is_array, _inside(folder))
    arrays = {member: _array(member) for member in members}
    images = [member for member, array in arrays.items() if array.ndim > 1 or member == folder]
    if len(images) > 1:
        choices = ", ".join(f"{name}/{image.name}" for image in images[:_MOST_LISTED])
        advice = "Unpack it, and name" if isinstance(folder, Entry) else "Name"
        advice = "Name" if is_remote(folder) else advice
        raise ValueError(f"it holds several arrays and no OME metadata. {advice} one of {choices}")
    scenes = []
    for image in images:
        array = arrays[image]
        names = getattr(array.metadata, "dimension_names", None)
        names = names or array.attrs.get("_ARRAY_DIMENSIONS") or [""] * array.ndim
        axes, doubt = guessed_axes(axes_of_names(names), array.shape)
        known = Metadata(dropped=unread_calibration(array.attrs), axes_note=doubt)
        scenes.append(_checked(Scene(array, axes, known), image))
    return scenes


def _scene(root: Node, image: tuple[Node, Well | None]) -> Scene:
    folder, well = image
    ome = _ome(folder)
    multiscale = ome["multiscales"][0]
    listed = [(_member(folder, level["path"]), level) for level in multiscale["datasets"]]
    levels = [(place, level, _array(place)) for place, level in listed if is_zarr(place)]
    if not levels:
        raise ValueError(f"all the arrays that {folder.name} lists are missing")
    levels.sort(key=lambda level: -math.prod(level[2].shape))
    place, dataset, array = levels[0]
    scene = described(array, ome, dataset, lambda name: _array(_member(folder, name)))
    if not is_zarr(listed[0][0]):
        scene = scene.with_notes(
            f"its resolution level {listed[0][0].name} is missing, so {place.name} is read"
        )
    inner = _key(folder, root)
    coarser = tuple(level for *_, level in levels[1:] if level.ndim == array.ndim)
    return _checked(dataclasses.replace(scene, levels=coarser), place).with_metadata(
        name=inner if "/" in inner else str(multiscale.get("name") or ""),
        well=well,
        record=parsed_record(attributes(folder).get(RECORD_KEY)),
        dropped=("label images",) * is_zarr(folder / "labels"),
    )


def _with_ome_xml(scenes: list[Scene], keys: list[str], root: Node) -> list[Scene]:
    """bioformats2raw keeps what OME-Zarr cannot hold in a file of OME-XML, in its series' order."""
    try:
        images = ome_metadata(parsed_xml((root / OME_XML).read_bytes()))
        by_key = dict(zip(_ome(root / "OME").get("series") or keys, images, strict=True))
        return [_merged(scene, by_key[key]) for scene, key in zip(scenes, keys, strict=True)]
    except ConnectionError:
        raise
    except (OSError, *MALFORMED):
        return scenes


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
