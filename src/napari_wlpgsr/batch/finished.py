"""Which outputs an earlier run has finished, also when a run with `overwrite` is repeated."""

import contextlib
import hashlib
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_wlpgsr import version
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.pipeline.contents import RESULT

from .input_file import InputFile
from .job import Job, revision_of
from .report import Listener


class FinishedOutputs:
    """With `overwrite` no output counts as finished, unless the run repeats one that was cut short.

    An empty file, named after the requests, marks such a run until it has come to its end.
    """

    def __init__(self, files: list[InputFile], folder: Path, overwrite: bool) -> None:
        self._files = files
        requests = [job.digest or "" for file in files for job in file.jobs]
        digest = hashlib.sha256("".join(requests).encode()).hexdigest()[:16]
        old, self._marker = (folder / f".wlpgsr-v{number}-{digest}" for number in (1, 2))
        self._markers = [old, self._marker] if overwrite and len(requests) > 1 else []
        self._least_revision: int | None = None if overwrite else 0
        if self._markers and old.exists():
            self._least_revision = 0
        elif self._markers and self._marker.exists():
            # What an earlier revision wrote is what that run set out to replace.
            self._least_revision = version.REVISION

    def begin(self, listener: Listener) -> None:
        """Mark a run with `overwrite` as begun, and tell each job what of it is finished."""
        if self._markers:
            with contextlib.suppress(OSError):  # Each file will report what is wrong.
                self._marker.parent.mkdir(parents=True, exist_ok=True)
                self._marker.touch(exist_ok=False)
        for file in self._files:
            listener.checkpoint()
            if file.containers:
                self._take_up_scenes(file)
            else:
                file.jobs = [replace(job, finished=self._records(job)) for job in file.jobs]
            for job in (job for job in file.jobs if RESULT in job.finished):
                if (axes := job.finished[RESULT].get("axes")) != job.scene.axes:
                    path = job.outputs[RESULT].path
                    message = (
                        f"{path} is kept, but was made with the axes {axes}, and its input is now "
                        f"read as {job.scene.axes}. To recompute it, use --overwrite "
                        "(overwrite=True)."
                    )
                    listener.notify(Diagnostic(message, file=path))

    def end(self) -> None:
        """Mark it as ended, so that its next repeat makes everything again."""
        for marker in self._markers:
            with contextlib.suppress(OSError):
                marker.unlink()

    def _may_keep(self, job: Job, path: Path) -> bool:
        """A run that set out to replace a shared noise model keeps only what it wrote itself."""
        if self._least_revision and job.shared_noise is not None:
            return path.exists() and path.stat().st_mtime_ns >= self._marker.stat().st_mtime_ns
        return self._least_revision is not None

    def _take_up_scenes(self, file: InputFile) -> None:
        """As `_records`, for outputs that hold all of a file's scenes."""
        stored, revisions = {}, range(self._least_revision or 0, sys.maxsize)
        for content, container in file.containers.items():
            is_kept = partial(self._may_keep, file.jobs[0])
            stored[content] = container.take_up(is_kept, revisions)
            wanted = revision_of(stored[RESULT][0].record or {"revision": version.REVISION})
            revisions = range(wanted, wanted + 1)
        for number, job in enumerate(file.jobs):
            own = {content: found[number] for content, found in stored.items()}
            file.jobs[number] = replace(
                job,
                outputs={content: found.output for content, found in own.items()},
                finished={content: found.record for content, found in own.items() if found.record},
            )

    def _records(self, job: Job) -> dict[str, dict[str, Any]]:
        """The provenance record of each of a job's outputs that need not be made again."""
        found = {
            content: record
            for content, output in job.outputs.items()
            if self._may_keep(job, output.path)
            and job.has_made(record := stored_record(output.path))
            and revision_of(record) >= (self._least_revision or 0)
        }
        # The others may be left over from a result that another revision replaces, or has replaced.
        wanted = revision_of(found[RESULT]) if RESULT in found else version.REVISION
        return {name: record for name, record in found.items() if revision_of(record) == wanted}
