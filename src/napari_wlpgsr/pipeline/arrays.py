"""Checks an array of any library, and finds the meaning of its axes."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_wlpgsr.errors import InputError, InputTypeError

from .axes import Layout, axes_of_names, complete_axes, naming_across, parse_axes


def is_xarray(image: object) -> bool:
    """Whether this is an xarray DataArray, without importing xarray."""
    # Another thread may be halfway through importing it.
    return isinstance(image, getattr(sys.modules.get("xarray"), "DataArray", ()))


def open_array(image: Any, axes: str | None, across: str | None = None) -> tuple[Any, Layout]:
    """Check an image. Return it as something that can be sliced, with the meaning of its axes."""
    if is_xarray(image):
        axes = complete_axes(axes_of_names(image.dims), image.shape) if axes is None else axes
        image = image.data
    if not (hasattr(image, "shape") and isinstance(getattr(image, "dtype", None), np.dtype)):
        if not (isinstance(image, Sequence) or hasattr(image, "__array__")) or isinstance(
            image, str
        ):
            raise InputTypeError(
                f"Expected an array, not {type(image).__name__}. "
                "Use denoise_file for a path, and denoise_layer for a napari layer."
            )
        image = np.asarray(image)
    if image.dtype.kind not in "iuf":
        hints = {"b": " A binary mask has no noise.", "c": " Denoise its real and imaginary parts."}
        raise InputTypeError(
            f"The image must hold integers or floats, not {image.dtype}."
            + hints.get(image.dtype.kind, "")
        )
    if any(math.isnan(length) for length in image.shape):
        raise InputError("The dask array's shape is unknown. Call its compute_chunk_sizes() first.")
    shape = tuple(map(int, image.shape))
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"The image needs two or more axes, none empty, but its shape is {shape}.")
    layout = parse_axes(axes, shape)
    return image, layout if across is None else naming_across(layout, across)
