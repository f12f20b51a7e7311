"""What can be told of a Zarr folder from its JSON files, without loading zarr."""

import json
import os
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.limits import MOST_METADATA_BYTES, check_count
from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import RECORD_KEY, parsed_record

PYRAMID_METHOD = "napari_wlpgsr"
"""Named in the multiscales, so that a store without a record is still known as ours."""

_NODE_FILES = ("zarr.json", ".zgroup", ".zarray")
_OUR_ATTRIBUTES = {"ome", "version", "multiscales", "omero", RECORD_KEY}
# What file browsers leave behind.
_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")


def is_zarr(path: Path) -> bool:
    """Whether this folder is a Zarr array or group."""
    return any((path / name).is_file() for name in _NODE_FILES)


def record_text(path: Path) -> str:
    """The record among the root's attributes."""
    return json.dumps(attributes(path)[RECORD_KEY])


def foreign_entries(path: Path) -> list[Path]:
    """All entries of someone else's store; of one of ours, those that were added to it.

    An attribute that was added counts as the file that holds it.
    """
    try:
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
    added = [
        folder / ("zarr.json" if (folder / "zarr.json").exists() else ".zattrs")
        for folder in annotated
    ]
    for folder, folders, files in os.walk(path):
        others = [
            name for name in folders + files if not _is_written(Path(folder), name, path, levels)
        ]
        added += [Path(folder, name) for name in others]
        folders[:] = set(folders) - set(others)
    return sorted(added)


def _is_written(folder: Path, name: str, root: Path, levels: list[Path]) -> bool:
    """Whether a store of ours has such an entry by itself. Chunks and their folders are numbers."""
    if name in (*_NODE_FILES, ".zattrs") or name.startswith(_LITTER):
        return True
    return (
        (folder / name in levels and name.isdigit())
        if folder == root
        else (name.isdigit() or name == "c")
    )


def attributes(path: Path, key: str = "attributes") -> Any:
    """A node's attributes, or another key of its zarr.json. They are empty if it has none."""
    file = path / "zarr.json"
    if not file.is_file():
        file = path / ".zattrs"
    if not file.is_file():
        return {}
    check_count(file.stat().st_size, MOST_METADATA_BYTES, f"bytes of metadata in {file.name}")
    content = json.loads(file.read_bytes())
    return (content.get(key) if file.name == "zarr.json" else content) or {}
