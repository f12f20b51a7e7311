"""New layers that overlay their source exactly."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.tiles import Region, as_planes, within

from .bands import Band
from .regions import sample_regions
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

_ORIGINS: "weakref.WeakKeyDictionary[Image, Origin]" = weakref.WeakKeyDictionary()


class Result(NamedTuple):
    """The arrays of the new layers, and what made them."""

    plan: Plan
    region: Region
    levels: dict[str, list[Any]]
    """By content, the largest level first."""
    limits: dict[str, float]
    """The upper contrast limit of each content but the result."""
    record: dict[str, Any]
    band: Band | None = None
    """Set if other layers were denoised with this one. `plan` then is its own part of theirs."""


class Origin(NamedTuple):
    """What made a layer. The layers of one run share their plan."""

    source: "weakref.ref[Image]"
    plan: Plan
    region: Region
    content: str
    band: Band | None


def origin_of(layer: Image) -> Origin | None:
    """What made this layer, if we did in this process."""
    return _ORIGINS.get(layer)


def source_of(layer: Image) -> Image | None:
    """The layer that this one was made from, if that still exists."""
    return origin.source() if (origin := origin_of(layer)) else None


def shows_through(layer: Image) -> bool:
    """Whether this layer would still be seen under a copy of itself."""
    return str(layer.blending) in ("additive", "minimum", "multiplicative")


def layer_record(plan: Plan, asked: Options, source: Scene) -> dict[str, Any]:
    """The provenance record, with the names that a methods section needs."""
    names = source.metadata.channel_names
    fitting = list(names) if len(names) == plan.layout.channel_count else []
    known: dict[str, Any] = {"name": source.metadata.name, "channel_names": fitting}
    known |= {"denoised": True} if source.metadata.record else {}
    return provenance(plan, asked) | {"source": known}


def make_layers(source: Image, result: Result, state: State) -> list[Image]:
    """A layer for each content. `state` is the source's when its pixels were taken."""
    layers = []
    for content, levels in result.levels.items():
        if content == RESULT:
            layer = like_source(source, state, levels, result.region, "denoised")
        else:
            look = _own_look(content, result.limits[content], state["rgb"])
            layer = _layer(state, levels, result.region, content, look)
        layer.metadata = {**state["metadata"], RECORD_KEY: result.record | {"content": content}}
        _ORIGINS[layer] = Origin(
            weakref.ref(source), result.plan, result.region, content, result.band
        )
        layers.append(layer)
    return layers


def _own_look(content: str, limit: float, rgb: bool) -> State:
    """The residual lies around a neutral zero, and the uncertainty rises from a dark one."""
    if content == RESIDUAL:
        colours, lowest = Colormap(["#2166ac", "white", "#b2182b"], name="residual"), -limit
    else:
        colours, lowest = "magma", 0.0
    return {"colormap": "gray" if rgb else colours, "contrast_limits": (lowest, limit)}


def show_results(viewer: Any, made: dict[Image, list[Image]]) -> None:
    """Put each source's new layers directly above it, and select the results."""
    layers = viewer.layers
    for source, (result, *others) in made.items():
        # These would cover the result, or add to it.
        earlier = [layer for layer in layers if source_of(layer) is source]
        for layer in (*earlier, *others, *[source] * shows_through(source)):
            layer.visible = False
        place = layers.index(source) + 1 if source in layers else len(layers)
        for layer in (*reversed(others), result):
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


def display_limit(values: Any, layout: Layout, region: Region) -> float:
    """A size that nearly all of these values of a region stay under, in a few of its planes."""
    parts = (values[within(part, region)] for part in sample_regions(layout, region))
    colours = slice(-1 if layout.has_alpha else None)
    sizes = np.abs(np.concatenate([as_planes(p, layout)[colours].ravel()[::3] for p in parts]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
