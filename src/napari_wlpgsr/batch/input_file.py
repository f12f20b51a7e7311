"""One input of a batch, from its plan to its report."""

import contextlib
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.source import Source

from .job import Job
from .report import FileReport
from .wording import listed

if TYPE_CHECKING:
    from .stack.files import FileStack


@dataclass
class InputFile:
    """Its jobs, or why it has none. It is open from the first one's start to the last one's end."""

    path: Path
    jobs: list[Job] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """All that it reads."""
    problem: Exception | None = None
    stack: "FileStack | None" = None
    """The recording of many files, if `path` is only the first of them."""
    count: int = 1
    """How many files were to be stacked."""
    axes_given: bool = False
    is_result: bool = False
    """Whether it has been denoised by us before."""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    """What was found amiss when it was opened."""
    due: list[Job] = field(default_factory=list)
    """The jobs that this run takes up."""
    repaired: dict[int, str] = field(default_factory=dict)
    """For the scene of each job that has ended, the defects that were repaired, in words."""

    def __post_init__(self) -> None:
        self._source: Source | FileStack | None = None
        self._opening, self._open = threading.Lock(), contextlib.ExitStack()

    @property
    def paths(self) -> list[Path]:
        """Every file that it gives."""
        return [output.path for job in self.jobs for output in job.outputs.values()]

    @property
    def pending(self) -> list[Job]:
        """The jobs that earlier runs have not finished, once `FinishedOutputs` has told them."""
        return [job for job in self.jobs if job.pending]

    @property
    def has_ended(self) -> bool:
        """Whether all that are due have ended, well or not."""
        return len(self.repaired) == len(self.due)

    def pixels_of(self, job: Job, notify: Notify) -> Any:
        """The array of a job's scene. The first call opens the file."""
        with self._opening:
            if self._source is None:
                self._source = self.stack or self._open.enter_context(Source(self.path))
                self.diagnostics = self._source.diagnostics(axes_given=self.axes_given)
                notify(*self.diagnostics)
            scenes = self._source.scenes
        number = job.scene_number
        if len(scenes) != len(self.jobs) or scenes[number].data.shape != job.scene.data.shape:
            message = f"{self.path} has changed since the run began. Is it still being written?"
            raise InputError(message)
        return scenes[number].data

    def close(self) -> None:
        """Let go of the file."""
        self._source = None
        self._open.close()

    def report(self) -> FileReport:
        """How it ended."""
        repairs = dict.fromkeys(words for _, words in sorted(self.repaired.items()) if words)
        return FileReport(
            self.path,
            [] if self.problem else self.paths,
            skipped=not self.pending,
            error=self.problem,
            repaired=listed(list(repairs), 3),
            files=self.count,
        )
