"""New layers that overlay their source exactly."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.tiles import Region

from .request import Request

METADATA_KEY = "wlpgsr"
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
_SAMPLE_SIDE = 512
_SAMPLE_PLANES = 3


class Outcome(NamedTuple):
    """The arrays of the new layers, largest level first, and what made them."""

    job: Plan
    region: Region
    denoised: list[Any]
    residual: list[Any] | None = None
    residual_limit: float = 1.0


def make_layers(request: Request, outcome: Outcome) -> list[Image]:
    """The result, displayed like its source, and the residual around a neutral zero."""
    metadata = {**request.state["metadata"], METADATA_KEY: provenance(outcome.job)}
    layers = [like_source(request, outcome.denoised, outcome.region, "denoised", metadata)]
    if outcome.residual is not None:
        diverging = Colormap(["#2166ac", "white", "#b2182b"], name="residual")
        look = {
            "colormap": "gray" if request.state["rgb"] else diverging,
            "contrast_limits": (-outcome.residual_limit, outcome.residual_limit),
        }
        layers.append(_layer(request, outcome.residual, outcome.region, "residual", metadata, look))
    return layers


def like_source(
    request: Request, levels: list[Any], region: Region, suffix: str, metadata: dict[str, Any]
) -> Image:
    """A layer for part of the source's array, displayed like it."""
    layer = _layer(request, levels, region, suffix, metadata, {k: request.state[k] for k in LOOK})
    layer.contrast_limits_range = request.contrast_range
    layer.contrast_limits = request.state["contrast_limits"]
    return layer


def translation(state: dict[str, Any], region: Region) -> Any:
    """The `translate` that puts a part of a layer's array where it lies in that layer."""
    corner = [part.start for part in region[: len(state["scale"])]]
    if not any(corner):
        return state["translate"]
    linear = {key: state[key] for key in ("scale", "translate", "rotate", "shear")}
    return CompositeAffine(**linear)(corner)


def _layer(
    request: Request,
    levels: list[Any],
    region: Region,
    suffix: str,
    metadata: dict[str, Any],
    look: dict[str, Any],
) -> Image:
    state = request.state
    return Image(
        levels if len(levels) > 1 else levels[0],
        name=f"{state['name']} {suffix}",
        multiscale=len(levels) > 1,
        metadata=dict(metadata),
        translate=translation(state, region),
        **{key: state[key] for key in (*_PLACEMENT, *_GEOMETRY_IN_3D)},
        **look,
    )


def sample_regions(job: Plan, region: Region) -> list[Region]:
    """The middle of a few planes within `region`, for each channel."""
    layout, found = job.layout, []
    for origin in layout.channel_origins():
        for number in range(_SAMPLE_PLANES):
            parts = [slice(start, start + 1) for start in origin]
            for axis in layout.stack_axes:
                places = range(region[axis].start, region[axis].stop)
                place = places[(2 * number + 1) * len(places) // (2 * _SAMPLE_PLANES)]
                parts[axis] = slice(place, place + 1)
            for axis in layout.plane:
                parts[axis] = central(region[axis], _SAMPLE_SIDE)
            if layout.samples is not None:
                parts[layout.samples] = region[layout.samples]
            inside = all(b.start <= a.start < b.stop for a, b in zip(parts, region, strict=True))
            if inside and tuple(parts) not in found:
                found.append(tuple(parts))
    return found


def central(part: slice, longest: int) -> slice:
    """The middle of a slice, at most `longest` long."""
    start = part.start + max(part.stop - part.start - longest, 0) // 2
    return slice(start, min(start + longest, part.stop))


def display_limit(residuals: Sequence[Any]) -> float:
    """A range that shows nearly all of these samples of a residual."""
    sizes = np.abs(np.concatenate([np.ravel(each)[::3] for each in residuals]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
