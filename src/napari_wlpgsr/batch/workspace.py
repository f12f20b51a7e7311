"""The hidden folder in which an output grows, and what lets an interrupted one resume."""

import contextlib
import hashlib
import json
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_wlpgsr import version
from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.drafts import draft_name, explain_long_path
from napari_wlpgsr.io.formats.ome_zarr.store import SCENES_FORMAT, SCENES_VERSION

from .job import revision_of
from .lock import Lock
from .protection import check_replaceable

STATE_FORMAT = "napari-wlpgsr resume"
STATE_VERSION = 2

_LONGEST_FOLDER_NAME_BYTES = 200
# On Windows, a virus scanner or an indexer holds a new file for a moment.
_RENAME_PAUSES_SECONDS = (0.1, 0.2, 0.4, 0.8, 1.5)


class Workspace:
    """Holds one output until it has its name. Only one run can be in it.

    On leaving, it is removed unless it holds a finished output, or one that can be resumed.
    """

    def __init__(self, target: Path, overwrite: bool) -> None:
        self.target, self._overwrite = target, overwrite
        name = draft_name(target)
        self._folder = target.parent / f".{name}.partial"
        self.path = self._folder / name
        self._state, self._replaced = self._folder / "resume.json", self._folder / "replaced"
        self.scenes = self._folder / "scenes"
        """Where an output with several scenes keeps them, until they are put together."""
        self._lock = Lock(self._folder / "lock")
        self.record: dict[str, Any] | None = None
        """The provenance record of what is kept in the folder."""
        self.finished = False
        """Whether the output lacks only its name."""

    def __enter__(self) -> "Workspace":
        with contextlib.ExitStack() as failing:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                if is_free := self._lock.acquire():
                    failing.push(self)
                    is_free = self._adopt_earlier_folder()
            except OSError as error:
                explain_long_path(error)
                message = f"Cannot write {self.target}: {error.strerror}. Choose another output."
                raise type(error)(message) from error
            if not is_free:
                raise FileExistsError(f"Another run is writing {self.target} right now.")
            failing.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        explain_long_path(error)
        try:
            if not (self.finished or self._state.exists()):
                self.clear()
        finally:
            self._lock.release()
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    def holds(self, is_own: Callable[[dict[str, Any]], bool]) -> tuple[bool, bool]:
        """Whether `resume` would take up any work, and whether that is finished. It only looks."""
        with contextlib.suppress(InputError, OSError):
            record, finished = self._stored_state()
            if record and is_own(record) and revision_of(record) == version.REVISION:
                self.record = record
                return True, finished
        return False, False

    def resume(self, is_own: Callable[[dict[str, Any]], bool], notify: Notify) -> None:
        """Take up what an earlier run of this work left. Anything else is cleared or refused."""
        try:
            record, finished = self._stored_state()
            if record is not None and not is_own(record):
                raise InputError("was begun with other settings, or from another input")
        except InputError as error:
            if not self._overwrite:
                raise FileExistsError(
                    f"An unfinished {self.target} {error}. Repeat that run to finish it, "
                    f"or start afresh: delete {self._folder}, or use --overwrite (overwrite=True)."
                ) from None
            record, finished = None, False
        if record is not None and revision_of(record) != version.REVISION:
            message = (
                f"{self.target} was begun by an earlier revision of the algorithm, so it is "
                "recomputed from the start: old and new tiles are never mixed."
            )
            notify(Diagnostic(message))
            record = None
        if record is None:
            self.clear()
        else:
            self.record, self.finished = record, finished

    def remember(self, record: dict[str, Any]) -> None:
        """From now on, what is in the folder is kept for a later run."""
        self.record = record
        state = {"format": STATE_FORMAT, "version": STATE_VERSION, "finished": self.finished}
        draft = self._state.with_suffix(".new")
        draft.write_text(json.dumps(state | {"record": record}, indent=1), encoding="utf-8")
        _rename(draft, self._state)

    def mark_finished(self, record: dict[str, Any]) -> None:
        """From now on, nothing that goes wrong deletes the output."""
        self.finished = True
        with contextlib.suppress(OSError):  # The output itself may have filled the disk.
            self.remember(record)

    def publish(self) -> None:
        """Give the finished output its name. If that fails, the error says where it is kept."""
        try:
            check_replaceable(self.target, self._overwrite)
            self._replace_target()
        except OSError as error:
            explain_long_path(error)
            reason = (error.strerror or str(error)).rstrip(".")
            failure = type(error)(
                f"The finished output cannot be named {self.target} ({reason}). It is kept as "
                f"{self.path}. Move it yourself, or mend that and run the same command again."
            )
            failure.errno = error.errno
            raise failure from error
        self.finished = False
        self.clear()

    def clear(self) -> None:
        """Remove what a run puts into the folder, and nothing else."""
        self.record, self.finished = None, False
        self._state.unlink(missing_ok=True)
        for entry in self._entries():
            _remove(entry)

    def discard_draft(self) -> None:
        """Remove the output, but not the scenes that it is made of."""
        _remove(self.path)

    def _adopt_earlier_folder(self) -> bool:
        """Move here what 0.3.0 left under a long name. False if that run is still going."""
        name = os.fsencode(self.target.name)
        fits = len(name) < _LONGEST_FOLDER_NAME_BYTES
        full_name = self.target.name if fits else hashlib.sha256(name).hexdigest()
        earlier = self._folder.with_name(f".{full_name}.partial")
        if earlier == self._folder or not os.path.isdir(earlier):  # noqa: PTH112 - it never raises
            return True
        if not (lock := Lock(earlier / "lock")).acquire():
            return False
        try:
            draft, state = earlier / self.target.name, earlier / self._state.name
            if draft.exists() and state.exists() and not self._state.exists():
                self.clear()
                _rename(draft, self.path)
                _rename(state, self._state)
            for entry in (draft, *(earlier / own.name for own in self._entries())):
                _remove(entry)
        finally:
            lock.release()
        with contextlib.suppress(OSError):
            earlier.rmdir()
        return True

    def _entries(self) -> tuple[Path, ...]:
        return self._state, self._state.with_suffix(".new"), self.path, self.scenes, self._replaced

    def _replace_target(self) -> None:
        if not (self.target.is_dir() or (self.path.is_dir() and self.target.exists())):
            _rename(self.path, self.target)
            return
        # A folder cannot be replaced in one step.
        shutil.rmtree(self._replaced, ignore_errors=True)
        _rename(self.target, self._replaced)
        try:
            _rename(self.path, self.target)
        except BaseException:
            with contextlib.suppress(OSError):
                self._replaced.replace(self.target)
            raise

    def _stored_state(self) -> tuple[dict[str, Any] | None, bool]:
        if not self._state.exists():
            return None, False
        try:
            state = json.loads(self._state.read_bytes())
            known = state["version"] in (1, STATE_VERSION)
            record = state["record"] if known else {}
            is_list = record.get("format") == SCENES_FORMAT
            whole = not known or is_list or {"request", "noise", "across"} <= record.keys()
            known = known and not (is_list and record["version"] > SCENES_VERSION)
            newer = not known or revision_of(record) > version.REVISION
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            whole = False
        if not whole:
            raise InputError("has a damaged resume.json")
        if newer:
            raise InputError("was begun by a newer release")
        # The user may have moved a finished output away.
        if not self.path.exists():
            return record if self.scenes.exists() else None, False
        return record, state.get("finished") is True


def _remove(entry: Path) -> None:
    if entry.is_dir() and not entry.is_symlink():
        shutil.rmtree(entry, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            entry.unlink()


def _rename(old: Path, new: Path) -> None:
    for pause in _RENAME_PAUSES_SECONDS:
        try:
            old.replace(new)
            return
        except PermissionError:
            time.sleep(pause)
    old.replace(new)
