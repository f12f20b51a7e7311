"""Reads the axes, calibration and channels of one OME-Zarr image, in versions 0.1 to 0.6."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.parsing import MALFORMED, hex_colour, number, value_range
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED, axes_of_names, complete_axes

_LETTERS_OF_TYPE = {"time": "T", "channel": "C", "space": "XYZ"}


def described(
    array: Any, ome: dict[str, Any], dataset: dict[str, Any], open_array: Callable[[str], Any]
) -> Scene:
    """The scene of the array that `dataset` lists. Any key may be absent or null."""
    multiscale = ome["multiscales"][0]
    transforms = list(dataset.get("coordinateTransformations") or [])
    entries = _axis_entries(multiscale, transforms, array.ndim)
    if len(entries) != array.ndim:
        raise ValueError(f"it names {len(entries)} axes for an array that has {array.ndim}")
    axes = complete_axes(_letters(entries), array.shape, guess_samples=False)
    # From version 0.6, the image's own transformations lead on to other coordinate systems.
    further = multiscale.get("coordinateTransformations") or []
    notes: list[str] = []
    if further and multiscale.get("coordinateSystems"):
        notes.append("its transformations to further coordinate systems are not applied")
    else:
        transforms += further
    try:
        scale, shift = _scale_and_shift(transforms, array.ndim, open_array, notes)
    except (OSError, *MALFORMED):
        scale, shift, entries = np.ones(array.ndim), np.zeros(array.ndim), [{}] * array.ndim
        notes.append("its coordinate transformations are malformed, so it has no pixel size")
    steps = {
        axis: Step(float(size), str(entry.get("unit") or ""))
        for axis, size, entry in zip(axes, scale, entries, strict=True)
        if axis in "TZYX" and (entry.get("unit") or size != 1)
    }
    if (scale < 0).any():
        notes.append("its scale is negative along an axis, but the image is not flipped")
    omero = ome.get("omero") if isinstance(ome.get("omero"), dict) else {}
    shown = [
        entry if isinstance(entry, dict) else {} for entry in (omero or {}).get("channels") or []
    ]
    metadata = Metadata(
        steps=steps,
        origins={axis: float(at) for axis, at in zip(axes, shift, strict=True) if axis in "TZYX"},
        channels=tuple(map(_channel, shown)),
        zero_is_white=bool(shown) and all(entry.get("inverted") is True for entry in shown),
        native={"channels": shown},
        notes=tuple(notes),
    )
    return Scene(array, axes, metadata)


def _axis_entries(
    multiscale: dict[str, Any], transforms: list[dict[str, Any]], ndim: int
) -> list[dict[str, Any]]:
    axes = multiscale.get("axes")
    if systems := multiscale.get("coordinateSystems"):
        output = transforms[0].get("output") if transforms else None
        name = output.get("name") if isinstance(output, dict) else output
        named = (system for system in systems if system.get("name") == name)
        axes = next(named, systems[0])["axes"]
    # Before version 0.4, axes were bare names, or always these five.
    return [{"name": e} if isinstance(e, str) else e for e in axes or "tczyx"[-ndim:]]


def _letters(entries: list[dict[str, Any]]) -> str:
    """By name where we know it, and else by type."""
    letters = list(axes_of_names([entry.get("name") for entry in entries]))
    for i in reversed(range(len(entries))):
        free = (c for c in _LETTERS_OF_TYPE.get(entries[i].get("type", ""), "") if c not in letters)
        if letters[i] == UNNAMED:
            letters[i] = next(free, UNNAMED)
    return "".join(letters)


def _scale_and_shift(
    transforms: list[dict[str, Any]], ndim: int, open_array: Callable[[str], Any], notes: list[str]
) -> tuple[NDArray[Any], NDArray[Any]]:
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for transform in transforms:
        kind = transform.get("type") or ("scale" if "scale" in transform else "translation")
        factors, offsets = np.ones(ndim), np.zeros(ndim)
        if kind == "sequence":
            parts = transform["transformations"]
            factors, offsets = _scale_and_shift(parts, ndim, open_array, notes)
        elif kind in ("scale", "translation"):
            values = transform.get(kind) or open_array(transform["path"])[: ndim + 1]
            (factors if kind == "scale" else offsets)[:] = np.reshape(values, ndim)
        elif kind != "identity":
            notes.append(f"its {kind} transformation is not applied")
        scale, shift = scale * factors, shift * factors + offsets
    return scale, shift


def _channel(shown: dict[str, Any]) -> Channel:
    window = shown["window"] if isinstance(shown.get("window"), dict) else {}
    return Channel(
        str(shown.get("label") or ""),
        hex_colour(shown.get("color")),
        value_range(window.get("start"), window.get("end")),
        emission_nm=number(shown.get("emissionWave")) or None,
    )
