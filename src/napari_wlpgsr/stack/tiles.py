"""The tile grid. It depends only on the array's shape, so results do not depend on chunks."""

import itertools
import math
from typing import Any

import numpy as np

from napari_wlpgsr.noise.blocks import Doubles

from .axes import Layout

TILE_SIDE = 576
"""The longest side of a tile. Shorter tiles would spend more of their time on the halo."""

HALO = 40
"""Context read around a tile: a search radius and a patch at full size, a patch at the coarsest."""


def cuts(length: int, longest: int) -> list[slice]:
    """Cut an axis into the fewest nearly equal pieces that are at most `longest` long."""
    count = math.ceil(length / longest)
    edges = [i * length // count for i in range(count + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def tile_grid(layout: Layout) -> list[list[slice]]:
    """For each axis, the pieces that it is cut into."""
    longest = dict.fromkeys(layout.plane, TILE_SIDE)
    if layout.samples is not None:
        longest[layout.samples] = layout.shape[layout.samples]
    return [cuts(length, longest.get(axis, 1)) for axis, length in enumerate(layout.shape)]


def with_halo(tile: tuple[slice, ...], layout: Layout) -> tuple[slice, ...]:
    """The part of the array that a tile reads."""
    return tuple(
        slice(max(part.start - HALO, 0), min(part.stop + HALO, layout.shape[axis]))
        if axis in layout.plane
        else part
        for axis, part in enumerate(tile)
    )


def as_planes(block: Any, layout: Layout) -> Doubles:
    """One plane of the array, with all its axes, as (samples, rows, columns). Masked is NaN."""
    values = np.ma.filled(np.ma.asanyarray(block).astype(np.float64), np.nan)
    moved = np.moveaxis(np.asarray(values), layout.plane, (-2, -1))
    return np.ascontiguousarray(moved).reshape(-1, *moved.shape[-2:])


def from_planes(planes: Doubles, shape: tuple[int, ...], layout: Layout) -> Doubles:
    """The inverse of `as_planes`, for a block of `shape`."""
    others = [length for axis, length in enumerate(shape) if axis not in layout.plane]
    return np.moveaxis(planes.reshape(*others, *planes.shape[-2:]), (-2, -1), layout.plane)
