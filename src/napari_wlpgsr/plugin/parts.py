"""The part of a layer that is wanted: some frames, or the box around shapes or labels."""

import itertools
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Labels, Shapes

from napari_wlpgsr.batch.selection import Select, Selection
from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.io.scene import Picks, Scene
from napari_wlpgsr.pipeline.axes import Layout

from .regions import slider_axes
from .scenes import full_resolution
from .workarounds import unwrapped

_INSIDE_PIXEL = 0.499


def wanted_part(
    image: Image, scene: Scene, select: Select, region: Any, *, has_plane: bool
) -> Picks:
    """What `denoise_layer`'s arguments ask for. No two may choose along one axis."""
    layout, selected = Layout(scene.axes, scene.data.shape), _selected_part(scene, select)
    marked = {} if region is None else marked_part(image, layout, region)
    if twice := selected.keys() & {*marked, *slider_axes(layout, image.rgb) * has_plane}:
        raise InputError(f"select and plane or region both restrict {scene.axes[min(twice)]}.")
    return marked | selected


def _selected_part(scene: Scene, select: Select) -> Picks:
    """A new layer is one block of its source, so only ranges can be chosen."""
    selection = Selection(select)
    selection.scene_numbers([scene])
    _, picks = selection.picks(scene)
    for axis, indices in picks.items():
        if scene.axes[axis] in "SA" or list(indices) != list(range(indices[0], indices[-1] + 1)):
            raise InputError(
                f"Cannot select this along {scene.axes[axis]}: in a layer, select needs a range "
                "without gaps, and cannot pick RGB colours. Use denoise_file, or denoise each "
                "part separately."
            )
    return picks


def frame_axis(layout: Layout, rgb: bool) -> int | None:
    """The axis that a range of frames means: time, else depth, else the first long one."""
    long = [a for a in slider_axes(layout, rgb) if layout.shape[a] > 1 and layout.axes[a] != "C"]
    return min(long, key=lambda axis: -"ZT".find(layout.axes[axis]), default=None)


def marked_part(image: Image, layout: Layout, marks: Any) -> Picks:
    """The rows and columns of the box around a layer's shapes or labels, for every plane."""
    marks = unwrapped(marks)
    if not isinstance(marks, Shapes | Labels):
        raise InputTypeError(
            f"region must be a Shapes or Labels layer, not {type(marks).__name__}."
        )
    corners = _vertices(marks) if isinstance(marks, Shapes) else _labelled_corners(marks)
    if not len(corners):
        raise InputError(f"The layer {marks.name!r} is empty. Draw the region in it first.")
    if min(layout.plane) < image.ndim - marks.ndim:
        raise InputError(f"The layer {marks.name!r} lacks an axis of the image's plane.")
    places = np.array([image.world_to_data(marks.data_to_world(at)) for at in corners])
    picks: Picks = {}
    for axis in layout.plane:
        pixels = np.floor(places[:, axis] + 0.5).astype(int)
        picks[axis] = range(max(pixels.min(), 0), min(pixels.max() + 1, layout.shape[axis]))
        if not picks[axis]:
            raise InputError(f"The region in {marks.name!r} lies outside {image.name!r}.")
    return picks


def _vertices(shapes: Shapes) -> list[Any]:
    """Of the selected shapes, or else of all."""
    data = shapes.data
    return [at for number in shapes.selected_data or range(len(data)) for at in data[number]]


def _labelled_corners(labels: Labels) -> list[Any]:
    """Around the one label that is shown, or else around all."""
    data = full_resolution(labels.data, labels.multiscale)
    data = data if hasattr(data, "any") else da.from_array(data)
    marked = data == labels.selected_label if labels.show_selected_label else data != 0
    ends = []
    for axis in range(data.ndim):
        used = np.flatnonzero(np.asarray(marked.any(axis=tuple(set(range(data.ndim)) - {axis}))))
        if not used.size:
            return []
        ends.append((used[0] - _INSIDE_PIXEL, used[-1] + _INSIDE_PIXEL))
    return list(itertools.product(*ends))
