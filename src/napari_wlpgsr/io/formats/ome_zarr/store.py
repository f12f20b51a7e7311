"""What can be told of a Zarr folder from its JSON files, without loading zarr.

`is_zarr` and `attributes` also take the folders of a zip or a server.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.limits import MOST_METADATA_BYTES, check_count
from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import RECORD_KEY, parsed_record

SCENES_FORMAT, SCENES_VERSION = "napari-wlpgsr scenes", 1
"""The root of an output with several images lists them. docs/records.md has the format."""
OME_XML = "OME/METADATA.ome.xml"
PYRAMID_METHOD = "napari_wlpgsr"
"""Named in the multiscales, so that a store without a record is still known as ours."""

_NODE_FILES = ("zarr.json", ".zgroup", ".zarray")
_OUR_ATTRIBUTES = {"ome", "version", "multiscales", "omero", RECORD_KEY}
_GROUP_ATTRIBUTES = {"ome", "version", "plate", "well", "series", "bioformats2raw.layout"}
_GROUP_ATTRIBUTES |= {RECORD_KEY}
# What file browsers leave behind.
_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")


def is_zarr(path: Any) -> bool:
    """Whether this folder is a Zarr array or group."""
    return any((path / name).is_file() for name in _NODE_FILES)


def zipped_root(names: list[str]) -> str | None:
    """What the names of a Zarr's files start with, in an archive that holds just one."""
    split = (name.replace("\\", "/").rpartition("/") for name in names)
    nodes = {folder + slash for folder, slash, file in split if file in _NODE_FILES}
    root = min(nodes, key=len, default=None)
    return root if root is not None and all(node.startswith(root) for node in nodes) else None


def is_zipped_zarr(path: Path) -> bool:
    """Whether this file is such an archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return zipped_root(archive.namelist()) is not None
    except zipfile.BadZipFile:
        return False


def records(path: Path) -> list[Any]:
    """What each image has in the place of its record."""
    return [attributes(image)[RECORD_KEY] for image in _listed_images(path) or [path]]


def _listed_images(path: Path) -> list[Path]:
    """Those of an output of ours that holds several."""
    own = attributes(path).get(RECORD_KEY)
    is_list = isinstance(own, dict) and own.get("format") == SCENES_FORMAT
    return [path / key for key in own["images"]] if is_list else []


def foreign_entries(path: Path) -> list[Path]:
    """All entries of someone else's store; of one of ours, those that were added to it.

    An attribute that was added counts as the file that holds it.
    """
    try:
        if images := _listed_images(path):
            return _added_beside(images, path)
        found = attributes(path)
        ome = found.get("ome", found)
        (multiscale,) = ome["multiscales"]
        is_ours = parsed_record(found.get(RECORD_KEY)) or (
            multiscale["metadata"]["method"] == PYRAMID_METHOD
        )
        levels = [path / level["path"] for level in multiscale["datasets"]]
        annotated = [level for level in levels if attributes(level)]
        annotated += [path] * bool({*found, *ome} - _OUR_ATTRIBUTES)
    except (OSError, *MALFORMED):
        is_ours = False
    if not is_ours:
        return sorted(entry for entry in path.iterdir() if not entry.name.startswith(_LITTER))
    added = list(map(_attributes_file, annotated))
    for folder, folders, files in os.walk(path):
        others = [
            name for name in folders + files if not _is_written(Path(folder), name, path, levels)
        ]
        added += [Path(folder, name) for name in others]
        folders[:] = set(folders) - set(others)
    return sorted(added)


def _added_beside(images: list[Path], root: Path) -> list[Path]:
    """For an output of ours with several images."""
    leaves = {*images, root / OME_XML}
    groups = {root / above for leaf in leaves for above in leaf.relative_to(root).parents}
    added = [entry for image in filter(Path.is_dir, images) for entry in foreign_entries(image)]
    for group in filter(Path.is_dir, groups):
        found = attributes(group)
        if {*found, *found.get("ome", ())} - _GROUP_ATTRIBUTES:
            added.append(_attributes_file(group))
        added += [
            entry
            for entry in group.iterdir()
            if not (entry in groups or entry in leaves or _is_metadata(entry.name))
        ]
    return sorted(added)


def _attributes_file(folder: Path) -> Path:
    return folder / ("zarr.json" if (folder / "zarr.json").exists() else ".zattrs")


def _is_metadata(name: str) -> bool:
    return name in (*_NODE_FILES, ".zattrs") or name.startswith(_LITTER)


def _is_written(folder: Path, name: str, root: Path, levels: list[Path]) -> bool:
    """Whether a store of ours has such an entry by itself. Chunks and their folders are numbers."""
    if _is_metadata(name):
        return True
    return (
        (folder / name in levels and name.isdigit())
        if folder == root
        else (name.isdigit() or name == "c")
    )


def attributes(path: Any, key: str = "attributes") -> Any:
    """A node's attributes, or another key of its zarr.json. They are empty if it has none."""
    file = path / "zarr.json"
    if not file.is_file():
        file = path / ".zattrs"
    if not file.is_file():
        return {}
    check_count(file.stat().st_size, MOST_METADATA_BYTES, f"bytes of metadata in {file.name}")
    content = json.loads(file.read_bytes())
    return (content.get(key) if file.name == "zarr.json" else content) or {}
