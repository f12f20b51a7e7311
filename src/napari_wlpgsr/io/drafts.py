"""Keeps the paths of unfinished outputs within the 260 characters that Windows allows."""

import hashlib
import os
import sys
from pathlib import Path

from .registry import split_name

_IS_WINDOWS = sys.platform == "win32"
_LONGEST_KEPT_NAME = 24
# Windows takes 259 characters for a file, but only 247 for a folder.
_LONGEST_WINDOWS_FOLDER = 247


def draft_name(target: Path) -> str:
    """What an output is called until it is complete: its own name, or a short digest of that."""
    if len(target.name) <= _LONGEST_KEPT_NAME:
        return target.name
    _, suffix, format = split_name(target)
    digest = hashlib.sha256(os.fsencode(os.path.normcase(target.name))).hexdigest()
    return digest[:10] + (suffix if format else "")


def explain_long_path(error: BaseException | None) -> None:
    """Windows reports a path that is too long as one that does not exist. Add the likely cause."""
    if _IS_WINDOWS and isinstance(error, FileNotFoundError):
        paths = [Path(name) for name in (error.filename, error.filename2) if isinstance(name, str)]
        length = max((len(str(path.absolute())) for path in paths), default=0)
        if length > _LONGEST_WINDOWS_FOLDER:
            error.strerror = (
                f"The path has {length} characters, which is too long for Windows. Use a folder "
                "or a name that is shorter, or enable long paths in Windows"
            )
