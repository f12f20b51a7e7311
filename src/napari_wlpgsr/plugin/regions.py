"""Parts of a layer's array: one plane, the middle, a few samples."""

import numbers
from collections.abc import Sequence
from typing import Any

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.regions import central
from napari_wlpgsr.pipeline.tiles import Region

_SAMPLE_SIDE = 512
_SAMPLE_PLANES = 3


def slider_axes(layout: Layout, rgb: bool) -> list[int]:
    """The axes along which one plane of a layer is chosen."""
    shown = (*layout.plane, layout.samples, len(layout.shape) - 1 if rgb else None)
    return [axis for axis in range(len(layout.shape)) if axis not in shown]


def plane_region(layout: Layout, rgb: bool, plane: Sequence[int] | None) -> Region:
    """The part of the array that `plane` means: all of it for `None`."""
    region = [slice(0, length) for length in layout.shape]
    if plane is None:
        return tuple(region)
    axes = slider_axes(layout, rgb)
    lengths = tuple(layout.shape[axis] for axis in axes)
    indices: list[Any] = [plane] if isinstance(plane, numbers.Integral) else list(plane)
    if len(indices) != len(axes) or not all(
        isinstance(i, numbers.Integral) and -n <= int(i) < n
        for i, n in zip(indices, lengths, strict=True)
    ):
        raise InputError(f"plane needs one index into each of the lengths {lengths}, not {plane}.")
    for axis, index, length in zip(axes, indices, lengths, strict=True):
        region[axis] = slice(int(index) % length, int(index) % length + 1)
    return tuple(region)


def overlap(one: Region, other: Region) -> Region:
    """What two regions that touch have in common."""
    pairs = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def holds(outer: Region, inner: Region) -> bool:
    """Whether all of `inner` lies in `outer`."""
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def sample_regions(layout: Layout, region: Region) -> list[Region]:
    """The middle of a few planes within `region`, for each channel."""
    found = []
    for origin in layout.channel_origins():
        for number in range(_SAMPLE_PLANES):
            parts = [slice(start, start + 1) for start in origin]
            for axis in layout.stack_axes:
                places = range(region[axis].start, region[axis].stop)
                place = places[(2 * number + 1) * len(places) // (2 * _SAMPLE_PLANES)]
                parts[axis] = slice(place, place + 1)
            for axis in layout.plane:
                parts[axis] = central(region[axis], _SAMPLE_SIDE)
            if layout.samples is not None:
                parts[layout.samples] = region[layout.samples]
            if holds(region, tuple(parts)) and tuple(parts) not in found:
                found.append(tuple(parts))
    return found
