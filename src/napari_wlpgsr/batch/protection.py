"""What may never be overwritten: inputs, other outputs, and whatever we did not write."""

import os
import stat
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from napari_wlpgsr.io.formats.ome_zarr.store import is_zarr
from napari_wlpgsr.io.registry import OME_ZARR

from .wording import listed


class ProtectedFiles:
    """Files and Zarr folders, known under any of their names."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._places: set[Path] = set()
        self._parents: set[Path] = set()
        self._identities: set[object] = set()
        self.add(paths)

    def add(self, paths: Iterable[Path]) -> None:
        """Protect these too."""
        for path in paths:
            place = real_path(path)
            self._places.add(place)
            if place.parent not in self._parents:
                self._parents.update(place.parents)
            self._identities.add(_identity(place))

    def would_change(self, path: Path) -> bool:
        """Whether `path` is one of them, holds one, or lies in one."""
        place = real_path(path)
        return (
            place in self._parents
            or not self._places.isdisjoint([place, *place.parents])
            or _identity(place) in self._identities
        )


def real_path(path: Path) -> Path:
    """Without links. Unlike `Path.resolve`, it does not raise on a loop of them."""
    return Path(os.path.realpath(path))


def folded(path: object) -> str:
    """A name as a file system that ignores letter case sees it."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _identity(place: Path) -> object:
    """The same for two names of one file.

    The inode alone will not do: some network drives give every file 0, or one other number.
    """
    try:
        status = place.stat()
    except OSError:
        return place
    if status.st_ino and status.st_nlink > 1 and stat.S_ISREG(status.st_mode):
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
    name = folded(place.name if status.st_ino else place)
    return status.st_dev, status.st_ino, name, status.st_size, status.st_mtime_ns


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    """Raise if writing `path` would change one of the inputs."""
    if ProtectedFiles(inputs).would_change(path):
        raise FileExistsError(
            f"{path} is the input or overlaps with it, and an input is never overwritten. Choose "
            "another output."
        )


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Raise unless `path` is free, or may be replaced without deleting anyone else's data."""
    if path.is_dir() and not is_zarr(path):
        if any(path.iterdir()):
            raise FileExistsError(f"{path} is a folder of other files. Choose another output.")
    elif path.is_dir() and (foreign := OME_ZARR.foreign_entries(path)):
        names = listed([os.path.relpath(entry, path) for entry in foreign])
        raise FileExistsError(
            f"{path} contains files that napari-wlpgsr did not write, and never deletes: {names}. "
            "Choose another output, or move them."
        )
    elif path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. To replace it, use --overwrite (overwrite=True).")
