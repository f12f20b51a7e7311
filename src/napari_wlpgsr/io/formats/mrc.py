"""MRC maps and image stacks, through mrcfile."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr import __version__
from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.extras import require
from napari_wlpgsr.io.lazy import mapped
from napari_wlpgsr.io.placement import Placement
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.io.units import unit_of
from napari_wlpgsr.io.writer import OutputSpec, RawWriter, Writer, check_room
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.tiles import Region

# Where the map lies in its unit cell. A result needs them to overlay its source.
_GEOMETRY = "nxstart nystart nzstart mx my mz cella cellb mapc mapr maps ispg origin"


# MRC has no unsigned bytes, so they are widened.
_STORED_TYPES = {
    "uint8": "uint16",
    **{name: name for name in ("int8", "int16", "uint16", "float16", "float32")},
}
_HEADER_BYTES = 1024


class Mrc(WritableFormat):
    """The format of electron microscopy."""

    name, title = "mrc", "MRC"
    suffixes = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")

    def recognises(self, path: Path, head: bytes) -> bool:
        # An MRC starts with its width, which can look like anything. Old ones have no mark.
        return head[208:211] == b"MAP" or (bool(head) and path.suffix.lower() in self.suffixes)

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[list[Scene]]:
        """The one map or stack. Sections, rows and columns are Z, Y and X, as they are stored."""
        mrcfile = require("mrcfile", f"Reading {path}")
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
        yield [Scene(data, axes, Metadata(steps=steps, format="mrc", native=geometry))]

    def place(self, scene: Scene) -> Placement:
        """MRC holds an image, a volume, or a stack of either."""
        require("mrcfile", "Writing MRC")
        if scene.data.dtype.name not in _STORED_TYPES:
            raise UnfitError(f"MRC cannot hold {scene.data.dtype}")
        layout = Layout(scene.axes, scene.data.shape)
        rest = [i for i, length in enumerate(layout.shape) if i not in layout.plane and length > 1]
        depth = [i for i in rest if scene.axes[i] == "Z"]
        if not depth and len(rest) == 1 and scene.axes[rest[0]] == UNNAMED:
            depth = rest
        stack = [i for i in rest if i not in depth]
        if len(stack) > 1:
            raise UnfitError(f"MRC cannot hold the axes {scene.axes}")
        return Placement(
            "I" * len(stack) + "Z" * len(depth) + "YX", (*stack, *depth, *layout.plane)
        )

    def create(self, spec: OutputSpec) -> Writer:
        """The record goes into the extended header."""
        import mrcfile

        check_room(spec)
        scene = spec.scene
        dtype = np.dtype(_STORED_TYPES[scene.data.dtype.name])
        # Padded to whole lines of 80, as the format's other text is.
        record = spec.record.encode("ascii").ljust(math.ceil(len(spec.record) / 80) * 80)
        options = (
            {"extended_header": np.frombuffer(record, "V1"), "exttyp": b"MRCO"} if record else {}
        )
        mode = mrcfile.utils.mode_from_dtype(dtype)
        with mrcfile.new_mmap(spec.path, scene.data.shape, mode, **options) as file:
            if scene.axes == "IYX" or (scene.axes == "ZYX" and spec.path.suffix.lower() == ".mrcs"):
                file.set_image_stack()
            file.voxel_size = tuple(_angstroms(scene, axis) for axis in "XYZ")
            for field, value in (
                scene.metadata.native.items() if scene.metadata.format == "mrc" else ()
            ):
                file.header[field] = value
            file.header.label[0] = (
                f"napari-wlpgsr {__version__}; JSON record in the extended header"
            )
        return _MrcWriter(spec.path, _HEADER_BYTES + len(record), scene.data.shape, dtype)

    def read_record(self, path: Path) -> str:
        """The extended header."""
        import mrcfile

        with mrcfile.mmap(path) as file:
            return file.extended_header.tobytes().decode("ascii")


def _header(path: Path) -> Any:
    """The main header alone: `mrcfile.open` would allocate any extended one that it claims."""
    import mrcfile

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


class _MrcWriter(RawWriter):
    """Also gathers the header's statistics, so that the file need not be read again."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._parts: list[tuple[float, ...]] = []

    def write(self, region: Region, block: NDArray[Any]) -> None:
        super().write(region, block)
        values = block[np.isfinite(block)].astype(np.float64)
        if values.size:
            part = values.size, values.min(), values.max(), values.mean(), values.var()
            self._parts.append(tuple(map(float, part)))

    def finish(self, checkpoint: Callable[[], None]) -> None:
        import mrcfile

        if self._parts:
            # Sorted, so that the sums do not depend on the order in which tiles finished.
            counts, lows, highs, means, variances = np.array(sorted(self._parts)).T
            mean = np.average(means, weights=counts)
            variance = np.average(variances + (means - mean) ** 2, weights=counts)
            with mrcfile.mmap(self.path, "r+") as file:
                file.header.dmin, file.header.dmax = lows.min(), highs.max()
                file.header.dmean, file.header.rms = mean, math.sqrt(variance)
        super().finish(checkpoint)


def _angstroms(scene: Scene, axis: str) -> float:
    step = scene.metadata.steps.get(axis)
    unit = step and unit_of(step, axis)
    return step.size * unit.metres * 1e10 if step and unit and unit.metres else 0.0
