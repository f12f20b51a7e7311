"""An output that holds all the scenes of an input.

Each scene is first an output of its own, in the container's workspace. So a run resumes scene by
scene, in any format, and the last step only puts them together.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from napari_wlpgsr import version
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.io.formats.ome_zarr.store import SCENES_FORMAT, SCENES_VERSION
from napari_wlpgsr.io.output import stored_record, stored_records
from napari_wlpgsr.io.writer import Finished

from .job import Job, revision_of
from .outputs import Output
from .protection import check_replaceable
from .workspace import Workspace


class Stored(NamedTuple):
    """Where a scene's content is or will be, and its record if it is finished."""

    output: Output
    record: dict[str, Any]


class Container:
    """One content of these jobs, whose outputs lie in its workspace."""

    def __init__(self, path: Path, content: str, jobs: list[Job]) -> None:
        self.path, self._jobs = path, list(jobs)
        self._members = [job.outputs[content] for job in jobs]
        self._overwrite, self._space = jobs[0].overwrite, contextlib.ExitStack()
        digest = hashlib.sha256("".join(job.digest or "" for job in jobs).encode()).hexdigest()
        self._record = {
            "format": SCENES_FORMAT,
            "version": SCENES_VERSION,
            "request": digest,
            "revision": version.REVISION,
        }
        self.was_finished = self.is_finished = False

    def take_up(self, is_kept: Callable[[Path], bool], revisions: range) -> list[Stored]:
        """What earlier runs of these revisions left of each scene."""

        def fits(record: dict[str, Any]) -> bool:
            return revision_of(record) in revisions

        space = Workspace(self.path, self._overwrite)
        is_begun, is_joined = space.holds(self._is_own)
        if is_kept(self.path) and not (is_begun and self._overwrite):
            found = self._in_one_file(self.path)
            if found and fits(found[0].record):
                self.was_finished = self.is_finished = True
                return found
        if is_joined and (found := self._in_one_file(space.path)) and fits(found[0].record):
            return found
        records = (stored_record(member.path) if is_begun else {} for member in self._members)
        return [
            Stored(member, record if job.has_made(record) and fits(record) else {})
            for job, member, record in zip(self._jobs, self._members, records, strict=True)
        ]

    def begin(self, notify: Notify, *, has_work: bool) -> None:
        """Take the workspace, until `leave`."""
        if self.is_finished:
            return
        may_replace = self._overwrite or bool(self._in_one_file(self.path))
        check_replaceable(self.path, may_replace)
        self._held = space = self._space.enter_context(Workspace(self.path, may_replace))
        space.resume(self._is_own, notify)
        space.finished &= not has_work
        space.remember(self._record)
        space.scenes.mkdir(exist_ok=True)
        self._space.callback(self._clear_if_unused)

    def finish(self, checkpoint: Checkpoint) -> None:
        """Put the scenes together, and give the output its name."""
        if self.is_finished:
            return
        if not (space := self._held).finished:
            images = [Finished(m.path, m.placement.scene(m.scene)) for m in self._members]
            space.discard_draft()
            try:
                self._members[0].format.join(space.path, images, checkpoint)
            except BaseException:
                # What was moved into a draft is lost with it, and made again by the next run.
                space.discard_draft()
                raise
            space.mark_finished(self._record)
        space.publish()
        self.is_finished = True

    def leave(self) -> None:
        """Give the workspace up. It stays if it holds any work."""
        self._space.close()

    def _clear_if_unused(self) -> None:
        space = self._held
        if not (space.finished or (space.scenes.is_dir() and any(space.scenes.iterdir()))):
            space.clear()

    def _is_own(self, record: dict[str, Any]) -> bool:
        """Also under another choice of scenes, if every scene that is finished is still wanted."""
        if record.get("request") == self._record["request"]:
            return True
        jobs = {member.path: job for member, job in zip(self._members, self._jobs, strict=True)}
        done = list(self._members[0].path.parent.glob("[0-9]*"))
        return bool(done) and all(p in jobs and jobs[p].has_made(stored_record(p)) for p in done)

    def _in_one_file(self, path: Path) -> list[Stored]:
        """Every scene, if the file holds these and no others."""
        records = stored_records(path) if path.exists() else []
        if len(records) != len(self._jobs) or not all(map(Job.has_made, self._jobs, records)):
            return []
        return [
            Stored(member._replace(path=path, number=number), record)
            for number, (member, record) in enumerate(zip(self._members, records, strict=True))
        ]
