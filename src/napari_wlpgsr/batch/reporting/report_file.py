"""Collects a batch's rows while it runs, and writes them however it ends."""

import collections
import contextlib
import os
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_wlpgsr.batch.input_file import InputFile
from napari_wlpgsr.batch.job import Job
from napari_wlpgsr.batch.methods_text import methods_paragraph
from napari_wlpgsr.batch.protection import ProtectedFiles, real_path
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.io.location import local_path
from napari_wlpgsr.io.output import stored_records
from napari_wlpgsr.options import OptionError
from napari_wlpgsr.pipeline.contents import RESULT
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.quality.assessing import assess_plan

from .crops import Crop, crop_of
from .forms import FORMS, Contents
from .rows import DONE, FAILED, INTERRUPTED, SKIPPED, Row, scene_rows

# So many doubtful channels get pictures, and so many others. Each takes up to 150 kB of the page.
MOST_CROPS = 150

_OUTDATED = Diagnostic(
    "The result was made by another revision of napari-wlpgsr. The figures are those that the "
    "installed one would give, with the same noise model."
)
_TWICE = Diagnostic("The input is itself a result of denoising.")


class ReportFile:
    """A report that is yet to be written. Jobs may be added from several threads."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"report must be a path, not {path!r}.")
        self.path = local_path(path)
        if self.path.suffix.lower() not in FORMS:
            raise OptionError(f"A report's name must end in .html, .csv or .json, not {self.path}.")
        self._form, self._place = FORMS[self.path.suffix.lower()], real_path(self.path)
        self._draft = self._place.with_name(f".wlpgsr-{uuid.uuid4().hex[:10]}.partial")
        self._rows: dict[Job, list[Row]] = {}
        self._crops: dict[tuple[str, int | None, int | None], Crop] = {}
        self._crops_by_doubt: collections.Counter[bool] = collections.Counter()

    @contextlib.contextmanager
    def covering(self, files: list[InputFile]) -> Iterator[None]:
        """Refuse a place that cannot take the report, and write it on leaving."""
        # An input without jobs may be an empty folder, or the earlier report that "*" matched.
        taken = (path for file in files if file.jobs for path in (*file.files, *file.paths))
        if ProtectedFiles(taken).would_change(self.path):
            raise FileExistsError(
                f"The report {self.path} would overwrite or be inside an input or an output. "
                "Choose another name for it."
            )
        with self._explained():
            self._check_replaceable()
            self._place.parent.mkdir(parents=True, exist_ok=True)
            self._draft.touch()
            self._draft.unlink()
        try:
            yield
        except BaseException:
            with contextlib.suppress(OSError):  # What stopped the run matters more.
                self._write(files)
            raise
        self._write(files)

    def add(
        self,
        file: InputFile,
        job: Job,
        plan: Plan | None,
        diagnostics: list[Diagnostic],
        notify: Notify,
        checkpoint: Checkpoint,
    ) -> None:
        """Assess a job whose outputs are finished. It has no plan if an earlier run denoised it."""
        self._rows[job] = rows = scene_rows(file, job, DONE if job.pending else SKIPPED)
        known = [*diagnostics, *[_OUTDATED] * job.is_outdated, *[_TWICE] * file.is_result]
        try:
            image = file.pixels_of(job.part, notify)
            plan = plan or job.plan(image, job.finished[RESULT], checkpoint)[0]
            for row in rows:
                row.add_plan(plan)
                row.add_warnings([*known, *file.diagnostics, *plan.diagnostics])
            assessments = assess_plan(image, plan, checkpoint, job.scene.pixel_size)
            for row, assessment in zip(rows, assessments, strict=False):
                row.add_assessment(assessment)
            if self._form.has_pictures:
                self._add_crops(file, job, image, rows)
        except CancelledError:
            raise
        except Exception as error:  # Whatever went wrong, the result is good, and others wait.
            failure = Diagnostic(f"Its report is incomplete: {type(error).__name__}: {error}")
            notify(failure)
            for row in rows:
                row.add_warnings([*known, failure])

    def _add_crops(self, file: InputFile, job: Job, image: object, rows: list[Row]) -> None:
        with file.stored_result(job) as stored:
            for channel, row in enumerate(rows):
                self._crops_by_doubt[row.doubtful] += 1
                if self._crops_by_doubt[row.doubtful] <= MOST_CROPS:
                    crop = crop_of(job, image, stored, channel)
                    self._crops[row.input, row.scene, channel] = crop

    def _rows_of(self, file: InputFile) -> Iterator[Row]:
        problem = str(file.report()) if file.problem else ""
        if not file.jobs:
            yield Row(input=str(file.path), status=FAILED, problem=problem)
        # Scenes that are kept together have no output until all are done.
        lacks_output = not all(container.is_finished for container in file.containers.values())
        for job in file.jobs:
            status = FAILED if problem else INTERRUPTED if job.pending or lacks_output else SKIPPED
            rows = self._rows.get(job) or scene_rows(file, job, status, problem)
            unfinished: dict[str, Any] = {"status": status, "problem": problem, "output": ""}
            yield from (replace(row, **unfinished) if lacks_output else row for row in rows)

    def _write(self, files: list[InputFile]) -> None:
        rows = [row for file in files for row in self._rows_of(file)]
        with self._explained():
            try:
                with self._draft.open("w", encoding="utf-8", newline="") as draft:
                    self._form.write(draft, Contents(rows, self._crops, lambda: _methods(rows)))
                self._check_replaceable()
                self._draft.replace(self._place)
            finally:
                self._draft.unlink(missing_ok=True)

    def _check_replaceable(self) -> None:
        if not self._place.exists():
            return
        if self._place.is_file():
            start = self._form.start.encode()
            # Opening it for writing fails while a spreadsheet program holds it.
            with self._place.open("r+b") as earlier:
                if earlier.read(2 * len(start)).replace(b"\r", b"").startswith(start):
                    return
        raise FileExistsError("it exists, and is not an earlier report of napari-wlpgsr")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            message = f"Cannot write the report {self.path}: {reason}. Choose another name for it."
            raise type(error)(message) from error


def _methods(rows: list[Row]) -> str:
    outputs = dict.fromkeys(row.output for row in rows if row.output)
    try:
        return methods_paragraph(
            r for output in outputs for r in stored_records(Path(output)) or [{}]
        )
    except InputError as error:
        return str(error)
