"""Streams a scene that is no file, such as a layer, into a new OME-Zarr."""

from pathlib import Path
from typing import Any

from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.lazy import as_dask
from napari_wlpgsr.io.registry import OME_ZARR, split_name
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.progress import Progress, reporter

from .job import Job
from .outputs import Output, planned_output, planned_outputs
from .parts import Part
from .streaming import run_job


def denoise_to_store(
    scene: Scene,
    options: Options,
    store: Path,
    notify: Notify,
    *,
    contents: tuple[str, ...],
    workers: int | None,
    progress: Progress,
) -> tuple[Plan, dict[str, list[Any]]]:
    """The plan, and the lazy levels of each content. Nothing is replaced."""
    stem, suffix, named = split_name(store)
    if named is not OME_ZARR:
        raise InputError(f"store must be the path of an OME-Zarr, ending in .zarr, not {store}.")
    dtype, hint = options.result_dtype(scene.data.dtype), "Denoise it in parts."
    result = planned_output(store.parent / stem, suffix, [OME_ZARR], scene, dtype, hint)
    outputs = planned_outputs(result, contents, scene.data.dtype)
    for output in outputs.values():
        if output.path.is_file() or (output.path.is_dir() and any(output.path.iterdir())):
            raise FileExistsError(f"{output.path} exists. Choose another name for the result.")
    with reporter(progress) as report:
        job = Job(scene.metadata.name, Part(scene, options), outputs)
        plan = run_job(job, scene.data, report, notify, workers)
    return plan, {content: _levels(output) for content, output in outputs.items()}


def _levels(output: Output) -> list[Any]:
    scene = Source(output.path).scenes[0]
    arrays = [as_dask(level, scene.axes) for level in (scene.data, *scene.levels)]
    return [output.placement.restored(array, len(output.scene.axes)) for array in arrays]
