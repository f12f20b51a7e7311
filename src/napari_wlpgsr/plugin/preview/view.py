"""Which part of a layer the viewer shows."""

import itertools
from typing import Any

import numpy as np
from napari.layers import Image

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.regions import changed
from napari_wlpgsr.pipeline.tiles import Region
from napari_wlpgsr.plugin.regions import plane_region, slider_axes


def _in_pixels(viewer: Any, layer: Image, point: Any) -> Any:
    """The viewer measures in the smallest of its layers' units, and each layer in its own."""
    place = np.array(point[-layer.ndim :], float)
    if (units := viewer.layers.extent.units) is not None:
        pairs = zip(units[-layer.ndim :], layer.units, strict=True)
        place *= [(1 * shared).to(own).magnitude for shared, own in pairs]
    return layer.world_to_data(place)


def current_plane(viewer: Any, layer: Image, layout: Layout) -> tuple[int, ...]:
    """The sliders' position, as the `plane` of `denoise_layer`."""
    point = np.rint(_in_pixels(viewer, layer, viewer.dims.point))
    axes = slider_axes(layout, layer.rgb)
    return tuple(int(np.clip(point[axis], 0, layout.shape[axis] - 1)) for axis in axes)


def visible_region(viewer: Any, layer: Image, layout: Layout) -> Region:
    """The part of the current plane that is on screen, at full resolution."""
    displayed = list(viewer.dims.displayed)
    if {axis - (viewer.dims.ndim - layer.ndim) for axis in displayed} != set(layout.plane):
        raise InputError("The preview needs a 2D view of the image plane.")
    camera = viewer.scene.camera
    reach = np.array(viewer.canvas.size) / (2 * camera.zoom)
    corners = []
    for signs in itertools.product((-1, 1), repeat=2):
        point = np.array(viewer.dims.point, float)
        point[displayed] = np.array(camera.center[-2:]) + reach * signs
        corners.append(_in_pixels(viewer, layer, point))
    region = list(plane_region(layout, layer.rgb, current_plane(viewer, layer, layout)))
    for axis in layout.plane:
        ends = np.floor(np.array(corners)[:, axis] + 0.5)
        start, stop = np.clip([ends.min(), ends.max() + 1], 0, layout.shape[axis])
        if start == stop:
            raise InputError("The image is out of view.")
        region[axis] = slice(int(start), int(stop))
    return tuple(region)


def pixel_under_cursor(viewer: Any, layer: Image, layout: Layout) -> Region | None:
    """That pixel of the current plane, unless the cursor is outside the image."""
    if len(viewer.cursor.position) < layer.ndim or viewer.dims.ndisplay != 2:
        return None
    point = np.rint(_in_pixels(viewer, layer, viewer.cursor.position)).astype(int).tolist()
    if not all(0 <= point[axis] < layout.shape[axis] for axis in layout.plane):
        return None
    plane = plane_region(layout, layer.rgb, current_plane(viewer, layer, layout))
    return changed(plane, {axis: slice(point[axis], point[axis] + 1) for axis in layout.plane})
