"""Runs a batch's plans: small scenes side by side, reports in order, and on after a bad file."""

import collections
import contextlib
import importlib
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.cluster import default_threads
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.progress import Checkpoint, Report
from napari_wlpgsr.pipeline.sampling import Sample

from .finished import FinishedOutputs
from .late_residual import add_residual
from .outputs import RESULT
from .planning import FilePlan, ScenePlan
from .protection import ProtectedFiles, check_not_input, check_replaceable, folded
from .report import FileReport, across_would_help, repairs_of, working_on
from .scheduling import Scheduler, thread_shares
from .streaming import RunOptions, SceneTask, denoise_scene
from .wording import listed

if TYPE_CHECKING:
    from .stack.files import FileStack


class Callbacks(NamedTuple):
    """As in `run_batch`."""

    on_report: Callable[[FileReport], None]
    progress: Report
    checkpoint: Checkpoint
    on_similar_planes: Callable[[Path], None] | None


class _PendingScene(NamedTuple):
    number: int
    plan: ScenePlan
    finished: dict[int, dict[str, Any]]
    """The records of those of its outputs that are finished."""

    @property
    def parts(self) -> list[int]:
        return [part for part in range(len(self.plan.outputs)) if part not in self.finished]


class _FileRun:
    """One input while its scenes run. It is open from the first one's start to the last's end."""

    def __init__(self, plan: FilePlan, finished: FinishedOutputs) -> None:
        self.plan = plan
        scenes = (_PendingScene(i, s, finished.records(s)) for i, s in enumerate(plan.scenes))
        self.pending = [scene for scene in scenes if scene.parts]
        self.scenes_left = len(self.pending)
        self.bug: BaseException | None = None
        self.repairs: dict[int, str] = {}
        self._source: Source | FileStack | None = None
        self._opening, self._open = threading.Lock(), contextlib.ExitStack()

    def scene(self, pending: _PendingScene) -> Scene:
        """The scene's pixels, under the axes that were planned."""
        path, planned = self.plan.input.path, pending.plan.outputs[RESULT].scene
        with self._opening:
            if self._source is None:
                self._source = self.plan.stack or self._open.enter_context(Source(path))
                self._source.warn(axes_given=self.plan.axes_given)
            scenes = self._source.scenes
        same_count = len(scenes) == len(self.plan.scenes)
        if not (same_count and scenes[pending.number].data.shape == planned.data.shape):
            raise InputError(f"{path} has changed since the run began. Is it still being written?")
        return scenes[pending.number].with_axes(planned.axes)

    def close(self) -> None:
        self._source = None
        self._open.close()

    def report(self) -> FileReport:
        plan = self.plan
        repairs = [self.repairs[number] for number in sorted(self.repairs)]
        return FileReport(
            plan.input.path,
            [] if plan.problem else plan.paths,
            skipped=not self.pending,
            error=plan.problem,
            repaired=listed(list(dict.fromkeys(filter(None, repairs))), 3),
            files=plan.stack.count if plan.stack else 1,
        )


