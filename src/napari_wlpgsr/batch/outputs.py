"""Decides, before anything is computed, what each scene is written as and where."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.formats.ome_zarr.store import is_zarr
from napari_wlpgsr.io.location import local_path
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.placement import Placement, blank
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import float_formats, split_name
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.options import OptionError
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT, UNCERTAINTY, content_dtype
from napari_wlpgsr.pipeline.tiles import Region, region_shape


class Output(NamedTuple):
    """A file to write. Its scene has the result's axes, shape and type, but no pixels."""

    path: Path
    format: WritableFormat
    scene: Scene
    placement: Placement
    container: Path | None = None
    """The output with several scenes, if it is one of those."""
    number: int | None = None
    """Its place among the images at `path`, once they have been put together."""


def as_target(given: str | os.PathLike[str]) -> Path:
    """The path of an output. A name with a dot is a folder if it ends in a slash, so it is made."""
    target = local_path(given)
    if os.fspath(given).endswith(("/", os.sep)) and target.suffix and not split_name(target)[2]:
        target.mkdir(parents=True, exist_ok=True)
    return target


def is_folder(target: Path) -> bool:
    """Whether `target` means a folder. A suffix that we cannot write is an error."""
    _, suffix, known = split_name(target)
    if target.is_dir():
        return not (known and known.is_folder and (is_zarr(target) or not any(target.iterdir())))
    if known is None and suffix[1:2].isalpha():
        raise OptionError(
            f"Cannot write {suffix} files. Use .tif, .ome.tif, .ome.zarr, .mrc or .png; if "
            f"{target} is a folder, create it first."
        )
    return known is None


def planned_output(
    stem: Path,
    suffix: str,
    formats: Iterable[WritableFormat],
    scene: Scene,
    dtype: np.dtype[Any],
    hint: str = "Write a .tif instead (format 'tiff').",
) -> Output:
    """The output in the first format that holds it. `suffix` is kept if it suits that format."""
    scene = dataclasses.replace(scene, data=blank(scene.data.shape, dtype), levels=())
    problem = None
    for candidate in formats:
        try:
            placement = candidate.place(scene)
        except UnfitError as error:
            problem = error
            continue
        name = stem.name + (
            suffix if suffix.lower() in candidate.suffixes else candidate.suffixes[0]
        )
        return Output(stem.parent / name, candidate, scene, placement)
    raise InputError(f"{problem}. {hint}")


def planned_outputs(
    result: Output, contents: Iterable[str], source_dtype: np.dtype[Any]
) -> dict[str, Output]:
    """The result, and beside it each other content, in the same format where that holds floats."""
    stem, suffix, _ = split_name(result.path)
    scene, formats = result.scene.with_other_values(), float_formats(result.format)
    outputs = {RESULT: result}
    for content in contents:
        if content != RESULT:
            name = result.path.parent / f"{stem}_{content}"
            dtype = content_dtype(content, source_dtype, scene.data.dtype)
            outputs[content] = planned_output(name, suffix, formats, scene, dtype)
    return outputs


def left_beside(outputs: dict[str, Output]) -> dict[Path, dict[str, Any]]:
    """Our own files of other contents that lie beside the result's place, with their records."""
    result = outputs[RESULT]
    place = result.container or result.path
    stem, suffix, _ = split_name(place)
    suffixes = {suffix, *(format.suffixes[0] for format in float_formats(result.format))}
    others = (content for content in (RESIDUAL, UNCERTAINTY) if content not in outputs)
    paths = (place.parent / f"{stem}_{c}{s}" for c in others for s in sorted(suffixes))
    return {path: record for path in paths if path.exists() and (record := stored_record(path))}


def read_back(stored: Any, result: Output, region: Region) -> NDArray[Any]:
    """A region of a result, from its file's array. Readers drop or add axes that are one long."""
    placement = result.placement
    lengths, parts = placement.pick(result.scene.data.shape), placement.pick(region)
    if [n for n in lengths if n > 1] != [n for n in stored.shape if n > 1]:
        raise InputError(
            f"{result.path} has shape {stored.shape}, not {lengths}, so it cannot be compared "
            "with its input. To recompute it, use --overwrite (overwrite=True)."
        )
    long = (part for part, n in zip(parts, lengths, strict=True) if n > 1)
    block = np.asarray(stored[tuple(next(long) if n > 1 else slice(0, 1) for n in stored.shape)])
    return placement.restored(block.reshape(region_shape(parts)), len(region))
