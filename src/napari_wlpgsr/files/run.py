"""From one file to another."""

import dataclasses
import json
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.planning import check_running, open_array, plan, provenance, result_dtype
from napari_wlpgsr.stack.axes import Layout
from napari_wlpgsr.stack.graph import compute
from napari_wlpgsr.stack.residual import residual_of

from .formats import OME_TIFF, PNG, TIFF, Format, read_scenes, split_name
from .scene import Scene


class _Output(NamedTuple):
    path: Path
    format: Format


class _Task(NamedTuple):
    scene: Scene
    layout: Layout
    dtype: np.dtype[Any]
    result: _Output
    residual: _Output | None


def denoise_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    *,
    residual: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> list[Path]:
    """Denoise a TIFF or PNG file, keeping its axes and calibration.

    Parameters
    ----------
    source : path
        The file to read. It is never overwritten.
    target : path
        A ``.tif``, ``.ome.tif`` or ``.png`` file, or else a folder. A PNG keeps the input's type
        unless `dtype` is given. Each image of a file with several gets ``_scene0`` and so on.
    residual : bool
        Also write input minus result, as a TIFF with ``_residual`` in its name.
    overwrite : bool
        Replace outputs that exist.
    **options
        As for `denoise`. `axes` defaults to the file's.

    Returns
    -------
    list of Path
        The files written. Each appears under its name only when it is complete.
    """
    return denoise_one(Path(source), Path(target), residual, overwrite, set(), options)


def denoise_one(
    source: Path,
    target: Path,
    residual: bool,
    overwrite: bool,
    protected: set[Path],
    options: dict[str, Any],
) -> list[Path]:
    """`denoise_file`, which also refuses to write over the resolved paths in `protected`."""
    options = dict(options)
    axes, dtype = options.pop("axes", None), options.pop("dtype", None)
    workers, progress = options.pop("workers", None), options.pop("progress", None)
    check_running(workers, progress)
    scenes = read_scenes(source)
    labels = [f"_scene{i}" for i in range(len(scenes))] if len(scenes) > 1 else [""]
    tasks = [
        _task(scene, axes, dtype, source, target, label, residual)
        for scene, label in zip(scenes, labels, strict=True)
    ]
    paths = [output.path for task in tasks for output in (task.result, task.residual) if output]
    for path in paths:
        check_free(path, source, protected, overwrite)
    for task in tasks:
        job = plan(task.scene.data, task.layout, dtype=task.dtype, **options)
        task.result.path.parent.mkdir(parents=True, exist_ok=True)
        # Made before computing, so that an unwritable folder costs no time.
        with tempfile.TemporaryDirectory(prefix=".wlpgsr-", dir=task.result.path.parent) as folder:
            result = compute(task.scene.data, job, workers, progress)
            record = provenance(job)
            _write(task.result, dataclasses.replace(task.scene, data=result), record, Path(folder))
            if task.residual:
                removed = residual_of(task.scene.data, result, task.layout)
                scene = dataclasses.replace(task.scene, data=removed, imagej_display={})
                _write(task.residual, scene, record, Path(folder))
    return paths


def is_folder(target: Path) -> bool:
    """Whether `target` means a folder. A suffix that we cannot write is an error."""
    _, suffix, known = split_name(target)
    if target.is_dir() or not (known or suffix[1:2].isalpha()):
        return True
    if known is None:
        raise ValueError(
            f"Cannot write {suffix} files. Use .tif, .ome.tif or .png; "
            f"if {target} is a folder, make it first."
        )
    return False


def _task(
    scene: Scene,
    axes: str | None,
    dtype: Any,
    source: Path,
    target: Path,
    label: str,
    residual: bool,
) -> _Task:
    _, layout = open_array(scene.data, scene.axes if axes is None else axes)
    if is_folder(target):
        folder, (stem, suffix, chosen) = target, split_name(source)
        result_type = result_dtype(scene.data.dtype, dtype)
        candidates = [chosen, OME_TIFF, TIFF] if not scene.is_ome else [OME_TIFF, TIFF]
        fitting = next(
            each for each in candidates if each and not each.problem(layout, result_type)
        )
        suffix, chosen = suffix if fitting is chosen else fitting.suffixes[0], fitting
    else:
        folder, (stem, suffix, chosen) = target.parent, split_name(target)
        assert chosen is not None
        result_type = result_dtype(
            scene.data.dtype, "same" if chosen is PNG and dtype is None else dtype
        )
        if problem := chosen.problem(layout, result_type):
            raise ValueError(f"{problem}. Write a .tif instead.")
    result = _Output(folder / f"{stem}{label}{suffix}", chosen)
    if chosen is PNG:  # It cannot hold signed values.
        suffix, chosen = TIFF.suffixes[0], TIFF
    removed = _Output(folder / f"{stem}{label}_residual{suffix}", chosen) if residual else None
    return _Task(dataclasses.replace(scene, axes=layout.axes), layout, result_type, result, removed)


def check_free(path: Path, source: Path, protected: set[Path], overwrite: bool) -> None:
    """Raise unless `path` may be written."""
    if path.exists() and path.samefile(source):
        raise FileExistsError(
            f"{path} is the input, which is never overwritten. Choose another output."
        )
    if path.resolve() in protected:
        raise FileExistsError(
            f"{path} is another input, or its output. Choose another output for {source}."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. To replace it, use --overwrite (overwrite=True).")


def _write(output: _Output, scene: Scene, record: dict[str, Any], scratch: Path) -> None:
    partial = scratch / output.path.name
    output.format.write(partial, scene, json.dumps(record))
    partial.replace(output.path)
