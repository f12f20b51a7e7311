"""A bounded, deterministic sample of an array, from which its noise is estimated."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.detector.evidence import Corner
from napari_wlpgsr.detector.repair import Repairs
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.noise.estimate import PLANE_GAPS
from napari_wlpgsr.preprocess.hot_pixels import mend_hot_pixels
from napari_wlpgsr.preprocess.noisy_data import NoisyData

from .axes import Layout
from .tiles import Region, as_stack, even_cuts

_SAMPLE_PIXELS = 2**20
_MOST_WINDOWS = 64
_MOST_KEPT_CHANNELS = 8
_WINDOW_SIDE = 256
# Multiples of this spread evenly over the places in a plane, however many are taken.
_GOLDEN = (math.sqrt(5) - 1) / 2

PixelWindows: TypeAlias = tuple[list[int], list[list[Doubles]]]
"""The channels of a pixel's samples, and each one's windows as (planes, rows, columns)."""


@dataclass(frozen=True)
class Reader:
    """Reads small parts of an array."""

    image: Any
    layout: Layout
    checkpoint: Checkpoint

    def read(self, stacks: Sequence[Sequence[Region]], dtype: DTypeLike) -> list[NDArray[Any]]:
        """Each stack as (samples, planes, rows, columns), from a region for each of its planes."""
        blocks = []
        for regions in stacks:
            self.checkpoint()
            blocks.append([self.image[region] for region in regions])
        if hasattr(self.image, "__dask_graph__"):
            from dask.base import compute

            (blocks,) = compute(blocks)
        planes = ([as_stack(block, self.layout, (), dtype) for block in some] for some in blocks)
        return [np.concatenate(stack, axis=1) if len(stack) > 1 else stack[0] for stack in planes]


@dataclass(frozen=True)
class Sample:
    """Repaired windows of each channel, with NaN where there is no noisy data.

    They are read when first iterated, and kept unless there are many channels.
    """

    reader: Reader
    defects: Sequence[Defects]
    """Each channel's, which `repairs` removes."""
    repairs: Repairs
    diagnostics: Sequence[Diagnostic] = ()
    unmasked: Collection[int] = ()
    """The channels of one plane that the search for defects has found to be all noisy data."""
    series: int | None = None
    """The axis of each window's other planes. By default time, else depth."""

    def along(self, series: int) -> "Sample":
        """The same places, with their neighbours along another axis."""
        return replace(self, series=series)

    @property
    def layout(self) -> Layout:
        """The array's."""
        return self.reader.layout

    def __iter__(self) -> Iterator[PixelWindows]:
        if self.layout.channel_count > _MOST_KEPT_CHANNELS:
            return map(self._draw, self.layout.channel_origins())
        return iter(self._kept)

    @cached_property
    def _kept(self) -> list[PixelWindows]:
        return list(map(self._draw, self.layout.channel_origins()))

    def _draw(self, origin: Sequence[int]) -> PixelWindows:
        layout, channels = self.layout, self.layout.pixel_channels(origin)
        windows = list(_windows(layout, origin, self.series))
        # The windows of a short stack share planes, and each is prepared only once.
        firsts = {_start(region): region for window in windows[::-1] for region in window[::-1]}
        stacks = [[r for r in window if firsts[_start(r)] is r] for window in windows]
        stacks = list(filter(None, stacks))
        prepared: dict[tuple[int, ...], Doubles] = {}
        for regions, stack in zip(stacks, self.reader.read(stacks, np.float64), strict=True):
            corner = regions[0][layout.plane[0]].start, regions[0][layout.plane[1]].start
            planes = self._prepare(stack, channels, corner).swapaxes(0, 1)
            prepared.update(zip(map(_start, regions), planes, strict=True))
        drawn = [_stacked([prepared[_start(region)] for region in window]) for window in windows]
        return channels, [[window[s] for window in drawn] for s in range(len(channels))]

    def _prepare(self, stack: Doubles, channels: list[int], corner: Corner) -> Doubles:
        """Masked and repaired as a tile will be, and without its hot pixels."""
        self.reader.checkpoint()
        repairs = self.repairs.channels
        if channels[0] not in self.unmasked:
            data = NoisyData(stack, self.reader.checkpoint)
            stack, repairs = data.planes, repairs if data.is_on_detector_grid else {}
        for planes, channel in zip(stack, channels, strict=True):
            if channel in repairs:
                repairs[channel].apply(planes, corner)
            for plane in planes:
                mend_hot_pixels(plane)
        return stack


