"""Writes MRC, through mrcfile."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mrcfile
import mrcfile.utils
import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr import __version__
from napari_wlpgsr.io.placement import Placement, UnfitError
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.units import unit_of
from napari_wlpgsr.io.writer import OutputSpec, RawWriter, Writer, check_room
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.tiles import Region

# MRC has no unsigned bytes, so they are widened.
_STORED_TYPES = {
    "uint8": "uint16",
    **{name: name for name in ("int8", "int16", "uint16", "float16", "float32")},
}
_HEADER_BYTES = 1024


def place(scene: Scene, name: str) -> Placement:
    """MRC holds an image, a volume, or a stack of either."""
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
    return Placement("I" * len(stack) + "Z" * len(depth) + "YX", (*stack, *depth, *layout.plane))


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
        if self._parts:
            # Sorted, so that the sums do not depend on the order in which tiles finished.
            counts, lows, highs, means, variances = np.array(sorted(self._parts)).T
            mean = np.average(means, weights=counts)
            variance = np.average(variances + (means - mean) ** 2, weights=counts)
            with mrcfile.mmap(self.path, "r+") as file:
                file.header.dmin, file.header.dmax = lows.min(), highs.max()
                file.header.dmean, file.header.rms = mean, math.sqrt(variance)
        super().finish(checkpoint)


def create(spec: OutputSpec, name: str) -> Writer:
    """The record goes into the extended header."""
    check_room(spec)
    scene = spec.scene
    dtype = np.dtype(_STORED_TYPES[scene.data.dtype.name])
    # Padded to whole lines of 80, as the format's other text is.
    record = spec.record.encode("ascii").ljust(math.ceil(len(spec.record) / 80) * 80)
    options = {"extended_header": np.frombuffer(record, "V1"), "exttyp": b"MRCO"}
    mode = mrcfile.utils.mode_from_dtype(dtype)
    with mrcfile.new_mmap(spec.path, scene.data.shape, mode, **options) as file:
        if scene.axes == "IYX" or (scene.axes == "ZYX" and spec.path.suffix.lower() == ".mrcs"):
            file.set_image_stack()
        file.voxel_size = tuple(_angstroms(scene, axis) for axis in "XYZ")
        for field, value in scene.extras.items() if scene.format == "mrc" else ():
            file.header[field] = value
        file.header.label[0] = f"napari-wlpgsr {__version__}; JSON record in the extended header"
    return _MrcWriter(spec.path, _HEADER_BYTES + len(record), scene.data.shape, dtype)


def read_record(path: Path) -> str:
    """The extended header."""
    with mrcfile.mmap(path) as file:
        return file.extended_header.tobytes().decode("ascii")


def _angstroms(scene: Scene, axis: str) -> float:
    step = scene.steps.get(axis)
    unit = step and unit_of(step, axis)
    return step.size * unit.metres * 1e10 if step and unit and unit.metres else 0.0
