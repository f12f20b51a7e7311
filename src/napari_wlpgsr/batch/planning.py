"""Makes a job of every scene of a batch, with outputs of its own, from the files' headers alone."""

import collections
import contextlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import default_formats, split_name
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.contents import RESIDUAL, UNCERTAINTY

from .input_file import InputFile
from .inputs import Input, paths_of
from .job import Job
from .outputs import planned_output, planned_outputs
from .protection import real_path
from .report import Listener

if TYPE_CHECKING:
    from .stack.files import FileStack


@dataclass(frozen=True)
class Planner:
    """Knows what was asked of every input."""

    target: Path
    is_folder: bool
    format: WritableFormat | None
    contents: tuple[str, ...]
    overwrite: bool
    axes: str | None
    options: Options
    listener: Listener

    def is_earlier_output(self, found: Input) -> bool:
        """A folder or a pattern such as "**" also finds what an earlier run wrote."""
        if self.is_folder:
            near = not found.named and real_path(self.target) in real_path(found.path).parents
        else:  # The shell's "*.tif" names a stack's output beside its frames.
            stem = split_name(self.target)[0]
            near = split_name(found.path)[0] in (
                stem,
                f"{stem}_{RESIDUAL}",
                f"{stem}_{UNCERTAINTY}",
            )
            near = near and real_path(found.path).parent == real_path(self.target).parent
        return near and bool(stored_record(found.path))

    def plan_files(self, inputs: Iterable[Input]) -> list[InputFile]:
        """Plan each input once. Those that would share an output get a subfolder or longer name."""
        planned: list[tuple[Input, InputFile]] = []
        covered: dict[Path, Path] = {}
        sets: set[Path] = set()
        for found in inputs:
            self.listener.checkpoint()
            path = real_path(found.path)
            # One file of a set gives the images of all.
            if path not in covered:
                planned.append((found, file := self._plan_file(found, "")))
                covered.update(dict.fromkeys([path, *file.files], found.path))
            elif found.named and real_path(covered[path]) != path:
                sets.add(covered[path])
        for first in sorted(sets):
            message = f"{first} and other inputs are one set, which is denoised once."
            self.listener.notify(Diagnostic(message, file=first))
        files = [file for _, file in planned]
        claims: dict[Path, dict[int, Input]] = collections.defaultdict(dict)
        for number, (found, file) in enumerate(planned):
            if file.paths:
                claims[file.paths[0]][number] = found
        for rivals in claims.values():
            for number, found in rivals.items() if len(rivals) > 1 else ():
                files[number] = self._plan_file(*_told_apart(found, list(rivals.values())))
        return files

    def plan_stack(self, inputs: list[Input], axis: str, opened: contextlib.ExitStack) -> InputFile:
        """Plan the files of one recording as one input, which stays open with `opened`."""
        from .stack.files import FileStack

        try:
            stack = FileStack(paths_of(inputs), axis, self.axes, self.listener.checkpoint)
            opened.enter_context(stack)
            # Its scene already has the axes that were asked for.
            file = self._plan_source(Input(stack.path), stack, None, stack.stem, "")
        except EXPECTED_ERRORS as error:
            paths = [found.path for found in inputs]
            return InputFile(paths[0], files=paths, problem=error, count=len(paths))
        file.stack, file.count = stack, stack.count
        return file

    def _plan_file(self, found: Input, kind: str) -> InputFile:
        if found.problem:
            return InputFile(found.path, problem=found.problem)
        try:
            with Source(found.path) as source:
                return self._plan_source(found, source, self.axes, _stem(found.path), kind)
        except EXPECTED_ERRORS as error:
            return InputFile(found.path, problem=error)

    def _plan_source(
        self, found: Input, source: "Source | FileStack", axes: str | None, stem: str, kind: str
    ) -> InputFile:
        if self.is_folder:
            folder, suffix = self.target / found.subfolder, split_name(found.path.absolute())[1]
        else:
            folder, (stem, suffix, _) = self.target.parent, split_name(self.target)
        jobs = []
        by_scene = options_by_scene(source, axes, self.options, self.listener.notify)
        for number, options in enumerate(by_scene):
            scene = source.scenes[number]
            layout = open_array(scene.data, scene.axes if axes is None else axes, options.across)[1]
            scene = scene.with_axes(layout.axes)
            name = stem + kind + f"_scene{number}" * (len(source.scenes) > 1)
            formats = [self.format] if self.format else default_formats(found.path, scene)
            dtype = options.result_dtype(scene.data.dtype)
            result = planned_output(folder / name, suffix, formats, scene, dtype)
            outputs = planned_outputs(result, self.contents, scene.data.dtype)
            jobs.append(
                Job(found.path.name, options, outputs, number, source.fingerprint, self.overwrite)
            )
        is_result = any(scene.metadata.record for scene in source.scenes)
        return InputFile(
            found.path, jobs, source.files, axes_given=bool(self.axes), is_result=is_result
        )


def options_by_scene(
    source: "Source | FileStack", axes: str | None, asked: Options, notify: Notify
) -> list[Options]:
    """A scene that lacks the axis of `across` does without it, if another scene has it."""
    across, options = asked.across, [asked] * len(source.scenes)
    unable = []
    for number, scene in enumerate(source.scenes):
        try:
            open_array(scene.data, axes or scene.axes, across)
        except InputError:
            unable.append(number)
    for number in unable if across not in (None, "auto") and len(unable) < len(options) else ():
        message = f"{source.path}: scene {number} has no {across} to use, so its planes go alone."
        notify(Diagnostic(message, file=source.path))
        options[number] = asked.replace(across=None)
    return options


def _told_apart(found: Input, rivals: list[Input]) -> tuple[Input, str]:
    """The input with a subfolder that its rivals lack, and its suffix if one is in its folder."""
    folder, *folders = (rival.path.absolute().parent for rival in (found, *rivals))
    shared = os.path.commonpath(folders) if len({f.anchor for f in folders}) == 1 else folder.anchor
    below = Path(*(part for part in folder.relative_to(shared).parts if part != ".."))
    kind = split_name(found.path)[1].replace(".", "_") if folders.count(folder) > 1 else ""
    return found._replace(subfolder=found.subfolder / below), kind


def _stem(path: Path) -> str:
    """What an input's outputs are named after. FILE.h5/group/data gives FILE_group_data."""
    file = None if path.exists() else next(filter(Path.is_file, path.parents), None)
    if file is None:
        return split_name(path.absolute())[0]
    return "_".join([file.stem, *path.relative_to(file).parts])
