"""One input of a batch, from its header to its report."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.contents import RESULT

from .container import Container
from .inputs import Input
from .job import Job
from .parts import Part
from .report import FileReport
from .wording import listed

if TYPE_CHECKING:
    from .stack.files import FileStack


@dataclass(eq=False)
class InputFile:
    """Its parts and their jobs, or why it has none. It is open only while it is being read."""

    found: Input
    parts: list[Part] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """All that it reads."""
    problem: Exception | None = None
    fingerprint: str = ""
    scene_count: int = 1
    """With those that are not selected."""
    stack: "FileStack | None" = None
    """The recording of many files, if `path` is only the first of them."""
    count: int = 1
    """How many files were to be stacked."""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    """What was found amiss in its header."""
    jobs: list[Job] = field(default_factory=list)
    containers: dict[str, Container] = field(default_factory=dict)
    """By content, the outputs that hold all its scenes, if they are kept together."""
    due: list[Job] = field(default_factory=list)
    """The jobs that this run takes up."""
    repaired: dict[int, str] = field(default_factory=dict)
    """For the scene of each job that has ended, the defects that were repaired, in words."""

    def __post_init__(self) -> None:
        self._sources: dict[Location, Source] = {}
        self._opening, self._open = threading.Lock(), contextlib.ExitStack()
        self._is_told = False

    @property
    def path(self) -> Location:
        """As it was given or found."""
        return self.found.path

    @property
    def paths(self) -> list[Path]:
        """Every file that it gives."""
        if self.containers:
            return [container.path for container in self.containers.values()]
        return [output.path for job in self.jobs for output in job.outputs.values()]

    @property
    def is_result(self) -> bool:
        """Whether it has been denoised by us before."""
        return bool(self.parts and self.parts[0].scene.metadata.record)

    @property
    def pending(self) -> list[Job]:
        """The jobs that earlier runs have not finished, once `FinishedOutputs` has told them."""
        return [job for job in self.jobs if job.pending]

    @property
    def has_ended(self) -> bool:
        """Whether all that are due have ended, well or not."""
        return len(self.repaired) == len(self.due)

    def pixels_of(self, part: Part, notify: Notify | None = None) -> Any:
        """A part's array. The first call with `notify` tells what is amiss with the file."""
        scenes = (self.stack or self._opened(self.path)).scenes
        with self._opening:
            if notify and not self._is_told:
                self._is_told = True
                notify(*self.diagnostics)
        if len(scenes) != self.scene_count or scenes[part.number].data.shape != part.whole_shape:
            message = f"{self.path} has changed since the run began. Is it still being written?"
            raise InputError(message)
        return part.pixels_in(scenes[part.number].data)

    @contextlib.contextmanager
    def stored_result(self, job: Job) -> Iterator[Any]:
        """The array of a job's finished result. An output with many is opened only once."""
        result = job.outputs[RESULT]
        if result.number is None:
            with Source(result.path) as stored:
                yield stored.scenes[0].data
        else:
            yield self._opened(result.path).scenes[result.number].data

    def _opened(self, path: Location) -> Source:
        with self._opening:
            if path not in self._sources:
                self._sources[path] = self._open.enter_context(Source(path))
            return self._sources[path]

    def close(self) -> None:
        """Let go of the file."""
        self._sources = {}
        self._open.close()

    def report(self) -> FileReport:
        """How it ended."""
        repairs = dict.fromkeys(words for _, words in sorted(self.repaired.items()) if words)
        return FileReport(
            self.path,
            [] if self.problem else self.paths,
            skipped=not self.pending and all(c.was_finished for c in self.containers.values()),
            error=self.problem,
            repaired=listed(list(repairs), 3),
            files=self.count,
        )
