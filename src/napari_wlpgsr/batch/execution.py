"""Runs a batch's jobs: small ones side by side, reports in order, and on after a bad file."""

import collections
import dataclasses
import math
import time
from collections.abc import Iterable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.pipeline.cluster import default_threads
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.sampling import Sample

from .input_file import InputFile
from .job import Job
from .late_residual import add_residual
from .outputs import left_beside
from .protection import ProtectedFiles, check_not_input, check_replaceable, folded
from .report import Listener, across_would_help, repairs_of
from .scheduling import TILE_PIXELS, Scheduler, thread_shares
from .streaming import REPORT_SECONDS, heartbeat, run_job
from .wording import listed

if TYPE_CHECKING:
    from .reporting.report_file import ReportFile


class BatchRun:
    """One run of a batch. A failed input's error is left as its `problem`."""

    def __init__(
        self,
        files: list[InputFile],
        listener: Listener,
        progress: Report,
        workers: int | None,
        client: Any,
        report_file: "ReportFile | None",
    ) -> None:
        self._files, self._listener, self._progress = files, listener, progress
        self._workers, self._client, self._report_file = workers, client, report_file
        for file in files:
            file.due = file.jobs if report_file else file.pending
        self._taken = ProtectedFiles(path for file in files for path in _places_of(file))
        self._unreported: collections.deque[InputFile] = collections.deque()
        self._started_names: set[str] = set()
        # What is finished is left out of the total, so that the time remaining is right.
        pixels = [job.pixels for file in files for job in file.due]
        self._done, self._total = 0, max(sum(pixels), 1)
        self._done_of: dict[Job, int] = {}
        # Counting the cores loads dask, which a lone scene of one tile has no use for.
        self._side_by_side = len(pixels) > 1
        threads = int(workers or default_threads()) if self._side_by_side else 1
        self._shares, self._scheduler = iter(thread_shares(pixels, threads)), Scheduler(threads)
        # A report takes the GIL from the other jobs, so the small ones share a few each second.
        self._pause, self._next_report = REPORT_SECONDS if threads > 1 else 0.0, -math.inf
        self._may_advise = listener.on_advice is not None
        self._told: dict[InputFile, set[Diagnostic]] = collections.defaultdict(set)

    def run(self) -> None:
        """Run every input, and report it."""
        if twice := [file.path for file in self._files if file.pending and file.is_result]:
            message = f"About to be denoised twice, as they are already results: {listed(twice)}."
            self._listener.notify(Diagnostic(message))
        try:
            # Setting BLAS's limit starts a thread, so it is held from one job to the next.
            with one_blas_thread(), self._scheduler:
                for file in self._files:
                    self._start(file)
                self._scheduler.wait()
        finally:
            for file in self._unreported:
                file.close()
                for container in file.containers.values():
                    container.leave()
        self._progress(self._total, self._total)

    def _start(self, file: InputFile) -> None:
        # An output that may be an earlier one's under another spelling is checked once that exists.
        names = {folded(path.absolute()) for path in file.paths}
        if not names.isdisjoint(self._started_names):
            self._scheduler.wait()
        self._started_names |= names
        self._unreported.append(file)
        try:
            self._check_outputs(file)
            for content, container in file.containers.items():
                has_work = any(content in job.pending for job in file.jobs)
                container.begin(self._listener.notify, has_work=has_work)
        except EXPECTED_ERRORS as error:
            file.problem = error
        for job in file.due:
            threads = next(self._shares)
            self._scheduler.wait(threads)
            if file.problem:
                self._count_ended(file, job, "")
            else:
                work = partial(self._denoise, file, job, threads)
                self._scheduler.start(work, threads, partial(self._on_end, file, job))
        self._report_ended()

    def _check_outputs(self, file: InputFile) -> None:
        for path in filter(self._taken.would_change, file.paths):
            check_not_input(path, file.files)
            raise FileExistsError(
                f"{path} is another input, or another input's output. Choose another output for "
                f"{file.path}."
            )
        for job in file.jobs:
            if UNCERTAINTY in job.pending and job.is_outdated:
                raise InputError(
                    f"{job.outputs[RESULT].path} was made by another revision of the algorithm, "
                    "so an uncertainty computed now would not match it. To recompute both, use "
                    "--overwrite (overwrite=True)."
                )
            for output in () if file.containers else job.pending.values():
                check_replaceable(output.path, _may_replace(job, output.path))

    def _denoise(self, file: InputFile, job: Job, threads: int) -> str:
        """In a thread of the scheduler. It gives the repairs that were made."""
        in_calling_thread = self._scheduler.in_calling_thread
        told: list[Diagnostic] = []

        def report(done: int, total: int) -> None:
            self._scheduler.checkpoint()
            if job.pixels > TILE_PIXELS or time.monotonic() >= self._next_report:
                self._next_report = time.monotonic() + self._pause
                in_calling_thread(self._advance, job, done / total)

        def notify(*diagnostics: Diagnostic) -> None:
            told.extend(diagnostics)
            if diagnostics:
                in_calling_thread(self._tell, file, job, diagnostics)

        def on_plan(plan: Plan, sample: Sample) -> None:
            asks = self._may_advise and job.options.across is None
            if asks and across_would_help(plan, sample):
                in_calling_thread(self._tell_similar_planes, file.path)

        overwrite = any(_may_replace(job, output.path) for output in job.pending.values())
        allowed = dataclasses.replace(job, overwrite=overwrite or bool(file.containers))
        plan = None
        if job.pending.keys() == {RESIDUAL}:
            with file.stored_result(job) as stored:
                add_residual(allowed, file.pixels_of(job.part, notify), stored, report, notify)
        elif job.pending:
            image = file.pixels_of(job.part, notify)
            workers = threads if self._side_by_side else self._workers
            plan = run_job(allowed, image, report, notify, workers, self._client, on_plan)
            is_first = not file.containers or job is file.jobs[0]
            beside = left_beside(job.outputs) if RESULT in job.pending and is_first else {}
            for path, record in beside.items():
                if not job.has_made(record):
                    notify(Diagnostic(f"{path} belongs to an earlier result, not to the new one."))
        if self._report_file:
            self._report_file.add(file, job, plan, told, notify, heartbeat(report, 1))
        return repairs_of(plan) if plan else ""

    def _advance(self, job: Job, share: float) -> None:
        before = self._done_of.get(job, 0)
        self._done_of[job] = now = max(int(share * job.pixels), before)
        self._done += now - before
        self._progress(self._done, self._total)

    def _tell(self, file: InputFile, job: Job, diagnostics: Iterable[Diagnostic]) -> None:
        """A doubt of the noise names its scene. What the scenes have in common is said once."""
        named = [
            found._replace(message=f"{found.message} (In {job.part.label})")
            if job.part.label and issubclass(found.category, NoiseWarning)
            else found
            for found in diagnostics
        ]
        named = [found._replace(file=found.file or file.path) for found in named]
        if news := [found for found in named if found not in self._told[file]]:
            self._told[file].update(news)
            self._listener.notify(*news)

    def _tell_similar_planes(self, path: Location) -> None:
        if self._may_advise:
            self._may_advise = False
            self._listener.advise(
                f"the planes of {path} share structure, so --across auto would remove more noise."
            )

    def _on_end(self, file: InputFile, job: Job, outcome: Future[str]) -> None:
        try:
            repaired = outcome.result()
        except Exception as error:
            # A bug of ours goes before any other problem. It is raised in the file's turn.
            is_expected = isinstance(error, EXPECTED_ERRORS)
            if isinstance(error, InputError) and job.part.label:
                error.args = (f"{error} (In {job.part.label})",)
            file.problem, repaired = (file.problem or error) if is_expected else error, ""
        self._count_ended(file, job, repaired)
        self._report_ended()

    def _count_ended(self, file: InputFile, job: Job, repaired: str) -> None:
        self._done += job.pixels - self._done_of.pop(job, 0)
        file.repaired[job.part.number] = repaired
        if file.has_ended:
            file.close()

    def _report_ended(self) -> None:
        while self._unreported and self._unreported[0].has_ended:
            self._finish_containers(self._unreported[0])
            self._told.pop(self._unreported[0], None)
            report = self._unreported.popleft().report()
            if report.error and not isinstance(report.error, EXPECTED_ERRORS):
                raise report.error
            self._taken.add(report.paths)
            self._listener.on_report(report)

    def _finish_containers(self, file: InputFile) -> None:
        """The result comes last, since a workflow takes its name for the end of the work."""
        for container in reversed(file.containers.values()):
            try:
                if not file.problem:
                    container.finish(
                        heartbeat(lambda *_: self._progress(self._done, self._total), 1)
                    )
            except EXPECTED_ERRORS as error:
                file.problem = error
            container.leave()


def _places_of(file: InputFile) -> list[Path]:
    return [file.path, *file.files] if isinstance(file.path, Path) else []


def _may_replace(job: Job, path: Path) -> bool:
    """Without `overwrite`, only an output of this job that its result has outdated."""
    return job.overwrite or job.has_made(stored_record(path))
