"""One dataset as a scene, with the axes and calibration that its attributes give it."""

import contextlib
import itertools
import json
import re
from typing import Any

import numpy as np

from napari_wlpgsr.io.guessing import guessed_axes, unread_calibration
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.limits import check_not_hollow
from napari_wlpgsr.io.parsing import MALFORMED, linear_calibration, number, numbers_by_axis
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.units import base_factor
from napari_wlpgsr.pipeline.axes import UNNAMED, axes_of_names

from . import bigdataviewer, nwb
from .completeness import Stored, blank_notes, find_stored
from .storage import Dataset, attribute_text, checked, text_of

_RATES = ("fr", "fps", "frame_rate")
_UNITS = ("units", "unit", "UNIT")
_SHORT = 8
_EVEN = 0.01  # Coordinates are evenly spaced if their steps differ by less than this share.


def dataset_scene(found: Dataset, stored: Stored | None = None) -> Scene:
    """It is refused if its pixels cannot all be read. Give `stored` if that is known already."""
    array = found.array
    if array.shape is None or array.dtype.kind not in "iufbc":
        raise ValueError(f"/{found.path} is not numeric")
    scene = nwb.series_scene(found) if nwb.is_image(found) else _described(found)
    checked(array)
    files, share = stored or find_stored(array)
    if array.chunks:
        check_not_hollow(scene, array.chunks, lambda _: array.id.get_num_chunks())
    elif not array.is_virtual:
        check_not_hollow(scene, array.shape, lambda _: array.id.get_storage_size())
    scene = scene.with_metadata(name=found.path, companions=tuple(files))
    return scene.with_notes(*blank_notes([share]))


def _described(found: Dataset) -> Scene:
    array, attributes, coordinates = found.array, found.array.attrs, _coordinates(found)
    known = _named_axes(found, coordinates)
    rate = next(filter(None, (number(attributes.get(key)) for key in _RATES)), None)
    if rate and array.ndim > 2 and known[0] == UNNAMED and "T" not in known:
        known = "T" + known[1:]
    # Fiji's HDF5 plugin and ilastik give the sizes of the last three axes, or of the last two.
    sizes = numbers_by_axis("XYZ", np.ravel(attributes.get("element_size_um", ()))[::-1])
    axes, doubt = guessed_axes(known, array.shape)
    if "Z" in sizes and axes == UNNAMED + "YX":
        axes = "ZYX"
    steps = {axis: Step(size, "µm") for axis, size in sizes.items()}
    if rate:
        steps["T"] = Step(1 / rate, "s")
    metadata = Metadata(
        steps=steps,
        value_calibration=linear_calibration(
            attributes.get("scale_factor"), attributes.get("add_offset"), text_of(array, *_UNITS)
        ),
        dropped=unread_calibration(
            _names_around(found) - {"element_size_um", *_RATES * bool(rate)}
        ),
        axes_note=doubt,
    )
    scene = Scene(_with_its_sign(found), axes, metadata)
    for axis, (_, places) in zip(axes, coordinates, strict=True):
        scene = scene if places is None else _with_coordinates(scene, axis, places)
    return scene


def _names_around(found: Dataset) -> set[str]:
    """Of its attributes, and of those and the members of the groups above it."""
    groups = [found.group, found.array.parent, found.group.file]
    if found.is_signal:  # NeXus keeps a pixel's size with the detector.
        parts: Any = getattr(found.group.parent.get("instrument"), "values", list)()
        groups += [part for part in parts if part and text_of(part, "NX_class") == "NXdetector"]
    names = itertools.chain(found.array.attrs, *(group.attrs for group in groups), *groups)
    return set(map(attribute_text, names))


def _with_its_sign(found: Dataset) -> Any:
    """BigDataViewer and netCDF keep unsigned values in signed datasets."""
    array = found.array
    is_marked = text_of(array, "_Unsigned").lower() == "true"
    if array.dtype.kind != "i" or not (is_marked or bigdataviewer.is_unsigned(array)):
        return array
    dtype = np.dtype(f"u{array.dtype.itemsize}")
    return PagedArray(array.shape, dtype, array.ndim, lambda _, part: array[part].astype(dtype))


