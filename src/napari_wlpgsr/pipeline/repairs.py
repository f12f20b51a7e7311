"""Reads the planes in which defects are looked for, and prepares each channel's repair."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.detector.calibration import Calibration
from napari_wlpgsr.detector.camera import Camera
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.detector.evidence import Corner, Evidence, Part
from napari_wlpgsr.detector.planes import FEWEST_PLANES
from napari_wlpgsr.detector.repair import Repair, prepared_repair
from napari_wlpgsr.detector.search import find_defects
from napari_wlpgsr.noise.model import NoiseWarning
from napari_wlpgsr.options import Options

from .axes import Layout
from .sampling import Sample
from .tiles import Region, as_stack

_PART_SIDE = 640
# The middle part is read in as many planes as hold this many pixels, within these bounds.
_DEEP_PIXELS = 2**20
_PLANES = (16, 32)
# This many parts are searched, which is all of a 2560 x 2560 plane.
_SEARCHED_PARTS = 16
# A plane of more parts than this is a mosaic, in which no pixel of the detector has one place.
_MOST_PARTS = 100

_MISPLACED = (
    "The camera's noisy pixels do not show in the image, so its maps are hardly used. "
    "Check that they are this camera's, in this mode, and check the crop's origin."
)


@dataclass(frozen=True)
class Repairs:
    """Each channel's repair, if it needs one, and what they were prepared for."""

    defects: tuple[Defects, ...] = ()
    camera: tuple[Camera | None, Corner | None] = (None, None)
    channels: tuple[Repair | None, ...] = ()

    def changes(self, channel: int) -> bool:
        """Whether this channel is repaired."""
        return bool(self.channels and self.channels[channel])

    def __call__(self, stack: NDArray[Any], channels: Sequence[int], corner: Corner, /) -> None:
        """Repair (samples, planes, rows, columns) in place. `corner` is where they start."""
        for planes, channel in zip(stack, channels, strict=True):
            if self.channels and (repair := self.channels[channel]):
                repair.apply(planes, corner)


def prepare_repairs(
    sample: Sample, options: Options, named: list[Defects] | None = None
) -> Repairs:
    """Prepare for each channel's `named` defects, or for those found, and repair the sample too."""
    layout, camera = sample.layout, options.calibration
    if camera:
        rows, columns = (layout.shape[axis] for axis in layout.plane)
        camera.check_fit((rows, columns), options.camera_origin)
    given, earlier = (camera, options.camera_origin), sample.repair
    if isinstance(earlier, Repairs) and (list(earlier.defects), earlier.camera) == (named, given):
        return earlier
    defects = [Defects()] * layout.channel_count if named is None else list(named)
    repairs: list[Repair | None] = [None] * layout.channel_count
    for origin in layout.channel_origins():
        channels = layout.pixel_channels(origin)[: -1 if layout.has_alpha else None]
        if named is not None and not camera and not any(named[each] for each in channels):
            continue
        reader = _Reader(sample, origin)
        searched = reader.searched()
        for number, channel in enumerate(channels):
            sample.checkpoint()
            parts = [Part(corner, stack[number]) for corner, stack in searched]
            evidence = Evidence.of(parts, math.prod(layout.shape[a] for a in layout.plane))
            calibration = _calibrated(evidence, options)
            if named is None:
                defects[channel] = find_defects(evidence)
            if defects[channel] or calibration:
                field = (Part(corner, stack[number]) for corner, stack in reader.rest_of_field())
                repair = prepared_repair(defects[channel], evidence, calibration, field)
                repairs[channel] = (
                    repair if layout.plane_count > 1 else repair.with_lines_of(evidence)
                )
    prepared = Repairs(tuple(defects), given, tuple(repairs))
    sample.repair = prepared
    return prepared