class BatchRun:
    """One run of a batch. A failed input's error is left in its plan."""

    def __init__(
        self,
        plans: list[FilePlan],
        finished: FinishedOutputs,
        options: RunOptions,
        callbacks: Callbacks,
    ) -> None:
        self._options, self._callbacks = options, callbacks
        self._files = []
        for plan in plans:
            callbacks.checkpoint()
            self._files.append(_FileRun(plan, finished))
        self._taken = ProtectedFiles(p for plan in plans for p in (plan.input.path, *plan.files))
        self._unreported: collections.deque[_FileRun] = collections.deque()
        self._started_names: set[str] = set()
        # What is finished is left out of the total, so that the time remaining is right.
        pixels = [scene.plan.pixels for file in self._files for scene in file.pending]
        self._done, self._total = 0, max(sum(pixels), 1)
        self._done_of: dict[int, int] = {}
        # Counting the cores loads dask, which a lone scene of one tile has no use for.
        self._side_by_side = len(pixels) > 1
        threads = int(options.workers or default_threads()) if self._side_by_side else 1
        self._shares, self._scheduler = iter(thread_shares(pixels, threads)), Scheduler(threads)
        self._on_similar_planes = callbacks.on_similar_planes

    def run(self) -> None:
        """Run every input, and report it."""
        if twice := [f.plan.input.path for f in self._files if f.pending and f.plan.is_result]:
            warnings.warn(
                f"About to be denoised twice, being our own earlier results: {listed(twice)}.",
                stacklevel=2,
            )
        if self._side_by_side:
            # Two threads that enter numba's circular imports at different modules would deadlock.
            importlib.import_module("napari_wlpgsr.compute.jit")
        try:
            with self._scheduler:
                for file in self._files:
                    self._start(file)
                self._scheduler.wait()
        finally:
            for file in self._unreported:
                file.close()
        self._callbacks.progress(self._total, self._total)

    def _start(self, file: _FileRun) -> None:
        # An output that may be an earlier one's under another spelling is checked once that exists.
        names = {folded(path.absolute()) for path in file.plan.paths}
        if not names.isdisjoint(self._started_names):
            self._scheduler.wait()
        self._started_names |= names
        try:
            self._check_outputs(file)
        except EXPECTED_ERRORS as error:
            file.plan.problem = error
        self._unreported.append(file)
        for scene in file.pending:
            threads = next(self._shares)
            self._scheduler.wait(threads)
            if file.plan.problem or file.bug:
                self._count_ended(file, scene)
            else:
                work = partial(self._denoise, file, scene, threads)
                self._scheduler.start(work, threads, partial(self._on_end, file, scene))
        self._report_ended()

    def _check_outputs(self, file: _FileRun) -> None:
        plan = file.plan
        for path in filter(self._taken.would_change, plan.paths):
            check_not_input(path, plan.files)
            raise FileExistsError(
                f"{path} is another input, or its output. "
                f"Choose another output for {plan.input.path}."
            )
        for scene in file.pending:
            for part in scene.parts:
                path = scene.plan.outputs[part].path
                check_replaceable(path, self._may_replace(path, scene.plan))

    def _may_replace(self, path: Path, scene: ScenePlan) -> bool:
        """Without `overwrite`, only a residual of this request that its result has outdated."""
        return self._options.overwrite or scene.request.made(stored_record(path))

    def _denoise(self, file: _FileRun, scene: _PendingScene, threads: int) -> str:
        """In a thread of the scheduler. It gives the repairs that were made."""
        planned, path = scene.plan, file.plan.input.path
        outputs = {part: planned.outputs[part] for part in scene.parts}
        overwrite = any(self._may_replace(each.path, planned) for each in outputs.values())

        def report(done: int, total: int) -> None:
            self._scheduler.in_calling_thread(self._advance, scene, done / total)

        def on_plan(plan: Plan, sample: Sample) -> None:
            asks = self._on_similar_planes and planned.options.across is None
            if asks and across_would_help(plan, sample):
                self._scheduler.in_calling_thread(self._tell_similar_planes, path)

        with working_on(path):
            task = SceneTask(
                file.scene(scene), planned.options, outputs, path.name, planned.request
            )
            if RESULT in scene.finished:
                add_residual(
                    task, planned.outputs[RESULT], scene.finished[RESULT], overwrite, report
                )
                return ""
            workers = threads if self._side_by_side else self._options.workers
            run = RunOptions(overwrite, workers, self._options.client, on_plan)
            return repairs_of(denoise_scene(task, run, report))

    def _advance(self, scene: _PendingScene, share: float) -> None:
        before = self._done_of.get(id(scene), 0)
        self._done_of[id(scene)] = now = max(int(share * scene.plan.pixels), before)
        self._done += now - before
        self._callbacks.progress(self._done, self._total)

    def _tell_similar_planes(self, path: Path) -> None:
        tell, self._on_similar_planes = self._on_similar_planes, None
        if tell:
            tell(path)

    def _on_end(self, file: _FileRun, scene: _PendingScene, outcome: Future[str]) -> None:
        error = outcome.exception()
        if error is None:
            file.repairs[scene.number] = outcome.result()
        elif isinstance(error, EXPECTED_ERRORS):
            file.plan.problem = file.plan.problem or error
        else:
            file.bug = error
        self._count_ended(file, scene)
        self._report_ended()

    def _count_ended(self, file: _FileRun, scene: _PendingScene) -> None:
        self._done += scene.plan.pixels - self._done_of.pop(id(scene), 0)
        file.scenes_left -= 1
        if not file.scenes_left:
            file.close()

    def _report_ended(self) -> None:
        while self._unreported and not self._unreported[0].scenes_left:
            file = self._unreported.popleft()
            if file.bug:
                raise file.bug
            report = file.report()
            self._taken.add(report.paths)
            self._callbacks.on_report(report)