def _coordinates(found: Dataset) -> list[tuple[str, Any]]:
    """For each axis the name and dataset of its places: NeXus's axes, or HDF5's dimension scale."""
    array, group = found.array, found.group
    if found.is_signal:
        listed = group.attrs.get("axes", array.attrs.get("axes", ""))
        parts = (re.split("[:,]", attribute_text(part)) for part in np.ravel(listed).tolist())
        names = [name.strip() for part in parts for name in part]
        if len(names) == array.ndim:
            return [(name, None if name in ("", ".") else group.get(name)) for name in names]
    with contextlib.suppress(RuntimeError, *MALFORMED):  # A scale may have been deleted.
        scales = (axis[0] if len(axis) else None for axis in array.dims)
        return [("", None) if s is None else (s.name.rpartition("/")[2], s) for s in scales]
    return [("", None)] * array.ndim


def _named_axes(found: Dataset, coordinates: list[tuple[str, Any]]) -> str:
    """From dimension labels, ilastik's axistags, an attribute that lists them, or coordinates."""
    array, attributes = found.array, found.array.attrs
    if "MATLAB_class" in attributes and array.ndim > 1:  # It stores the axes in reverse.
        # MATLAB's first axis may be too short for rows, and then holds frames or channels.
        is_short = array.ndim > 2 and array.shape[-1] <= _SHORT < min(array.shape[-3:-1])
        return ("XY" + UNNAMED * is_short).rjust(array.ndim, UNNAMED)
    if bigdataviewer.is_view(array):
        return "ZYX"
    candidates = [[axis.label for axis in array.dims]]
    with contextlib.suppress(*MALFORMED):
        tags = json.loads(attribute_text(attributes["axistags"]))["axes"]
        candidates.append([tag["key"] for tag in tags])
    for key in ("axes", "dims", "DIMENSION_LABELS"):
        value = attributes.get(key, "")
        listed = isinstance(value, np.ndarray)
        candidates.append(list(map(attribute_text, value) if listed else attribute_text(value)))
    names = [name for name, _ in coordinates]
    # Before a detector's own two axes, x and y are those of the stage.
    if axes_of_names(names[-2:]) in (UNNAMED * 2, "YX", "XY"):
        names[:-2] = ["position" if name.lower() in ("x", "y") else name for name in names[:-2]]
    found_axes = (axes_of_names(own) for own in (*candidates, names) if len(own) == array.ndim)
    return next((axes for axes in found_axes if axes.strip(UNNAMED)), UNNAMED * array.ndim)


def _with_coordinates(scene: Scene, axis: str, dataset: Any) -> Scene:
    """A dataset of one number is the step itself."""
    known, unit = scene.metadata, text_of(dataset, *_UNITS)
    if not (hasattr(dataset, "dtype") and dataset.ndim < 2 and scene.length(axis) > 1):
        return scene
    if dataset.dtype.kind not in "iuf":
        names = map(attribute_text, np.ravel(dataset[()]).tolist())
        return scene.with_metadata(channels=tuple(map(Channel, names))) if axis == "C" else scene
    places = np.ravel(dataset[()]).astype(float) if dataset.ndim else np.array([0, dataset[()]])
    steps = np.diff(places)
    if not unit and set(steps.tolist()) <= {0, 1}:  # They only count.
        return scene
    factor = axis in "TZYX" and base_factor(Step(1, unit), axis)
    if factor and axis == "T" and dataset.ndim:
        return scene.with_metadata(times=tuple((factor * places).tolist()))
    if not (factor and steps.size and np.ptp(steps) < _EVEN * abs(steps.mean())):
        lost = f"coordinates {dataset.name.rpartition('/')[2]!r}"
        return scene.with_metadata(dropped=(*known.dropped, lost))
    step = Step(factor * float(steps.mean()), "s" if axis == "T" else "µm")
    origin = {axis: factor * float(places[0])} if step.size > 0 else {}
    return scene.with_metadata(steps=known.steps | {axis: step}, origins=known.origins | origin)
