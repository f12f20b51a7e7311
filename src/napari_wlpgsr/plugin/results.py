"""New layers that overlay their source exactly."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.tiles import Region

from .scenes import RECORD_KEY, State
from .workarounds import keep_thumbnail_true

LOOK = (
    "colormap",
    "contrast_limits",
    "gamma",
    "opacity",
    "blending",
    "interpolation2d",
    "interpolation3d",
    "custom_interpolation_kernel_2d",
    "rendering",
    "iso_threshold",
    "attenuation",
    "projection_mode",
)

_PLACEMENT = ("scale", "rotate", "shear", "affine", "units", "axis_labels", "rgb")
_GEOMETRY_IN_3D = ("depiction", "plane", "experimental_clipping_planes")

_SOURCES: "weakref.WeakKeyDictionary[Image, weakref.ref[Image]]" = weakref.WeakKeyDictionary()


class Result(NamedTuple):
    """The arrays of the new layers, largest level first, and what made them."""

    plan: Plan
    region: Region
    denoised: list[Any]
    residual: list[Any] | None = None
    residual_limit: float = 1.0


def source_of(layer: Image) -> Image | None:
    """The layer that this one is the result or the residual of, if that still exists."""
    return _SOURCES[layer]() if layer in _SOURCES else None


def shows_through(layer: Image) -> bool:
    """Whether this layer would still be seen under a copy of itself."""
    return str(layer.blending) in ("additive", "minimum", "multiplicative")


def make_layers(source: Image, result: Result, state: State | None = None) -> list[Image]:
    """The result, displayed like its source, and the residual around a neutral zero.

    `state` is the source's when its pixels were taken, if that was a while ago.
    """
    state = state or source.as_layer_data_tuple()[1]
    layers = [like_source(source, state, result.denoised, result.region, "denoised")]
    if result.residual is not None:
        diverging = Colormap(["#2166ac", "white", "#b2182b"], name="residual")
        look = {
            "colormap": "gray" if state["rgb"] else diverging,
            "contrast_limits": (-result.residual_limit, result.residual_limit),
        }
        layers.append(_layer(state, result.residual, result.region, "residual", look))
    for layer, content in zip(layers, ("result", "residual"), strict=False):
        record = provenance(result.plan) | {"content": content}
        layer.metadata = {**state["metadata"], RECORD_KEY: record}
        _SOURCES[layer] = weakref.ref(source)
    return layers


def show_results(viewer: Any, made: dict[Image, list[Image]]) -> None:
    """Put each source's new layers directly above it, and select the results."""
    layers = viewer.layers
    for source, (result, *residual) in made.items():
        # These would cover the result, or add to it.
        earlier = [layer for layer in layers if source_of(layer) is source]
        for layer in (*earlier, *residual, *[source] * shows_through(source)):
            layer.visible = False
        place = layers.index(source) + 1 if source in layers else len(layers)
        for layer in (*residual, result):
            layers.insert(place, layer)
    layers.selection = {result for result, *_ in made.values()}


def like_source(
    source: Image, state: State, levels: list[Any], region: Region, suffix: str
) -> Image:
    """A layer for part of the source's array, displayed like it."""
    layer = _layer(state, levels, region, suffix, {key: state[key] for key in LOOK})
    layer.contrast_limits_range = source.contrast_limits_range
    layer.contrast_limits = source.contrast_limits
    return layer


def translation(state: State, region: Region) -> Any:
    """The `translate` that puts a part of a layer's array where it lies in that layer."""
    corner = [part.start for part in region[: len(state["scale"])]]
    if not any(corner):
        return state["translate"]
    linear = {key: state[key] for key in ("scale", "translate", "rotate", "shear")}
    return CompositeAffine(**linear)(corner)


def _layer(state: State, levels: list[Any], region: Region, suffix: str, look: State) -> Image:
    layer = Image(
        levels if len(levels) > 1 else levels[0],
        name=f"{state['name']} {suffix}",
        multiscale=len(levels) > 1,
        translate=translation(state, region),
        **{key: state[key] for key in (*_PLACEMENT, *_GEOMETRY_IN_3D)},
        **look,
    )
    keep_thumbnail_true(layer)
    return layer


def display_limit(residuals: Sequence[Any]) -> float:
    """A range that shows nearly all of these samples of a residual."""
    sizes = np.abs(np.concatenate([np.ravel(residual)[::3] for residual in residuals]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
