"""The hidden folder in which an output grows, and what lets an interrupted one resume."""

import contextlib
import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import filelock

from .outputs import check_replaceable

STATE_FORMAT = "napari-wlpgsr resume"
STATE_VERSION = 1

_LONGEST_NAME_BYTES = 200


class Workspace:
    """Holds one output until it is complete. Only one process can be in it.

    On leaving, it is removed unless it holds a state to resume from.
    """

    def __init__(self, target: Path, overwrite: bool) -> None:
        self._target, self._overwrite = target, overwrite
        name = target.name.encode(errors="surrogateescape")
        short = target.name if len(name) < _LONGEST_NAME_BYTES else hashlib.sha256(name).hexdigest()
        self._folder = target.parent / f".{short}.partial"
        self.path = self._folder / target.name
        self._state = self._folder / "resume.json"
        self._lock = filelock.FileLock(self._folder / "lock", timeout=0)

    def __enter__(self) -> "Workspace":
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"Cannot write {self._target}: {error.strerror}. Choose another output."
            raise type(error)(message) from error
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise FileExistsError(f"Another run is writing {self._target} right now.") from None
        except (OSError, NotImplementedError):  # Some network file systems have no locks.
            pass
        return self

    def __exit__(self, *_: object) -> None:
        if self._state.exists():
            self._lock.release()
            return
        self._clear()
        self._lock.release()
        shutil.rmtree(self._folder, ignore_errors=True)

    def resumed_record(self, request: str | None) -> dict[str, Any] | None:
        """The record of an earlier run of this request. Without one, the folder is emptied."""
        try:
            record = self._stored_record()
            if record is None or (request and record["request"] == request):
                if record is None:
                    self._clear()
                return record
            problem = "was begun with other settings, or from another input"
        except ValueError as error:
            problem = str(error)
        if not self._overwrite:
            raise FileExistsError(
                f"An unfinished {self._target} {problem}. Repeat that run to finish it, "
                "or start afresh with --overwrite (overwrite=True)."
            )
        self._clear()
        return None

    def remember(self, record: dict[str, Any]) -> None:
        """From now on, what is in the folder is kept for a later run."""
        draft = self._state.with_suffix(".new")
        state = {"format": STATE_FORMAT, "version": STATE_VERSION, "record": record}
        draft.write_text(json.dumps(state, indent=1), encoding="utf-8")
        draft.replace(self._state)

    def publish(self) -> None:
        """Give the finished output its name."""
        check_replaceable(self._target, self._overwrite)
        if self._target.is_dir() or (self.path.is_dir() and self._target.exists()):
            # A folder cannot be replaced in one step.
            shutil.rmtree(self._folder / "replaced", ignore_errors=True)
            self._target.replace(self._folder / "replaced")
        self.path.replace(self._target)
        self._state.unlink(missing_ok=True)

    def _stored_record(self) -> dict[str, Any] | None:
        if not self._state.exists():
            return None
        try:
            state = json.loads(self._state.read_bytes())
            version, record = state["version"], state.get("record")
            whole = version != STATE_VERSION or {"request", "noise"} <= record.keys()
        except (ValueError, KeyError, TypeError, AttributeError):
            whole = False
        if not whole:
            raise ValueError("has a damaged resume.json")
        if version != STATE_VERSION:
            raise ValueError("was begun by a newer release")
        return record

    def _clear(self) -> None:
        self._state.unlink(missing_ok=True)
        for entry in self._folder.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.name != "lock":
                with contextlib.suppress(OSError):
                    entry.unlink()