def _start(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def _stacked(planes: list[Doubles]) -> Doubles:
    """A plane that repeats other lines than the first has another size, and cannot be compared."""
    first = planes[0]
    alike = [p if p.shape == first.shape else np.full_like(first, np.nan) for p in planes]
    return np.stack(alike, axis=1) if len(planes) > 1 else first[:, None]


def spread_over(total: int, count: int) -> list[int]:
    """A number from each of `count` stretches of `range(total)`, at offsets without a period."""
    return [int((k + (k + 0.5) * math.sqrt(2) % 1) * total / count) for k in range(count)]


def places_in_plane(layout: Layout, longest: int) -> list[tuple[slice, ...]]:
    """The rows and columns of equal parts that cover a plane, row by row."""
    lengths = (layout.shape[axis] for axis in layout.plane)
    return list(itertools.product(*(even_cuts(n, math.ceil(n / longest)) for n in lengths)))


def spread_windows(
    layout: Layout, side: int, pixels: int, most: int
) -> list[tuple[int, tuple[slice, ...]]]:
    """Planes' numbers and places in them, spread over a channel, with about so many pixels."""
    places = places_in_plane(layout, side)
    area = math.prod(layout.shape[axis] for axis in layout.plane) / len(places)
    count = min(most, max(round(pixels / area), 1))
    if layout.plane_count * len(places) <= count:
        return list(itertools.product(range(layout.plane_count), places))
    numbers = enumerate(spread_over(layout.plane_count, count))
    return [(plane, places[int((k + 0.5) * _GOLDEN % 1 * len(places))]) for k, plane in numbers]


def window_region(
    layout: Layout, origin: Sequence[int], place: Sequence[slice], plane: int
) -> Region:
    """The rows and columns `place`, in one plane of the channel that starts at `origin`."""
    where = [slice(start, start + 1) for start in origin]
    where[layout.plane[0]], where[layout.plane[1]] = place
    if layout.samples is not None:
        where[layout.samples] = slice(0, layout.shape[layout.samples])
    indices = np.unravel_index(plane, [layout.shape[axis] for axis in layout.stack_axes])
    for axis, index in zip(layout.stack_axes, map(int, indices), strict=True):
        where[axis] = slice(index, index + 1)
    return tuple(where)


def _windows(layout: Layout, origin: Sequence[int], series: int | None) -> Iterator[list[Region]]:
    """For each window, its place in one plane and in the planes `PLANE_GAPS` away."""
    # Neighbours in time show the same specimen best, then neighbours in depth.
    long_axes = [axis for axis in layout.stack_axes if layout.shape[axis] > 1]
    if series is None:
        series = max(long_axes, key=lambda a: ("ZT".find(layout.axes[a]), a), default=None)
    for plane, place in spread_windows(layout, _WINDOW_SIDE, _SAMPLE_PIXELS, _MOST_WINDOWS):
        where = window_region(layout, origin, place, plane)
        yield [where, *([] if series is None else _partners(where, series, layout))]


def _partners(where: Region, axis: int, layout: Layout) -> Iterator[Region]:
    here, length = where[axis].start, layout.shape[axis]
    for gap in PLANE_GAPS:
        other = here + gap if here + gap < length else here - gap
        if other >= 0:
            yield (*where[:axis], slice(other, other + 1), *where[axis + 1 :])
