"""Keeps two runs from writing one output, also on network drives that cannot lock."""

import contextlib
import itertools
import os
import socket
import sys
import threading
import time
from pathlib import Path

_RENEW_SECONDS = 1.0
# A claim that is not renewed for this long is a killed run's.
_STALE_SECONDS = 6.0


class Lock:
    """The operating system's lock on a file, and in that file a claim that is renewed each second.

    The claim decides where there are no locks, or only locks that other computers do not see.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._released = path, threading.Event()
        self._host = f"{socket.gethostname()}\n".encode(errors="replace")
        self._renewing = threading.Thread(target=self._keep_renewing, daemon=True)

    def acquire(self) -> bool:
        """Take the lock, or return False if a live run has it."""
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        with contextlib.ExitStack() as failing:
            failing.callback(os.close, self._file)
            if not self._is_free():
                return False
            failing.pop_all()
        self._renew(0)
        self._renewing.start()
        return True

    def release(self) -> None:
        """Give the lock up, and remove its file."""
        self._released.set()
        self._renewing.join()
        # Removed while it is held, so that it is never the next run's file. Windows and SMB forbid
        # that, but also forbid removing a file that the next run has opened.
        is_removed = self._remove()
        with contextlib.suppress(OSError):  # Network drives report a full disk on closing.
            os.close(self._file)
        if not is_removed:
            self._remove()

    def _remove(self) -> bool:
        try:
            self._path.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def _is_free(self) -> bool:
        try:
            _lock(self._file)
            locked = True
        except (BlockingIOError, PermissionError):
            return False
        except OSError:
            locked = False
        claim = os.read(self._file, 1024)
        if not claim or (locked and claim.startswith(self._host)):
            return self._path.exists()
        # Clocks of two computers may differ, so the claim is watched, and its age is not asked.
        deadline = time.monotonic() + _STALE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_RENEW_SECONDS / 4)
            if self._claim() != claim:
                return False
        return True

    def _claim(self) -> bytes:
        try:
            return self._path.read_bytes()[:1024]  # Opening it anew passes by NFS's cache.
        except FileNotFoundError:
            return b""
        except PermissionError:  # On Windows and SMB, only the handle that locked it may read it.
            os.lseek(self._file, 0, os.SEEK_SET)
            return os.read(self._file, 1024)

    def _keep_renewing(self) -> None:
        for count in itertools.count(1):
            if self._released.wait(_RENEW_SECONDS):
                return
            self._renew(count)
            with contextlib.suppress(OSError):
                os.fsync(self._file)

    def _renew(self, count: int) -> None:
        with contextlib.suppress(OSError):
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, self._host + f"{os.getpid()}\n{count}\n".encode())


def _lock(file: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
