"""MRC maps and image stacks, through mrcfile."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrcfile.dtypes
import mrcfile.utils
import numpy as np

from napari_wlpgsr.io.lazy import mapped
from napari_wlpgsr.io.scene import Scene, Step

# Where the map lies in its unit cell. A result needs them to overlay its source.
_GEOMETRY = "nxstart nystart nzstart mx my mz cella cellb mapc mapr maps ispg origin"


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """The one map or stack. Sections, rows and columns are Z, Y and X, as they are stored."""
    header = _header(path)
    shape = tuple(map(int, mrcfile.utils.data_shape_from_header(header)))
    dtype = mrcfile.utils.data_dtype_from_header(header)
    # IMOD stamps its files, and says in a flag whether their bytes have a sign.
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, offset=152)
    if dtype == np.int8 and stamp.tobytes() in (b"IMOD", b"DOMI") and not flags & 1:
        dtype = np.dtype(np.uint8)
    start = header.nbytes + int(header.nsymbt)
    if (
        min(shape) < 1
        or header.nsymbt < 0
        or start + math.prod(shape) * dtype.itemsize > path.stat().st_size
    ):
        raise ValueError(f"it is too short for its shape {shape}, so it may be cut off")
    # The header should tell a stack from a volume, but software sets it either way.
    stack = "I" if path.suffix.lower() == ".mrcs" else "Z"
    axes = {2: "YX", 3: f"{stack}YX", 4: "IZYX"}[len(shape)]
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    sizes = [float(str(np.float32(length / count))) if count else 0.0 for length, count in cell]
    order = [int(header.mapc), int(header.mapr), int(header.maps)]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    steps = {axis: Step(sizes[i - 1], "Å") for axis, i in zip("XYZ", order, strict=True)}
    geometry = {name: header[name].item() for name in _GEOMETRY.split()}
    data = mapped(shape, dtype, lambda: np.memmap(path, dtype, "r", start, shape))
    yield [Scene(data, axes, steps, format="mrc", extras=geometry)]


def _header(path: Path) -> Any:
    """The main header alone: `mrcfile.open` would allocate any extended one that it claims."""
    with path.open("rb") as file:
        content = file.read(mrcfile.dtypes.HEADER_DTYPE.itemsize)
    little, big = (
        np.rec.array(
            np.frombuffer(content, mrcfile.dtypes.HEADER_DTYPE.newbyteorder(order))
        ).reshape(())
        for order in "<>"
    )
    # The stamp that should tell the byte order is often wrong, but small numbers are not.
    plausible = 0 <= little["mode"] < 256 and 0 <= little["mapc"] <= 3
    return little if plausible else big
