"""What can be told of a Zarr folder from its JSON files, without loading zarr."""

import json
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.limits import MOST_METADATA_BYTES, check_count
from napari_wlpgsr.io.parsing import MALFORMED
from napari_wlpgsr.io.record import parsed_record

RECORD_KEY = "wlpgsr"
PYRAMID_METHOD = "napari_wlpgsr"
"""Named in the multiscales, so that a store without a record is still known as ours."""

_NODE_FILES = ("zarr.json", ".zgroup", ".zarray")
_FILE_BROWSER_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")


def is_zarr(path: Path) -> bool:
    """Whether this folder is a Zarr array or group."""
    return any((path / name).is_file() for name in _NODE_FILES)


def record_text(path: Path) -> str:
    """The record among the root's attributes."""
    return json.dumps(attributes(path)[RECORD_KEY])


def foreign_entries(path: Path) -> list[Path]:
    """All entries of someone else's store; of one of ours, those that were added to it."""
    try:
        found = attributes(path)
        multiscale = found.get("ome", found)["multiscales"][0]
        ours = parsed_record(found.get(RECORD_KEY)) or (
            multiscale["metadata"]["method"] == PYRAMID_METHOD
        )
        levels = [level["path"] for level in multiscale["datasets"]]
    except (OSError, *MALFORMED):
        ours, levels = False, []
    written = {*_NODE_FILES, ".zattrs", *filter(str.isdigit, levels)} if ours else set()
    return sorted(
        entry
        for entry in path.iterdir()
        if entry.name not in written and not entry.name.startswith(_FILE_BROWSER_LITTER)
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