def _calibrated(evidence: Evidence, options: Options) -> Calibration | None:
    """Fit the camera to the evidence, if there is one, and apply it there."""
    if options.calibration is None:
        return None
    fitted = Calibration.fitted(options.calibration, options.camera_origin or (0, 0), evidence)
    if fitted.misplaced:
        warnings.warn(_MISPLACED, NoiseWarning, stacklevel=2)
    for corner, planes in evidence.parts:
        fitted.apply(planes, corner)
    return fitted


class _Reader:
    """Reads parts of one pixel's channels, as (samples, planes, rows, columns)."""

    def __init__(self, sample: Sample, origin: Sequence[int]) -> None:
        self._sample, self._origin, layout = sample, origin, sample.layout
        self._cuts = [_cuts(layout.shape[axis]) for axis in layout.plane]
        self._count = len(self._cuts[0]) * len(self._cuts[1])
        self._middle = len(self._cuts[0]) // 2 * len(self._cuts[1]) + len(self._cuts[1]) // 2
        area = math.prod(cuts[0].stop for cuts in self._cuts)
        self._planes = _spread_planes(layout, int(np.clip(_DEEP_PIXELS // area, *_PLANES)))

    def searched(self) -> list[tuple[Corner, NDArray[Any]]]:
        """The middle part in several planes, then other parts in one."""
        others = [n for n in _spread(self._count, _SEARCHED_PARTS) if n != self._middle]
        first = self._read([self._middle], self._planes)
        return first + self._read(others, self._planes[:1])

    def rest_of_field(self) -> Iterator[tuple[Corner, NDArray[Any]]]:
        """Each part but the middle one, in several planes."""
        if self._count <= _MOST_PARTS and len(self._planes) >= FEWEST_PLANES:
            for number in range(self._count):
                yield from self._read([number] * (number != self._middle), self._planes)

    def _read(
        self, numbers: list[int], planes: list[tuple[int, ...]]
    ) -> list[tuple[Corner, NDArray[Any]]]:
        image, layout = self._sample.image, self._sample.layout
        width, parts = len(self._cuts[1]), []
        places = [(self._cuts[0][n // width], self._cuts[1][n % width]) for n in numbers]
        for place in places:
            self._sample.checkpoint()
            parts.append([image[self._region(place, plane)] for plane in planes])
        if hasattr(image, "__dask_graph__"):
            from dask.base import compute

            (parts,) = compute(parts)
        dtype = np.float32 if np.can_cast(image.dtype, np.float32) else np.float64
        stacks = (np.concatenate([as_stack(b, layout, None, dtype) for b in p], 1) for p in parts)
        return [((r.start, c.start), stack) for (r, c), stack in zip(places, stacks, strict=True)]

    def _region(self, place: tuple[slice, slice], plane: tuple[int, ...]) -> Region:
        layout = self._sample.layout
        where = [slice(start, start + 1) for start in self._origin]
        where[layout.plane[0]], where[layout.plane[1]] = place
        if layout.samples is not None:
            where[layout.samples] = slice(None)
        for axis, index in zip(layout.stack_axes, plane, strict=True):
            where[axis] = slice(index, index + 1)
        return tuple(where)


def _cuts(length: int) -> list[slice]:
    edges = np.linspace(0, length, math.ceil(length / _PART_SIDE) + 1).astype(int).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def _spread(total: int, most: int) -> list[int]:
    """One number from each stretch of `range(total)`, at an offset that no period can follow."""
    if total <= most:
        return list(range(total))
    picks = (int((k + (k + 0.5) * math.sqrt(2) % 1) * total / most) for k in range(most))
    return list(dict.fromkeys(picks))


def _spread_planes(layout: Layout, most: int) -> list[tuple[int, ...]]:
    """Planes from the whole stack, starting in its middle: its ends are often blank."""
    lengths = [layout.shape[axis] for axis in layout.stack_axes]
    numbers = _spread(math.prod(lengths), most)
    numbers = numbers[len(numbers) // 2 :] + numbers[: len(numbers) // 2]
    return [tuple(map(int, np.unravel_index(number, lengths))) for number in numbers]
