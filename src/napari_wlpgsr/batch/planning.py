"""Makes a job of every part of a batch, with outputs of its own."""

import collections
import os
from dataclasses import dataclass
from pathlib import Path

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.location import Location, Url
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import OME_TIFF, TIFF, default_formats, input_name, split_name
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT, UNCERTAINTY

from .container import Container
from .input_file import InputFile
from .inputs import Input
from .job import Job
from .outputs import Output, planned_output, planned_outputs
from .parts import Part
from .protection import real_path
from .workspace import Workspace

_APART = "Write one output per scene, with --scenes separate (scenes='separate')."


@dataclass(frozen=True)
class Planner:
    """Knows what is to be written of every input."""

    target: Path
    is_folder: bool
    format: WritableFormat | None
    contents: tuple[str, ...]
    overwrite: bool
    together: bool
    shared_noise: bool

    def is_earlier_output(self, found: Input) -> bool:
        """A folder or a pattern such as "**" also finds what an earlier run wrote."""
        if isinstance(found.path, Url):
            return False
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

    def plan(self, files: list[InputFile]) -> None:
        """Inputs that would share an output get a subfolder or a longer name."""
        claims: dict[Path, list[InputFile]] = collections.defaultdict(list)
        for file in files:
            self._plan_file(file, Path(), "")
            if file.paths:
                claims[file.paths[0]].append(file)
        for rivals in claims.values():
            for file in rivals if len(rivals) > 1 else ():
                self._plan_file(file, *_told_apart(file.path, [rival.path for rival in rivals]))

    def _plan_file(self, file: InputFile, subfolder: Path, kind: str) -> None:
        if file.problem:
            return
        stem, own_suffix = input_name(file.path)
        stem, suffix = file.stack.stem if file.stack else stem, own_suffix
        folder = self.target / file.found.subfolder / subfolder
        if not self.is_folder:
            folder, (stem, suffix, _) = self.target.parent, split_name(self.target)
        first = file.parts[0].scene
        try:
            if self.together and (len(file.parts) > 1 or first.metadata.well):
                formats = [self.format] if self.format else default_formats(own_suffix, first)
                self._plan_together(file, folder / (stem + kind), suffix, formats[0])
                return
            # A file that is named gets the one scene that is selected.
            are_numbered = file.scene_count > 1 if self.is_folder else len(file.parts) > 1
            are_numbered &= not self.together
            file.jobs = []
            for part in file.parts:
                name = stem + kind + f"_scene{part.number}" * are_numbered
                formats = [self.format] if self.format else default_formats(own_suffix, part.scene)
                outputs = self._outputs(part, folder / name, suffix, formats)
                file.jobs.append(self._job(file, part, outputs))
        except EXPECTED_ERRORS as error:
            file.jobs, file.problem = [], error

    def _plan_together(
        self, file: InputFile, stem: Path, suffix: str, format: WritableFormat
    ) -> None:
        if not format.holds_scenes:
            if self.format not in (None, TIFF):
                raise InputError(
                    f"{format.title} can hold only one image. Use OME-TIFF or OME-Zarr. {_APART}"
                )
            format = OME_TIFF
        if self.is_folder and suffix.lower() not in format.suffixes:
            suffix = format.suffixes[0]
        paths = {
            content: stem.with_name(stem.name + f"_{content}" * (content != RESULT) + suffix)
            for content in self.contents
        }
        folders = {content: Workspace(path, False).scenes for content, path in paths.items()}
        file.jobs = []
        for part in file.parts:
            name = f"{part.number}{format.suffixes[0]}"
            outputs = self._outputs(part, Path(str(part.number)), "", [format], _APART)
            members = {
                content: output._replace(path=folders[content] / name, container=paths[content])
                for content, output in outputs.items()
            }
            file.jobs.append(self._job(file, part, members))
        file.containers = {name: Container(path, name, file.jobs) for name, path in paths.items()}

    def _outputs(
        self, part: Part, stem: Path, suffix: str, formats: list[WritableFormat], *hint: str
    ) -> dict[str, Output]:
        source = part.scene.data.dtype
        dtype = part.options.result_dtype(source)
        result = planned_output(stem, suffix, formats, part.scene, dtype, *hint)
        return planned_outputs(result, self.contents, source)

    def _job(self, file: InputFile, part: Part, outputs: dict[str, Output]) -> Job:
        shared = () if self.shared_noise else None
        return Job(file.path.name, part, outputs, file.fingerprint, self.overwrite, shared)


def _told_apart(path: Location, rivals: list[Location]) -> tuple[Path, str]:
    """A subfolder that the input's rivals lack, and its suffix if one is in its folder."""
    folder, *folders = map(_folder_of, (path, *rivals))
    shared = os.path.commonpath(folders) if len({f.anchor for f in folders}) == 1 else folder.anchor
    below = Path(*(part for part in folder.relative_to(shared).parts if part != ".."))
    if folders.count(folder) < 2:
        return below, ""
    is_zip = path.name.lower().endswith(".zip")
    return below, "_zip" if is_zip else input_name(path)[1].replace(".", "_")


def _folder_of(path: Location) -> Path:
    if isinstance(path, Url):
        return Path((path.parts.hostname or "").replace(":", "_"), *path.names[:-1])
    return path.absolute().parent
