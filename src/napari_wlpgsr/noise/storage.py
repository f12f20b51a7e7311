"""Noise models as JSON. The format is described in docs/formats.md."""

import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .model import NoiseModel

FORMAT = "napari-wlpgsr noise"
VERSION = 1


def as_record(models: Sequence[NoiseModel]) -> dict[str, Any]:
    """The models as plain JSON types."""
    channels = [dataclasses.asdict(model) for model in models]
    return {"format": FORMAT, "version": VERSION, "channels": channels}


def save_noise(models: NoiseModel | Sequence[NoiseModel], path: str | os.PathLike[str]) -> None:
    """Save the noise models of all channels in one JSON file, replacing any file at `path`."""
    models = [models] if isinstance(models, NoiseModel) else list(models)
    if not models or not all(isinstance(model, NoiseModel) for model in models):
        raise TypeError("save_noise needs a NoiseModel, or a list with one for each channel.")
    Path(path).write_text(json.dumps(as_record(models), indent=1) + "\n", encoding="utf-8")


def load_noise(path: str | os.PathLike[str]) -> list[NoiseModel]:
    """Load what `save_noise` or `wlpgsr noise -o` wrote: one model for each channel."""
    try:
        # From bytes, json also takes the UTF-16 and byte-order marks that editors may add.
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a noise model file: it is not JSON ({error}).") from error
    return from_record(record, path)


def from_record(record: Any, path: object) -> list[NoiseModel]:
    """The inverse of `as_record`. Errors name `path`."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a noise model file. Make one with `wlpgsr noise -o`.")
    if record.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {record.get('version')}, and this release reads version "
            f"{VERSION}. Upgrade napari-wlpgsr."
        )
    try:
        models = [NoiseModel(**channel) for channel in record["channels"]]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}). Estimate the noise again.") from error
    if not models:
        raise ValueError(f"{path} is damaged (it has no channels). Estimate the noise again.")
    return models
