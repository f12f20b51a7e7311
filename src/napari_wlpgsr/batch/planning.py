"""Gives every input of a batch outputs of its own, from the files' headers alone."""

import collections
import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import default_formats, split_name
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.progress import Checkpoint

from .inputs import Input
from .outputs import RESULT, Output, planned_output, planned_residual
from .protection import real_path
from .request import Request

if TYPE_CHECKING:
    from .stack.files import FileStack


class BatchOptions(NamedTuple):
    """What was asked of every input."""

    target: Path
    is_folder: bool
    format: WritableFormat | None
    residual: bool
    axes: str | None
    options: Options


class ScenePlan(NamedTuple):
    """One scene's outputs: the result, and perhaps the residual."""

    options: Options
    outputs: list[Output]
    request: Request

    @property
    def pixels(self) -> int:
        """How much work it is."""
        return math.prod(self.outputs[RESULT].scene.data.shape)


@dataclass
class FilePlan:
    """What will be done with one input, or why nothing can be."""

    input: Input
    scenes: list[ScenePlan] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    problem: Exception | None = None
    stack: "FileStack | None" = None
    """The recording of many files, if the input is only the first of them."""
    axes_given: bool = False
    is_result: bool = False
    """Whether it has been denoised by us before."""

    @property
    def paths(self) -> list[Path]:
        """Every file that it gives."""
        return [output.path for scene in self.scenes for output in scene.outputs]


def plan_batch(
    inputs: Iterable[Input], batch: BatchOptions, checkpoint: Checkpoint
) -> list[FilePlan]:
    """Plan each input once. Inputs that would share an output get a subfolder or a longer name."""
    plans: list[FilePlan] = []
    covered: dict[Path, Path] = {}
    sets: set[Path] = set()
    for each in inputs:
        checkpoint()
        path = real_path(each.path)
        # One file of a set gives the images of all.
        if path not in covered:
            plans.append(_plan_file(each, batch, ""))
            covered.update(dict.fromkeys([path, *plans[-1].files], each.path))
        elif each.named and real_path(covered[path]) != path:
            sets.add(covered[path])
    for first in sorted(sets):
        warnings.warn(
            f"{first} and other inputs are one set, which is denoised once.", stacklevel=2
        )
    for rivals in _rivals(plans):
        folders = [plans[i].input.path.absolute().parent for i in rivals]
        shared = os.path.commonpath(folders) if len({f.anchor for f in folders}) == 1 else None
        for i, folder in zip(rivals, folders, strict=True):
            below = Path(
                *(p for p in folder.relative_to(shared or folder.anchor).parts if p != "..")
            )
            moved = plans[i].input._replace(subfolder=plans[i].input.subfolder / below)
            kind = split_name(moved.path)[1].replace(".", "_") if folders.count(folder) > 1 else ""
            plans[i] = _plan_file(moved, batch, kind)
    return plans


def _rivals(plans: list[FilePlan]) -> list[list[int]]:
    claims = collections.defaultdict(list)
    for i, plan in enumerate(plans):
        if plan.paths:
            claims[plan.paths[0]].append(i)
    return [rivals for rivals in claims.values() if len(rivals) > 1]


def plan_stack(stack: "FileStack", batch: BatchOptions) -> FilePlan:
    """Plan the files of one recording as one input."""
    # Its scene already has the axes that were asked for.
    plan = _planned(Input(stack.path), stack, batch._replace(axes=None), stack.stem, "")
    plan.stack, plan.axes_given = stack, bool(batch.axes)
    return plan


def _plan_file(found: Input, batch: BatchOptions, kind: str) -> FilePlan:
    if found.problem:
        return FilePlan(found, problem=found.problem)
    try:
        with Source(found.path) as source:
            return _planned(found, source, batch, _stem(found.path), kind)
    except EXPECTED_ERRORS as error:
        return FilePlan(found, problem=error)


def _stem(path: Path) -> str:
    """What an input's outputs are named after. FILE.h5/group/data gives FILE_group_data."""
    file = None if path.exists() else next(filter(Path.is_file, path.parents), None)
    if file is None:
        return split_name(path.absolute())[0]
    return "_".join([file.stem, *path.relative_to(file).parts])


def _planned(
    found: Input, source: "Source | FileStack", batch: BatchOptions, stem: str, kind: str
) -> FilePlan:
    if batch.is_folder:
        folder, suffix = batch.target / found.subfolder, split_name(found.path.absolute())[1]
    else:
        folder, (stem, suffix, _) = batch.target.parent, split_name(batch.target)
    scenes = []
    for number, options in enumerate(_options_by_scene(source, batch)):
        scene = source.scenes[number]
        axes = scene.axes if batch.axes is None else batch.axes
        scene = scene.with_axes(open_array(scene.data, axes, options.across)[1].axes)
        name = stem + kind + f"_scene{number}" * (len(source.scenes) > 1)
        formats = [batch.format] if batch.format else default_formats(found.path, scene)
        dtype = options.result_dtype(scene.data.dtype)
        result = planned_output(folder / name, suffix, formats, scene, dtype)
        outputs = [
            result,
            *([planned_residual(result, scene.data.dtype)] if batch.residual else []),
        ]
        request = Request(
            source.fingerprint, number, scene.axes, dtype.name, result.format.name, options
        )
        scenes.append(ScenePlan(options, outputs, request))
    is_result = any(scene.metadata.record for scene in source.scenes)
    return FilePlan(found, scenes, source.files, axes_given=bool(batch.axes), is_result=is_result)


def _options_by_scene(source: "Source | FileStack", batch: BatchOptions) -> list[Options]:
    """A scene that lacks the axis of `across` does without it, if another scene has it."""
    across = batch.options.across
    able = []
    for scene in source.scenes:
        try:
            able.append(bool(open_array(scene.data, batch.axes or scene.axes, across)))
        except InputError:
            able.append(False)
    if across in (None, "auto") or not any(able):
        return [batch.options] * len(able)
    for number in (number for number, each in enumerate(able) if not each):
        message = f"{source.path}: scene {number} has no {across} to use, so its planes go alone."
        warnings.warn(message, stacklevel=2)
    return [batch.options if each else batch.options.replace(across=None) for each in able]
