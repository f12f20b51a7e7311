"""A camera's maps as a NumPy archive. The format is described in docs/records.md."""

import io
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from napari_wlpgsr.errors import InputError

FORMAT = "napari-wlpgsr camera"
VERSION = 1

MOST_PIXELS = 2**26
"""8192 x 8192."""
_LARGEST_MAP = 4 * MOST_PIXELS
_LARGEST_LABEL = 256
_LARGEST_FILE = 3 * _LARGEST_MAP + 2**20
# Opening an archive lists all its members, and the list's size is stated this near its end.
_END_RECORD = 22
_LARGEST_LIST = 4096
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError)


def write_maps(path: str | os.PathLike[str], maps: dict[str, NDArray[Any]]) -> None:
    """Write the maps, under their names."""
    members: dict[str, Any] = {"format": FORMAT, "version": VERSION, **maps}
    with Path(path).open("wb") as file:  # Given a name, NumPy would add a suffix to it.
        np.savez(file, **members)


def read_maps(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """The inverse of `write_maps`. Sizes are checked before anything is allocated."""
    foreign = f"{path} is not a camera file. Make one with `wlpgsr camera` or Camera.save."
    with Path(path).open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        if size > _LARGEST_FILE:
            raise InputError(
                f"{path} is too large for a camera file: the limit is {_LARGEST_FILE // 2**20} MB."
            )
        file.seek(max(size - _END_RECORD, 0))
        end = file.read(_END_RECORD)
        if end[:4] != b"PK\x05\x06" or int.from_bytes(end[12:16], "little") > _LARGEST_LIST:
            raise InputError(foreign)
        try:
            archive = zipfile.ZipFile(file)
            name, version = (
                _member(archive, label, _LARGEST_LABEL).item() for label in ("format", "version")
            )
        except _DAMAGE as error:
            raise InputError(foreign) from error
        if name != FORMAT:
            raise InputError(foreign)
        if version != VERSION:
            raise InputError(
                f"{path} has format version {version!r}, and this release reads version "
                f"{VERSION}. Upgrade napari-wlpgsr."
            )
        names = ["offset", "variance", *(["gain"] if "gain.npy" in archive.namelist() else [])]
        try:
            return {name: _member(archive, name, _LARGEST_MAP) for name in names}
        except _DAMAGE as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"{path} is damaged ({cause}). Calibrate again.") from error


def _member(archive: zipfile.ZipFile, name: str, most_bytes: int) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as member:
        if npy.read_magic(member) != (1, 0):
            raise InputError(f"its {name} is not a plain array")
        shape, _, dtype = npy.read_array_header_1_0(member)
        if math.prod(shape) * max(dtype.itemsize, 4) > most_bytes:
            raise InputError(f"its {name} has shape {shape}; the limit is {MOST_PIXELS:,} pixels")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
