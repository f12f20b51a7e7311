"""From an image layer to new ones.

Layers belong to the viewer's thread. So a layer is first read into a `Request`, any thread turns
that into an `Outcome`, and the viewer's thread makes the new layers.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from napari.layers import Image

from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.progress import Progress
from napari_wlpgsr.pipeline.residual import residual_dtype
from napari_wlpgsr.pipeline.running import check_running, compute
from napari_wlpgsr.pipeline.tiles import region_shape, within

from .request import Request, plane_region, read_layer
from .results import Outcome, display_limit, make_layers, sample_regions
from .storing import stored

if TYPE_CHECKING:
    from napari.components import ViewerModel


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
    store : path, optional
        A new ``.ome.zarr`` to stream the result into, for one that would not fit in memory. The
        layers are then lazy and multiscale.
    plane : sequence of int, optional
        Only this plane, given by an index for each of the other axes. It is the same as that
        plane of the whole result.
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


def fulfil(
    request: Request,
    *,
    residual: bool,
    axes: str | None = None,
    store: str | os.PathLike[str] | None = None,
    plane: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Outcome:
    """Do the computing. This touches no layer."""
    check_running(workers, progress)
    settings = Options.from_keywords(options)
    array, layout = open_array(
        request.data, request.axes if axes is None else axes, settings.across
    )
    region = plane_region(layout, request.state["rgb"], plane)
    running: dict[str, Any] = {"residual": residual, "workers": workers, "progress": progress}
    if store is None:
        _check_memory(result_bytes(region_shape(region), array.dtype, settings.dtype, residual))
        job = make_plan(array, layout, settings)
        levels = [[each] for each in compute(array, job, region=region, **running)]
    elif plane is None:
        job, levels = stored(request, array, layout, settings, Path(store).expanduser(), **running)
    else:
        raise ValueError("Give either store or plane: a store holds the whole stack.")
    if not residual:
        return Outcome(job, region, levels[0])
    samples = [
        np.asarray(levels[1][0][within(part, region)]) for part in sample_regions(job, region)
    ]
    limit = display_limit([each[..., :3] if request.state["rgb"] else each for each in samples])
    return Outcome(job, region, levels[0], levels[1], limit)


def result_bytes(shape: tuple[int, ...], source: np.dtype[Any], dtype: Any, residual: bool) -> int:
    """The memory that the new layers take."""
    result = Options(dtype=dtype).result_dtype(source)
    return math.prod(shape) * (result.itemsize + residual * residual_dtype(source, result).itemsize)


def _check_memory(needed: int) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"The result needs {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is "
            "free. Stream it to disk with store='result.ome.zarr'."
        )
