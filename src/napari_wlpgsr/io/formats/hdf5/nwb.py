"""Neurodata Without Borders, whose schema stores a movie as (frame, x, y) or (frame, x, y, z)."""

from typing import Any

import numpy as np

from napari_wlpgsr.io.guessing import axes_flag
from napari_wlpgsr.io.parsing import linear_calibration, number, numbers_by_axis
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.units import base_factor
from napari_wlpgsr.pipeline.axes import UNNAMED

from .storage import Dataset, attribute_text, text_of

_TYPE = "neurodata_type"
_MICROSCOPES = ("TwoPhotonSeries", "OnePhotonSeries")
_CAMERAS = ("ImageSeries", "OpticalSeries", "ImageMaskSeries")
_STILLS = {"GrayscaleImage": "XY", "RGBImage": "XYS", "RGBAImage": "XYA"}
_ELECTRODES = ("ElectricalSeries", "SpikeEventSeries", "DecompositionSeries")


def is_image_series(found: Dataset) -> bool:
    """Whether it is a movie. Extensions of the schema have types of their own."""
    kind = text_of(found.group, _TYPE)
    return found.name == "data" and found.array.ndim > 2 and kind not in ("", *_ELECTRODES)


def is_image(found: Dataset) -> bool:
    """Whether it is a movie or a still image."""
    is_still = len(_STILLS.get(text_of(found.array, _TYPE), "")) == found.array.ndim
    return is_still or is_image_series(found)


def external_files(path: str, dataset: Any) -> list[str]:
    """If the dataset lists the files of a movie that NWB only points to, a note that says so."""
    if not (path.endswith("/external_file") and dataset.ndim == 1 and dataset.size):
        return []
    series, first = path.rpartition("/")[0], attribute_text(dataset[0])
    return [f"its {series} only points to other files, such as {first}. Denoise those instead"]


def series_scene(found: Dataset) -> Scene:
    """With the timing of its series, and the calibration of its imaging plane."""
    array, series = found.array, found.group
    if not is_image_series(found):
        return Scene(array, _STILLS[text_of(array, _TYPE)])
    axes, doubt = _axes(text_of(series, _TYPE), array)
    plane = series.get("imaging_plane", {})
    # The field of view is in metres.
    sides = numbers_by_axis("XYZ", np.ravel(series.get("field_of_view", ())), 1e6)
    sizes = {a: side / array.shape[axes.index(a)] for a, side in sides.items() if a in axes}
    sizes |= _microns(plane.get("grid_spacing"))
    steps = {axis: Step(size, "µm") for axis, size in sizes.items() if axis in axes}
    origins, start, stamps = {}, series.get("starting_time"), series.get("timestamps")
    if start is not None and (rate := number(start.attrs.get("rate"))):
        steps["T"], origins["T"] = Step(1 / rate, "s"), number(start[()]) or 0.0
    has_stamps = stamps is not None and stamps.shape == array.shape[:1]
    metadata = Metadata(
        steps=steps,
        origins=origins,
        channels=_channels(plane),
        times=tuple(np.asarray(stamps, float).tolist()) if has_stamps else (),
        stage_position=_microns(plane.get("origin_coords")),
        value_calibration=linear_calibration(
            array.attrs.get("conversion"), array.attrs.get("offset"), text_of(array, "unit")
        ),
        axes_note=doubt,
    )
    return Scene(array, axes, metadata)


def _axes(kind: str, array: Any) -> tuple[str, str]:
    """The letters, and any doubt of them."""
    if kind in _CAMERAS and array.shape[3:] == (3,):
        return "TXYS", f"its last axis is read as colour. If it is depth, use {axes_flag('TXYZ')}"
    axes = "TXYZC"[: array.ndim].ljust(array.ndim, UNNAMED)
    if kind in (*_MICROSCOPES, *_CAMERAS):
        return axes, ""
    return axes, f"the axes of its {kind} are read as {axes}. If that is wrong, use --axes (axes=)"


def _microns(dataset: Any) -> dict[str, float]:
    if dataset is None:
        return {}
    factor = base_factor(Step(1, text_of(dataset, "unit") or "meters"), "X")
    return numbers_by_axis("XYZ", np.ravel(dataset), factor) if factor else {}


def _channels(plane: Any) -> tuple[Channel, ...]:
    def nanometres(group: Any, kind: str) -> float | None:
        return number(group[f"{kind}_lambda"][()]) if f"{kind}_lambda" in group else None

    members = ((name, plane.get(name)) for name in plane)
    return tuple(
        Channel(name, None, None, nanometres(plane, "excitation"), nanometres(group, "emission"))
        for name, group in members
        if group is not None and text_of(group, _TYPE) == "OpticalChannel"
    )
