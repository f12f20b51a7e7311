"""Tells our provenance record from other text."""

import json
from typing import Any

from napari_wlpgsr.pipeline.provenance import RECORD_FORMAT

RECORD_KEY = "wlpgsr"
"""Its key in a Zarr's attributes, and in a layer's metadata."""


def parsed_record(text: object) -> dict[str, Any] | None:
    """The record that `text` is, or None if it is anything else."""
    try:
        record = json.loads(text) if isinstance(text, str | bytes) else text
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and record.get("format") == RECORD_FORMAT else None


def record_start(content: bytes) -> int:
    """Where the record begins, if it follows other bytes and has its format first; else 0."""
    return max(content.find(json.dumps({"format": RECORD_FORMAT})[:-1].encode()), 0)
