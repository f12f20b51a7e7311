"""Where in a layer's array the viewer's screen, cursor and shapes are."""

import itertools
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from numpy.typing import NDArray

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.regions import changed
from napari_wlpgsr.pipeline.tiles import Region
from napari_wlpgsr.plugin.regions import plane_region, slider_axes

# In pixels. A line in the wrong units can be a million times as long as the image.
_LONGEST_LINE = 10**6


def _unit_factors(viewer: Any, layer: Any) -> Any:
    """The viewer measures in the smallest of its layers' units, and each layer in its own."""
    if (units := viewer.layers.extent.units) is None:
        return 1.0
    pairs = zip(units[-layer.ndim :], layer.units, strict=True)
    return np.array([(1 * shared).to(own).magnitude for shared, own in pairs])


def _in_pixels(viewer: Any, layer: Image, point: Any) -> Any:
    return layer.world_to_data(np.array(point[-layer.ndim :]) * _unit_factors(viewer, layer))


def _in_plane(viewer: Any, layer: Image, layout: Layout, places: Any) -> NDArray[Any]:
    """The row and column of each place along the two displayed axes."""
    displayed = list(viewer.dims.displayed)
    if {axis - (viewer.dims.ndim - layer.ndim) for axis in displayed} != set(layout.plane):
        raise InputError("Switch to a 2D view of the image plane.")
    points = np.tile(np.array(viewer.dims.point, float), (len(places), 1))
    points[:, displayed] = places
    return np.array([_in_pixels(viewer, layer, point) for point in points])[:, layout.plane]


def _on_screen(viewer: Any, layer: Image, layout: Layout, shares: Any) -> NDArray[Any]:
    """The row and column at each pair of shares of the canvas's height and width."""
    camera = viewer.scene.camera
    size = np.array(viewer.canvas.size) / camera.zoom
    size[1] *= -1 if camera.orientation2d[1] == "left" else 1
    return _in_plane(viewer, layer, layout, camera.center[-2:] + np.subtract(shares, 0.5) * size)


def current_plane(viewer: Any, layer: Image, layout: Layout) -> tuple[int, ...]:
    """The sliders' position, as the `plane` of `denoise_layer`."""
    point = np.rint(_in_pixels(viewer, layer, viewer.dims.point))
    axes = slider_axes(layout, layer.rgb)
    return tuple(int(np.clip(point[axis], 0, layout.shape[axis] - 1)) for axis in axes)


def current_region(viewer: Any, layer: Image, layout: Layout) -> Region:
    """The whole plane at the sliders' position."""
    return plane_region(layout, layer.rgb, current_plane(viewer, layer, layout))


def visible_region(viewer: Any, layer: Image, layout: Layout) -> Region:
    """The part of the current plane that is on screen, at full resolution."""
    corners = _on_screen(viewer, layer, layout, list(itertools.product((0, 1), repeat=2)))
    parts = {}
    for axis, ends in zip(layout.plane, np.floor(corners.T + 0.5), strict=True):
        start, stop = np.clip([ends.min(), ends.max() + 1], 0, layout.shape[axis])
        if start == stop:
            raise InputError("The image is out of view.")
        parts[axis] = slice(int(start), int(stop))
    return changed(current_region(viewer, layer, layout), parts)


def right_of(viewer: Any, layer: Image, layout: Layout, view: Region, share: float) -> NDArray[Any]:
    """Which pixels of a view lie beyond this share of the canvas's width. Layers may be turned."""
    top, bottom, beyond = _on_screen(viewer, layer, layout, [(0, share), (1, share), (0, 2)])
    normal = (bottom - top)[::-1] * (1, -1)
    normal *= np.sign(normal @ (beyond - top))
    rows, columns = (np.ogrid[view][axis] for axis in layout.plane)
    return normal[0] * (rows - top[0]) > normal[1] * (top[1] - columns)


def pixel_under_cursor(viewer: Any, layer: Image, layout: Layout) -> Region | None:
    """That pixel of the current plane, unless the cursor is outside the image."""
    if len(viewer.cursor.position) < layer.ndim or viewer.dims.ndisplay != 2:
        return None
    point = np.rint(_in_pixels(viewer, layer, viewer.cursor.position)).astype(int).tolist()
    if not all(0 <= point[axis] < layout.shape[axis] for axis in layout.plane):
        return None
    pixel = {axis: slice(point[axis], point[axis] + 1) for axis in layout.plane}
    return changed(current_region(viewer, layer, layout), pixel)


def drawn_line(viewer: Any) -> list[list[float]]:
    """The corners, along the displayed axes, of the selected or last line of the top Shapes."""
    for layer in reversed(viewer.layers):
        if isinstance(layer, Shapes) and layer.visible and viewer.dims.ndisplay == 2:
            kinds = enumerate(layer.shape_type)
            if lines := [number for number, kind in kinds if kind in ("line", "path")]:
                corners = layer.data[max(layer.selected_data & set(lines) or lines)]
                points = np.tile(np.array(viewer.dims.point, float), (len(corners), 1))
                points[:, -layer.ndim :] = [layer.data_to_world(corner) for corner in corners]
                points[:, -layer.ndim :] /= _unit_factors(viewer, layer)
                return points[:, viewer.dims.displayed].tolist()
    return []


def pixels_along(
    viewer: Any, layer: Image, layout: Layout, line: list[list[float]]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The row and column of each pixel under a line, and its distance from the line's start.

    Values are not interpolated, since that would hide some of their noise.
    """
    corners = _in_plane(viewer, layer, layout, line)
    steps = np.diff(corners, axis=0)
    counted = np.r_[0, np.abs(steps).max(axis=1).cumsum()]
    scale = np.array(layer.scale)[list(layout.plane)]
    measured = np.r_[0, np.hypot(*(steps * scale).T).cumsum()]
    places = np.linspace(0, counted[-1], min(round(counted[-1]) + 1, _LONGEST_LINE))
    pixels = np.rint([np.interp(places, counted, along) for along in corners.T]).T.astype(int)
    inside = ((pixels >= 0) & (pixels < np.take(layout.shape, layout.plane))).all(axis=1)
    return pixels[inside], np.interp(places[inside], counted, measured)
