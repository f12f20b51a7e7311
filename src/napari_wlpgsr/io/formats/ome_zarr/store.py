"""What can be told of a Zarr folder from its JSON files, without loading zarr."""

import json
from pathlib import Path
from typing import Any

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
    return json.dumps(_attributes(path)[RECORD_KEY])


def foreign_entries(path: Path) -> list[Path]:
    """All entries of someone else's store; of one of ours, those that were added to it."""
    try:
        attributes = _attributes(path)
        multiscale = attributes.get("ome", attributes)["multiscales"][0]
        ours = parsed_record(attributes.get(RECORD_KEY)) or (
            multiscale["metadata"]["method"] == PYRAMID_METHOD
        )
        levels = [level["path"] for level in multiscale["datasets"]]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        ours, levels = False, []
    written = {*_NODE_FILES, ".zattrs", *filter(str.isdigit, levels)} if ours else set()
    return sorted(
        entry
        for entry in path.iterdir()
        if entry.name not in written and not entry.name.startswith(_FILE_BROWSER_LITTER)
    )


def _attributes(path: Path) -> dict[str, Any]:
    if (path / "zarr.json").is_file():
        return json.loads((path / "zarr.json").read_bytes())["attributes"]
    return json.loads((path / ".zattrs").read_bytes())
