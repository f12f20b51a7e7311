"""Streams a layer's result into an OME-Zarr, and opens that as lazy levels."""

from pathlib import Path
from typing import Any

from napari_wlpgsr.batch.outputs import Output, planned_output, planned_residual
from napari_wlpgsr.batch.saving import Order, Running, save_scene
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.lazy import as_dask
from napari_wlpgsr.io.registry import OME_ZARR, split_name
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.progress import Progress, reporter

from .request import Request


def stored(
    request: Request,
    array: Any,
    layout: Layout,
    settings: Options,
    store: Path,
    *,
    residual: bool,
    workers: int | None,
    progress: Progress,
) -> tuple[Plan, list[list[Any]]]:
    """The job, and the levels of the result and of the residual. Nothing is ever replaced."""
    stem, suffix, named = split_name(store)
    if named is not OME_ZARR:
        raise InputError(f"store must be the path of an OME-Zarr, ending in .zarr, not {store}.")
    scene = _scene(request, array, layout)
    dtype = settings.result_dtype(array.dtype)
    hint = "Denoise it in parts."
    outputs = [planned_output(store.parent / stem, suffix, [OME_ZARR], scene, dtype, hint)]
    if residual:
        outputs.append(planned_residual(outputs[0], array.dtype))
    for output in outputs:
        if output.path.is_file() or (output.path.is_dir() and any(output.path.iterdir())):
            raise FileExistsError(f"{output.path} exists. Choose another name for the result.")
    order = Order(scene, settings, dict(enumerate(outputs)), request.state["name"])
    with reporter(progress) as report:
        job = save_scene(order, Running(workers=workers), report)
    return job, [_levels(output) for output in outputs]


def _scene(request: Request, array: Any, layout: Layout) -> Scene:
    state, steps, origins = request.state, {}, {}
    facts = zip(layout.axes, state["scale"], state["translate"], state["units"], strict=False)
    for axis, size, origin, unit in facts:
        if size > 0:
            steps[axis], origins[axis] = Step(float(size), str(unit)), float(origin)
    return Scene(array, layout.axes, Metadata(state["name"], steps, origins))


def _levels(output: Output) -> list[Any]:
    scene = Source(output.path).scenes[0]
    arrays = [as_dask(level, scene.axes) for level in (scene.data, *scene.levels)]
    ndim = len(output.scene.axes)
    return [output.placement.restored(array, ndim) for array in arrays]
