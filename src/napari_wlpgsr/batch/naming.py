"""Gives every input of a batch outputs of its own, from the files' headers alone."""

import collections
import dataclasses
import hashlib
import json
import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import default_formats, split_name
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.progress import Checkpoint

from .inputs import Input
from .outputs import Output, planned_output, planned_residual


class Wishes(NamedTuple):
    """What was asked of every input."""

    target: Path
    is_folder: bool
    format: WritableFormat | None
    residual: bool
    axes: str | None
    settings: Options


class ScenePlan(NamedTuple):
    """One scene's outputs: the result, and perhaps the residual."""

    axes: str
    settings: Options
    outputs: list[Output]
    request: str


@dataclass
class FilePlan:
    """What will be done with one input, or why nothing can be."""

    input: Input
    scenes: list[ScenePlan] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    problem: Exception | None = None

    @property
    def paths(self) -> list[Path]:
        """Every file that it gives."""
        return [output.path for scene in self.scenes for output in scene.outputs]

    @property
    def pixels(self) -> int:
        """How much work it is."""
        return sum(math.prod(scene.outputs[0].scene.data.shape) for scene in self.scenes)


def plan_batch(inputs: Iterable[Input], wishes: Wishes, checkpoint: Checkpoint) -> list[FilePlan]:
    """Plan each input once. Inputs that would share an output get a subfolder or a longer name."""
    plans: list[FilePlan] = []
    covered: dict[Path, Path] = {}
    sets: set[Path] = set()
    for each in inputs:
        checkpoint()
        path = each.path.resolve()
        # One file of a set gives the images of all.
        if path not in covered:
            plans.append(_plan_file(each, wishes, ""))
            covered.update(dict.fromkeys([path, *plans[-1].files], each.path))
        elif each.named and covered[path].resolve() != path:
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
            plans[i] = _plan_file(moved, wishes, kind)
    return plans


def _rivals(plans: list[FilePlan]) -> list[list[int]]:
    claims = collections.defaultdict(list)
    for i, plan in enumerate(plans):
        if plan.paths:
            claims[plan.paths[0]].append(i)
    return [rivals for rivals in claims.values() if len(rivals) > 1]


def _plan_file(found: Input, wishes: Wishes, kind: str) -> FilePlan:
    if found.problem:
        return FilePlan(found, problem=found.problem)
    try:
        with Source(found.path) as source:
            several, each = len(source.scenes) > 1, _for_each_scene(source, wishes)
            scenes = [
                _plan_scene(found, source, number, kind + f"_scene{number}" * several, each[number])
                for number in range(len(source.scenes))
            ]
            return FilePlan(found, scenes, source.files)
    except EXPECTED_ERRORS as error:
        return FilePlan(found, problem=error)


def _for_each_scene(source: Source, wishes: Wishes) -> list[Wishes]:
    """A scene that lacks the axis of `across` does without it, if another scene has it."""
    across = wishes.settings.across
    able = []
    for scene in source.scenes:
        try:
            able.append(bool(open_array(scene.data, wishes.axes or scene.axes, across)))
        except ValueError:
            able.append(False)
    if across is None or not any(able):
        return [wishes] * len(able)
    for number in (number for number, each in enumerate(able) if not each):
        message = f"{source.path}: scene {number} has no {across} to use, so its planes go alone."
        warnings.warn(message, stacklevel=2)
    alone = wishes._replace(settings=dataclasses.replace(wishes.settings, across=None))
    return [wishes if each else alone for each in able]


def _plan_scene(found: Input, source: Source, number: int, label: str, wishes: Wishes) -> ScenePlan:
    scene, settings = source.scenes[number], wishes.settings
    _, layout = open_array(
        scene.data, scene.axes if wishes.axes is None else wishes.axes, settings.across
    )
    scene = scene.with_axes(layout.axes)
    if wishes.format and not wishes.format.holds_floats and settings.dtype is None:
        settings = dataclasses.replace(settings, dtype="same")
    folder = wishes.target / found.subfolder if wishes.is_folder else wishes.target.parent
    stem, suffix, _ = split_name(found.path.absolute() if wishes.is_folder else wishes.target)
    formats = [wishes.format] if wishes.format else default_formats(found.path, scene)
    dtype = settings.result_dtype(scene.data.dtype)
    outputs = [planned_output(folder / f"{stem}{label}", suffix, formats, scene, dtype)]
    if wishes.residual:
        outputs.append(planned_residual(outputs[0], scene.data.dtype))
    facts = [source.fingerprint, number, layout.axes, dtype.name, outputs[0].format.name]
    record = {name: value for name, value in settings.as_record().items() if name != "dtype"}
    text = json.dumps([*facts, record], sort_keys=True)
    return ScenePlan(layout.axes, settings, outputs, hashlib.sha256(text.encode()).hexdigest())
