"""Noise models as JSON. The format is described in docs/records.md."""

import dataclasses
import json
import os
import reprlib
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.errors import InputError, InputTypeError

from .model import NoiseModel

FORMAT = "napari-wlpgsr noise"
VERSION = 2

LARGEST_FILE = 64 * 2**20
"""In bytes. A model takes at most some tens of kilobytes for each channel."""
MOST_CHANNELS = 65536
# Parsed, a list or an object takes some 30 times the room that it does in a file.
_MOST_BRACKETS = 2**20
# The least and the most of each field's sizes. Beyond them, squares and ratios would overflow.
_RANGES = {
    "levels": (0, 1e100),
    "variances": (0, 1e200),
    "slopes": (0, 1e100),
    "offset": (0, 1e100),
    "spectrum": (1e-30, 1e30),
    "plane_gains": (1e-6, 1e6),
    "enlargement": (1, 1e3),
}
_ADDED_IN_2 = {
    "defects": dataclasses.asdict(Defects()),
    "estimated": False,
    "plane_gains": None,
    "enlargement": None,
}


def as_record(models: Sequence[NoiseModel]) -> dict[str, Any]:
    """The models as plain JSON types, in version 1 if that holds them: more releases read it."""
    channels = [dataclasses.asdict(model) for model in models]
    if any(
        channel[name] != default for channel in channels for name, default in _ADDED_IN_2.items()
    ):
        return {"format": FORMAT, "version": VERSION, "channels": channels}
    channels = [{k: v for k, v in channel.items() if k not in _ADDED_IN_2} for channel in channels]
    return {"format": FORMAT, "version": 1, "channels": channels}


def save_noise(models: NoiseModel | Sequence[NoiseModel], path: str | os.PathLike[str]) -> None:
    """Save the noise models of all channels in one JSON file.

    Parameters
    ----------
    models
        One model, or a list with one per channel, as `estimate_noise` returns.
    path
        The file to write. An existing file is replaced.
    """
    models = [models] if isinstance(models, NoiseModel) else list(models)
    if not models or not all(isinstance(model, NoiseModel) for model in models):
        raise InputTypeError("save_noise needs a NoiseModel, or a list with one for each channel.")
    Path(path).write_text(json.dumps(as_record(models), indent=1) + "\n", encoding="utf-8")


def load_noise(path: str | os.PathLike[str]) -> list[NoiseModel]:
    """Load noise models from a JSON file.

    Parameters
    ----------
    path
        A file written by `save_noise` or ``wlpgsr noise -o``.

    Returns
    -------
    list of NoiseModel
        One per channel, to pass to `denoise` as `noise`.

    Raises
    ------
    ValueError
        If the file is not a noise model, is damaged, is over 64 MB, or has values out of range.
    """
    with Path(path).open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE or sum(map(content.count, b"[{")) > _MOST_BRACKETS:
        raise InputError(
            f"{path} is too large for a noise model file: the limits are "
            f"{LARGEST_FILE // 2**20} MB and {_MOST_BRACKETS:,} lists."
        )
    try:
        # From bytes, json also takes the UTF-16 and byte-order marks that editors may add.
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a noise model file: it is not JSON ({error}).") from error
    return from_record(record, path)


def from_record(record: Any, path: object) -> list[NoiseModel]:
    """The inverse of `as_record`. Errors name `path`."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a noise model file. Make one with `wlpgsr noise -o`.")
    if record.get("version") not in (1, VERSION):
        raise InputError(
            f"{path} has format version {reprlib.repr(record.get('version'))}, and this release "
            f"reads versions 1 to {VERSION}. Upgrade napari-wlpgsr."
        )
    try:
        if not 0 < len(record["channels"]) <= MOST_CHANNELS:
            raise InputError(f"it must have from 1 to {MOST_CHANNELS:,} channels")
        return [_model(channel, record["version"]) for channel in record["channels"]]
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = textwrap.shorten(str(error)[:1000], 200).rstrip(".")
        raise InputError(f"{path} is damaged ({cause}). Estimate the noise again.") from error


def _model(channel: Any, version: int) -> NoiseModel:
    fields = {**channel}
    if version == 1 and (later := fields.keys() & _ADDED_IN_2):
        raise InputError(f"version 1 has no {min(later)}")
    for name, (least, most) in _RANGES.items():
        if fields.get(name) is not None:
            _check_sizes(name, fields[name], least, most)
    defects = Defects.from_record(fields.pop("defects", {}))
    for stripes in filter(None, (defects.rows, defects.columns)):
        _check_sizes("stripes", stripes.sigmas, *_RANGES["levels"])
    return NoiseModel(**fields, defects=defects)


def _check_sizes(name: str, values: Any, least: float, most: float) -> None:
    sizes = np.abs(np.asarray(values, np.float64))
    if not ((least <= sizes) & (sizes <= most)).all():
        raise InputError(f"its {name} must have magnitudes from {least:g} to {most:g}")
