"""Runs many files: skips what is finished, and goes on after a bad one."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.registry import format_of_file, named_format
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.cluster import connected
from napari_wlpgsr.pipeline.progress import Checkpoint, Progress, Report, reporter
from napari_wlpgsr.pipeline.running import check_running

from .inputs import Input, find_inputs
from .naming import FilePlan, Wishes, plan_batch
from .outputs import as_target, check_not_input, check_replaceable, is_folder
from .saving import Order, Running, save_scene


class Done(NamedTuple):
    """How one input ended."""

    source: Path
    paths: list[Path]
    skipped: bool = False
    error: Exception | None = None

    def __str__(self) -> str:
        if self.error is not None:
            reason = str(self.error) or type(self.error).__name__
            return reason if str(self.source) in reason else f"{self.source}: {reason}"
        line = f"{self.source} -> {', '.join(map(str, self.paths))}"
        return line + " (already done)" * self.skipped


class _Raised(BaseException):
    """Carries an exception of the progress callback past the handling of a bad file."""


def run_batch(
    sources: Sequence[Path],
    output: str | os.PathLike[str],
    tell: Callable[[Done], None],
    checkpoint: Checkpoint = lambda: None,
    *,
    residual: bool = False,
    overwrite: bool = False,
    axes: str | None = None,
    format: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> None:
    """Denoise every input, and `tell` how each ended. Only a wrong request raises."""
    check_running(workers, progress)
    inputs, target = find_inputs(sources), as_target(output)
    to_folder = is_folder(target)
    if len(inputs) > 1 and not to_folder:
        raise InputError(f"With several inputs the output must be a folder, not {target}.")
    chosen = None if format is None else named_format(format)
    chosen = chosen if to_folder else format_of_file(target, chosen)
    wishes = Wishes(target, to_folder, chosen, residual, axes, Options.from_keywords(options))
    if to_folder:
        inputs = [each for each in inputs if not _is_earlier_result(each, target)] or inputs
    plans = plan_batch(inputs, wishes, checkpoint)
    with (
        connected(scheduler) as client,
        reporter(progress) as report,
        _replacing(plans, target, overwrite) as afresh,
    ):
        batch = _Batch(plans, Running(overwrite, workers, client), afresh, report)
        try:
            batch.run(tell, checkpoint)
        except _Raised as carrier:
            raise carrier.args[0] from None


def _is_earlier_result(found: Input, folder: Path) -> bool:
    """A folder or a pattern such as "**" also finds what an earlier run wrote."""
    below = folder.resolve() in found.path.resolve().parents
    return below and not found.named and bool(stored_record(found.path))


@contextlib.contextmanager
def _replacing(plans: list[FilePlan], target: Path, overwrite: bool) -> Iterator[bool]:
    """Whether finished outputs are made again: with `overwrite`, unless this run is a repeat.

    An empty file, named after the requests, marks a run that has not come to its end.
    """
    requests = [scene.request for plan in plans for scene in plan.scenes]
    if not overwrite or len(requests) < 2:
        yield overwrite
        return
    folder = target if is_folder(target) else target.parent
    marker = folder / f".wlpgsr-v1-{hashlib.sha256(''.join(requests).encode()).hexdigest()[:16]}"
    repeat = marker.exists()
    with contextlib.suppress(OSError):  # Each file will report what is wrong with the folder.
        folder.mkdir(parents=True, exist_ok=True)
        marker.touch()
    yield not repeat
    if not any(isinstance(plan.problem, OSError) and plan.problem.errno for plan in plans):
        with contextlib.suppress(OSError):
            marker.unlink()


class _Batch:
    def __init__(
        self, plans: list[FilePlan], running: Running, afresh: bool, report: Report
    ) -> None:
        self._plans, self._running, self._afresh, self._report = plans, running, afresh, report
        self._inputs = {_identity(p) for plan in plans for p in (plan.input.path, *plan.files)}
        self._resolved = {path for plan in plans for path in plan.files}
        self._holders = {folder for path in self._resolved for folder in path.parents}
        self._written: set[object] = set()
        self._done = self._total = 0

    def run(self, tell: Callable[[Done], None], checkpoint: Checkpoint) -> None:
        # What is finished is left out of the total, so that the time remaining is right.
        pending = []
        for plan in self._plans:
            checkpoint()
            pending.append(self._pending(plan))
        self._total = max(
            sum(p.pixels for p, left in zip(self._plans, pending, strict=True) if any(left)), 1
        )
        for plan, left in zip(self._plans, pending, strict=True):
            before = self._done
            try:
                if plan.problem is None:
                    self._run_file(plan, left)
            except EXPECTED_ERRORS as error:
                plan.problem = error
            self._done = before + plan.pixels * any(left)
            paths = [] if plan.problem else plan.paths
            self._written.update(map(_identity, paths))
            tell(Done(plan.input.path, paths, not any(left), plan.problem))
        self._report(self._total, self._total)

    def _pending(self, plan: FilePlan) -> list[list[int]]:
        """For each scene, the numbers of the outputs that no earlier run has finished."""
        return [
            [
                part
                for part, output in enumerate(scene.outputs)
                if self._afresh
                or not output.path.exists()
                or stored_record(output.path).get("request") != scene.request
            ]
            for scene in plan.scenes
        ]

    def _run_file(self, plan: FilePlan, pending: list[list[int]]) -> None:
        for path in plan.paths:
            check_not_input(path, plan.files)
            place = path.resolve()
            nested = place in self._holders or not self._resolved.isdisjoint(place.parents)
            if nested or _identity(path) in self._inputs or _identity(path) in self._written:
                raise FileExistsError(
                    f"{path} is another input, or its output. "
                    f"Choose another output for {plan.input.path}."
                )
        for planned, parts in zip(plan.scenes, pending, strict=True):
            for part in parts:
                check_replaceable(planned.outputs[part].path, self._running.overwrite)
        if not any(pending):
            return
        with Source(plan.input.path) as source:
            source.warn()
            for scene, planned, parts in zip(source.scenes, plan.scenes, pending, strict=True):
                pixels = planned.outputs[0].scene.data.size
                if parts:
                    outputs = {part: planned.outputs[part] for part in parts}
                    named = scene.with_axes(planned.axes)
                    order = Order(
                        named, planned.settings, outputs, source.path.name, planned.request
                    )
                    save_scene(order, self._running, self._scene_report(pixels))
                self._done += pixels

    def _scene_report(self, pixels: int) -> Report:
        def report(done: int, total: int) -> None:
            try:
                self._report(self._done + pixels * done // total, self._total)
            except Exception as error:
                raise _Raised(error) from None

        return report


def _identity(path: Path) -> object:
    """The same for two names of one file, also where letter case does not count."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
