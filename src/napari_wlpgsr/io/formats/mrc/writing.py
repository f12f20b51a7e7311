"""Writes MRC."""

import itertools
import json
import math
from collections.abc import Callable
from typing import Any

import mrcfile
import mrcfile.utils
import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.losses import Fact, report_losses
from napari_wlpgsr.io.placement import Placement
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.units import base_factor, is_uncalibrated
from napari_wlpgsr.io.writer import OutputSpec, RawWriter, Writer, check_room
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.tiles import Region

from .labels import MOST_LABELS, channel_labels, own_labels

# MRC has no unsigned bytes, so they are widened.
_STORED_TYPES = {
    "uint8": "uint16",
    **{name: name for name in ("int8", "int16", "uint16", "float16", "float32")},
}
_STACK_LETTERS = {"T": "T", **dict.fromkeys("CSAL", "C")}
_HEADER_BYTES = 1024
_SECTION_LAYOUT_OFFSET = 128
_ANGSTROMS_PER_MICRON = 1e4
_STATISTICS_VALUES = 2**20  # At a time, since they are gathered in float64.


def place(scene: Scene) -> Placement:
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
    letter = "".join(_STACK_LETTERS.get(scene.axes[i], "I") for i in stack)
    return Placement(letter + "Z" * len(depth) + "YX", (*stack, *depth, *layout.plane))


def create(spec: OutputSpec) -> Writer:
    """The record goes into the extended header, after the input's own."""
    check_room(spec.path, spec.scene.data.nbytes)
    scene, known = spec.scene, spec.scene.metadata
    dtype = np.dtype(_STORED_TYPES[scene.data.dtype.name])
    native = known.native if known.format == "mrc" else {}
    foreign = _foreign_header(scene, native)
    extended = foreign + _padded_record(spec.record)
    options: dict[str, Any] = {"mrc_mode": mrcfile.utils.mode_from_dtype(dtype)}
    if extended:
        kind = native["exttyp"] if foreign else b"MRCO"
        options |= {"extended_header": np.frombuffer(extended, "V1"), "exttyp": kind}
    own = own_labels(scene, bool(spec.record))
    names = channel_labels(known.channel_names, MOST_LABELS - len(own))
    inherited = native.get("labels", [])
    labels = inherited + own + names
    with mrcfile.new_mmap(spec.path, scene.data.shape, **options) as file:
        is_particles = scene.axes == "ZYX" and spec.path.suffix.lower() == ".mrcs"
        if is_particles or scene.axes in ("IYX", "TYX", "CYX"):
            file.set_image_stack()
        _set_geometry(file, scene, native)
        # The first labels matter most: IMOD looks for the tilt axis there.
        file.header.nlabl = min(len(labels), MOST_LABELS)
        for number, label in enumerate(labels[:MOST_LABELS]):
            file.header.label[number] = label.encode("latin-1")
    if foreign:
        with spec.path.open("r+b") as raw:
            raw.seek(_SECTION_LAYOUT_OFFSET)
            raw.write(native["section_layout"].tobytes())
    held = {Fact.PIXEL_SIZE, Fact.ORIGIN} if _has_lengths(scene) else set()
    if len(inherited) + len(own) <= MOST_LABELS and base_factor(known.steps.get("T"), "T"):
        held |= {Fact.TIME_STEP, Fact.START_TIME}
    if names and len(labels) <= MOST_LABELS:
        held.add(Fact.NAMES)
    report_losses(spec, "MRC", held, native=bool(native and (foreign or not native["extended"])))
    return _MrcWriter(spec.path, _HEADER_BYTES + len(extended), scene.data.shape, dtype)


def _foreign_header(scene: Scene, native: dict[str, Any]) -> bytes:
    """The input's extended header, with the records of the sections that the result has."""
    picks, shape = scene.metadata.picks, native.get("shape", ())
    if not (native and native["little_endian"] and (picks or shape == scene.data.shape)):
        return b""
    content, sections = native["extended"], shape[:-2]
    if picks.keys().isdisjoint(range(len(sections))):
        return content
    integers, reals = map(int, native["section_layout"])
    fei = int.from_bytes(content[:4], "little")
    sizes = {b"FEI1": fei, b"FEI2": fei, b"SERI": integers, b"AGAR": 4 * (integers + reals)}
    size = sizes.get(native["exttyp"], 0)
    places = itertools.product(*(picks.get(axis, range(n)) for axis, n in enumerate(sections)))
    starts = (size * int(np.ravel_multi_index(place, sections)) for place in places)
    return b"".join(content[start : start + size] for start in starts)


def _set_geometry(file: Any, scene: Scene, native: dict[str, Any]) -> None:
    """So that programs, and IMOD by its own rules, show the result where they show the input."""
    header, order = file.header, native["order"] if native and scene.metadata.picks else [1, 2, 3]
    in_cell = ["XYZ"[order.index(axis)] for axis in (1, 2, 3)]
    header.mapc, header.mapr, header.maps = order
    header.mx, header.my, header.mz = [int(header[f"m{axis.lower()}"]) for axis in in_cell]
    file.voxel_size = tuple(_angstroms(scene, axis)[0] for axis in in_cell)
    header.origin = tuple(_angstroms(scene, axis)[1] for axis in in_cell)
    if native.get("shape") == scene.data.shape and _keeps_calibration(scene):
        for field, value in native["geometry"].items():
            header[field] = value
    if native.get("is_old") and any(header.origin.item()):
        header.nversion = 0
    if native.get("top_row_first"):
        if bytes(header.exttyp).startswith(b"FEI") and header.nversion:
            header.nversion = 20140
        else:
            header.mapr = -2


def _padded_record(record: str) -> bytes:
    """With its format first, by which it is found, and in whole lines of 80 like MRC's own text."""
    text = json.dumps({"format": None, **json.loads(record)}) if record else ""
    return text.encode("ascii").ljust(math.ceil(len(text) / 80) * 80)


def _angstroms(scene: Scene, axis: str) -> tuple[float, float]:
    """The step and the origin. An origin without a step counts pixels."""
    step, origin = scene.metadata.steps.get(axis), scene.metadata.origins.get(axis, 0.0)
    if step and (microns := base_factor(step, axis)):
        return step.size * microns * _ANGSTROMS_PER_MICRON, origin * microns * _ANGSTROMS_PER_MICRON
    return 0.0, origin


def _has_lengths(scene: Scene) -> bool:
    steps = {axis: step for axis, step in scene.metadata.steps.items() if axis in "ZYX"}
    return all(
        base_factor(step, axis) or (is_uncalibrated(step) and step.size == 1)
        for axis, step in steps.items()
    )


def _keeps_calibration(scene: Scene) -> bool:
    """Whether the steps and origins are still those of the input's header."""
    known = scene.metadata
    steps, origins = known.native["calibration"]
    return all(
        (known.steps.get(axis), known.origins.get(axis)) == (steps.get(axis), origins.get(axis))
        for axis in set(scene.axes) & set("ZYX")
    )


class _MrcWriter(RawWriter):
    """Also gathers the header's statistics, so that the file need not be read again."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._parts: list[tuple[float, ...]] = []

    def write(self, region: Region, block: NDArray[Any]) -> None:
        super().write(region, block)
        for piece in np.array_split(block.ravel(), -(-block.size // _STATISTICS_VALUES)):
            values = piece[np.isfinite(piece)].astype(np.float64)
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
