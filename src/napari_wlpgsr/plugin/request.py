"""A layer's pixels and looks, taken in the viewer's thread so that any thread may use them."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

from napari.layers import Image

from napari_wlpgsr.pipeline.axes import Layout, axes_of_names, complete_axes
from napari_wlpgsr.pipeline.tiles import Region


class Request(NamedTuple):
    """A layer as it was when denoising was asked for."""

    data: Any
    axes: str
    state: dict[str, Any]
    contrast_range: tuple[float, float]


def full_resolution(layer: Image) -> Any:
    """The layer's array. np.asarray of multiscale data would give the coarsest level."""
    return layer.data[0] if layer.multiscale else layer.data


def assumed_axes(layer: Image) -> str:
    """The axes that the layer's labels, or else its xarray's dimensions, stand for."""
    data = full_resolution(layer)
    axes = axes_of_names(layer.axis_labels)
    if set(axes) == {"Q"} and hasattr(data, "dims"):
        axes = axes_of_names(data.dims[: layer.ndim])
    if layer.rgb:
        axes += "A" if data.shape[-1] == 4 else "S"
    return complete_axes(axes, tuple(data.shape), guess_samples=False)


def read_layer(layer: Image) -> Request:
    """Take what is needed from a layer, without reading its pixels."""
    if not isinstance(layer, Image):
        raise TypeError(f"Only image layers can be denoised, not {type(layer).__name__}.")
    low, high = layer.contrast_limits_range
    state = layer.as_layer_data_tuple()[1]
    return Request(full_resolution(layer), assumed_axes(layer), state, (low, high))


def slider_axes(layout: Layout, rgb: bool) -> list[int]:
    """The axes along which one plane of a layer is chosen."""
    shown = (*layout.plane, layout.samples, len(layout.shape) - 1 if rgb else None)
    return [axis for axis in range(len(layout.shape)) if axis not in shown]


def plane_region(layout: Layout, rgb: bool, plane: Sequence[int] | None) -> Region:
    """The part of the array that `plane` means: all of it for `None`."""
    region = [slice(0, length) for length in layout.shape]
    if plane is None:
        return tuple(region)
    axes = slider_axes(layout, rgb)
    lengths = tuple(layout.shape[axis] for axis in axes)
    indices: list[Any] = [plane] if isinstance(plane, numbers.Integral) else list(plane)
    if len(indices) != len(axes) or not all(
        isinstance(i, numbers.Integral) and -n <= int(i) < n
        for i, n in zip(indices, lengths, strict=True)
    ):
        raise ValueError(f"plane needs one index into each of the lengths {lengths}, not {plane}.")
    for axis, index, length in zip(axes, indices, lengths, strict=True):
        region[axis] = slice(int(index) % length, int(index) % length + 1)
    return tuple(region)
