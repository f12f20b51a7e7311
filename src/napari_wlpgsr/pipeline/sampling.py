"""A bounded, deterministic sample of a stack."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.noise.estimate import PLANE_GAPS
from napari_wlpgsr.preprocess.hot_pixels import data_only
from napari_wlpgsr.preprocess.interpolation import distinct_lines
from napari_wlpgsr.spectral.cells import is_regular

from .axes import Layout
from .progress import Checkpoint
from .tiles import as_planes

_SAMPLE_PIXELS = 2**20
_MOST_WINDOWS = 64
_MOST_KEPT_CHANNELS = 8
_WINDOW_SIDE = 256
_MOST_HOT = 0.005  # A share of the pixels.
# Multiples of this spread evenly over the places in a plane, however many are taken.
_GOLDEN = (math.sqrt(5) - 1) / 2

Repairer: TypeAlias = Callable[[Doubles, Sequence[int], tuple[int, int]], None]
"""Repairs a window in place, given its channels and the row and column at which it starts."""


class Sample:
    """An array's sample. It is drawn when first iterated, and kept unless it has many channels.

    Each item is a pixel's worth of channels: their numbers, and each one's windows. A window is
    (planes, rows, columns), with NaN where there is no noisy data.
    """

    def __init__(self, image: Any, layout: Layout, checkpoint: Checkpoint = lambda: None) -> None:
        self.image, self.layout, self.checkpoint = image, layout, checkpoint
        self._kept: list[tuple[list[int], list[list[Doubles]]]] = []
        self._repair: Repairer | None = None

    @property
    def repair(self) -> Repairer | None:
        """What is done to each window first. Setting it has the sample drawn again."""
        return self._repair

    @repair.setter
    def repair(self, repair: Repairer | None) -> None:
        self._repair, self._kept = repair, []

    def __iter__(self) -> Iterator[tuple[list[int], list[list[Doubles]]]]:
        if self.layout.channel_count > _MOST_KEPT_CHANNELS:
            return _drawn(self.image, self.layout, self.checkpoint, self.repair)
        self._kept = self._kept or list(
            _drawn(self.image, self.layout, self.checkpoint, self.repair)
        )
        return ((list(channels), list(windows)) for channels, windows in self._kept)


def _drawn(
    image: Any, layout: Layout, checkpoint: Checkpoint, repair: Repairer | None
) -> Iterator[tuple[list[int], list[list[Doubles]]]]:
    for origin in layout.channel_origins():
        windows = []
        for planes in _windows(layout, origin):
            checkpoint()
            windows.append([image[where] for where in planes])
        if hasattr(image, "__dask_graph__"):
            from dask.base import compute

            (windows,) = compute(windows)
        # Each is (samples, planes, rows, columns).
        stacks = [np.stack([as_planes(each, layout) for each in planes], 1) for planes in windows]
        for stack, (where, *_) in zip(stacks, _windows(layout, origin), strict=True):
            checkpoint()
            if repair:
                corner = where[layout.plane[0]].start, where[layout.plane[1]].start
                repair(stack, layout.pixel_channels(origin), corner)
        stacks = list(map(_without_repeats, stacks))
        channels = layout.pixel_channels(origin)
        for stack in stacks:
            checkpoint()
            for plane in np.ndindex(stack.shape[:2]):
                stack[plane] = _noisy_data(stack[plane])
        yield channels, [[stack[s] for stack in stacks] for s in range(len(channels))]


def _without_repeats(stack: Doubles) -> Doubles:
    """A window at the size that it had before any nearest-neighbour enlargement."""
    for axis in (-2, -1):
        if (lines := distinct_lines(stack, axis)) is not None:
            stack = stack.take(lines[0], axis)
    return stack


def _noisy_data(plane: Doubles) -> Doubles:
    """`data_only`, except that sharp peaks are not mended if they are many, or lie on a lattice."""
    data = data_only(plane)
    mended = (data != plane) & np.isfinite(data)
    is_specimen = np.count_nonzero(mended) > _MOST_HOT * mended.size or is_regular(mended)
    return np.where(mended, plane, data) if is_specimen else data


def _windows(layout: Layout, origin: Sequence[int]) -> Iterator[list[tuple[slice, ...]]]:
    """For each window, its place in one plane and in the planes `PLANE_GAPS` away."""
    rows, columns = (_cuts(layout.shape[axis], _WINDOW_SIDE) for axis in layout.plane)
    places = len(rows) * len(columns)
    lengths = [layout.shape[axis] for axis in layout.stack_axes]
    planes = math.prod(lengths)
    area = math.prod(layout.shape[axis] for axis in layout.plane) / places
    count = min(planes * places, _MOST_WINDOWS, round(_SAMPLE_PIXELS / area))
    # Neighbours in time show the same specimen best, then neighbours in depth.
    long_axes = [axis for axis in layout.stack_axes if layout.shape[axis] > 1]
    series = max(long_axes, key=lambda a: ("ZT".find(layout.axes[a]), a), default=None)
    for k in range(count):
        if count == planes * places:
            plane, place = divmod(k, places)
        else:
            # One plane from each stretch of the stack, at an offset that no period can follow.
            plane = int((k + (k + 0.5) * math.sqrt(2) % 1) * planes / count)
            place = int((k + 0.5) * _GOLDEN % 1 * places)
        where = [slice(start, start + 1) for start in origin]
        where[layout.plane[0]] = rows[place // len(columns)]
        where[layout.plane[1]] = columns[place % len(columns)]
        if layout.samples is not None:
            where[layout.samples] = slice(None)
        for axis, index in zip(layout.stack_axes, np.unravel_index(plane, lengths), strict=True):
            where[axis] = slice(int(index), int(index) + 1)
        yield [tuple(where), *([] if series is None else _partners(where, series, layout))]


def _cuts(length: int, longest: int) -> list[slice]:
    count = math.ceil(length / longest)
    edges = [i * length // count for i in range(count + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _partners(where: list[slice], axis: int, layout: Layout) -> Iterator[tuple[slice, ...]]:
    here, length = where[axis].start, layout.shape[axis]
    for gap in PLANE_GAPS:
        other = here + gap if here + gap < length else here - gap
        if other >= 0:
            yield (*where[:axis], slice(other, other + 1), *where[axis + 1 :])
