"""From an image layer to new ones.

Layers belong to the viewer's thread. So a layer is first read into a `Request`, any thread turns
that into an `Outcome`, and the viewer's thread makes the new layers.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil
from napari.layers import Image
from napari.utils.colormaps import Colormap
from numpy.typing import NDArray

from napari_wlpgsr.planning import check_running, checked_settings, open_array, plan, result_dtype
from napari_wlpgsr.provenance import provenance
from napari_wlpgsr.stack.axes import axes_of_names, complete_axes
from napari_wlpgsr.stack.job import Job
from napari_wlpgsr.stack.progress import Progress
from napari_wlpgsr.stack.running import compute

if TYPE_CHECKING:
    from napari.components import ViewerModel

METADATA_KEY = "wlpgsr"

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "rgb")
_GEOMETRY_IN_3D = ("depiction", "plane", "experimental_clipping_planes")
_LOOK = (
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
_RESIDUAL_SAMPLE = 2**20


class Request(NamedTuple):
    """A layer as it was when denoising was asked for."""

    data: Any
    axes: str
    state: dict[str, Any]
    contrast_range: tuple[float, float]


class Outcome(NamedTuple):
    """The arrays of the new layers, and the job that made them."""

    job: Job
    denoised: NDArray[Any]
    residual: NDArray[Any] | None


def denoise_layer(
    layer: Image, *, viewer: "ViewerModel | None" = None, residual: bool = False, **options: Any
) -> list[Image]:
    """Denoise an image layer into new layers that overlay it exactly.

    Parameters
    ----------
    layer : napari.layers.Image
        It is not changed. A multiscale layer is denoised at full resolution, and a lazy one is
        computed.
    viewer : napari.Viewer, optional
        If given, the new layers are added to it.
    residual : bool
        Also make a layer of input minus result, as signed floats.
    **options
        As for `denoise`. `axes` defaults to what the layer's axis labels say.

    Returns
    -------
    list of napari.layers.Image
        ``[denoised]`` or ``[denoised, residual]``. Their ``metadata["wlpgsr"]`` holds the
        version, settings and noise models.
    """
    request = read_layer(layer)
    layers = make_layers(request, fulfil(request, residual=residual, **options))
    if viewer is not None:
        for each in layers:
            viewer.add_layer(each)
    return layers


def read_layer(layer: Image) -> Request:
    """Take what is needed from a layer, without reading its pixels."""
    if not isinstance(layer, Image):
        raise TypeError(f"Only image layers can be denoised, not {type(layer).__name__}.")
    # np.asarray of multiscale data would give the coarsest level.
    data = layer.data[0] if layer.multiscale else layer.data
    axes = axes_of_names(layer.axis_labels)
    if layer.rgb:
        axes += "A" if data.shape[-1] == 4 else "S"
    axes = complete_axes(axes, tuple(data.shape), guess_samples=False)
    low, high = layer.contrast_limits_range
    return Request(data, axes, layer.as_layer_data_tuple()[1], (low, high))


def fulfil(
    request: Request,
    *,
    residual: bool,
    axes: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Outcome:
    """Do the computing. This touches no layer."""
    check_running(workers, progress)
    settings = checked_settings(**options)
    array, layout = open_array(
        request.data, request.axes if axes is None else axes, settings.across
    )
    pixel_bytes = result_dtype(array.dtype, options.get("dtype")).itemsize
    if residual:
        pixel_bytes += array.dtype.itemsize + result_dtype(array.dtype, None).itemsize
    _check_memory(math.prod(layout.shape) * pixel_bytes)
    job = plan(array, layout, settings)
    denoised, *removed = compute(array, job, workers, progress, residual=residual)
    return Outcome(job, denoised, removed[0] if residual else None)


def make_layers(request: Request, outcome: Outcome) -> list[Image]:
    """The result, displayed like its source, and the residual around a neutral zero."""
    state = request.state

    def layer(data: NDArray[Any], suffix: str, look: dict[str, Any]) -> Image:
        placement = {key: state[key] for key in (*_PLACEMENT, *_GEOMETRY_IN_3D)}
        metadata = {**state["metadata"], METADATA_KEY: provenance(outcome.job)}
        name = f"{state['name']} {suffix}"
        return Image(data, name=name, multiscale=False, metadata=metadata, **placement, **look)

    layers = [layer(outcome.denoised, "denoised", {key: state[key] for key in _LOOK})]
    layers[0].contrast_limits_range = request.contrast_range
    layers[0].contrast_limits = state["contrast_limits"]
    if outcome.residual is not None:
        limit = _residual_limit(outcome.residual[..., :3] if state["rgb"] else outcome.residual)
        diverging = Colormap(["#2166ac", "white", "#b2182b"], name="residual")
        look = {
            "colormap": "gray" if state["rgb"] else diverging,
            "contrast_limits": (-limit, limit),
        }
        layers.append(layer(outcome.residual, "residual", look))
    return layers


def _residual_limit(residual: NDArray[Any]) -> float:
    sample = np.abs(residual.flat[:: residual.size // _RESIDUAL_SAMPLE | 1])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    return float(np.quantile(sample, 0.995)) if sample.size else 1.0


def _check_memory(needed: int) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"The result needs {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is "
            "free. Crop the layer, or give napari_wlpgsr.denoise a dask array and store its result."
        )
