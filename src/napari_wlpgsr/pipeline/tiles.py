"""The tile grid. It depends only on shape and settings, so results do not depend on chunks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.noise.blocks import Doubles

from .axes import Layout

Region: TypeAlias = tuple[slice, ...]
Index: TypeAlias = tuple[int, ...]

TILE_SIDE = 576
"""The longest side of a tile. Shorter tiles would spend more of their time on the halo."""


@dataclass(frozen=True)
class Grid:
    """Equal tiles over an array, so that they can be its chunks. The last ones may be shorter."""

    shape: tuple[int, ...]
    tile_shape: tuple[int, ...]
    halo: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-n // side) for n, side in zip(self.shape, self.tile_shape, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.counts))

    def tile(self, index: Sequence[int]) -> Region:
        """The part of the array that a tile gives."""
        return tuple(
            slice(i * side, min((i + 1) * side, n))
            for i, side, n in zip(index, self.tile_shape, self.shape, strict=True)
        )

    def with_halo(self, index: Sequence[int]) -> Region:
        """The part of the array that a tile reads."""
        return tuple(
            slice(max(part.start - halo, 0), min(part.stop + halo, n))
            for part, halo, n in zip(self.tile(index), self.halo, self.shape, strict=True)
        )

    def touching(self, region: Region) -> Iterator[Index]:
        """The tiles that overlap a region."""
        pairs = zip(region, self.tile_shape, strict=True)
        return itertools.product(*(range(p.start // s, -(-p.stop // s)) for p, s in pairs))


def tile_grid(layout: Layout, tiling: Tiling, across: int | None = None) -> Grid:
    """Cut planes into tiles, which hold whole pixels, and several planes along `across`."""
    sides, halo = [1] * len(layout.shape), [0] * len(layout.shape)
    longest = min(tiling.longest_side or TILE_SIDE, TILE_SIDE)
    for axis in layout.plane:
        sides[axis], halo[axis] = _even_side(layout.shape[axis], longest), tiling.halo
    if layout.samples is not None:
        sides[layout.samples] = layout.shape[layout.samples]
    if across is not None:
        read = np.minimum(np.add(sides, np.multiply(2, halo)), layout.shape).prod()
        planes = int(np.clip(tiling.values // read - 2 * tiling.plane_halo, *tiling.planes))
        sides[across], halo[across] = _even_side(layout.shape[across], planes), tiling.plane_halo
    return Grid(layout.shape, tuple(sides), tuple(halo))


def _even_side(length: int, longest: int) -> int:
    return math.ceil(length / math.ceil(length / longest))


def region_shape(region: Region) -> tuple[int, ...]:
    """The lengths of a region whose slices have both ends."""
    return tuple(part.stop - part.start for part in region)


def within(inner: Region, outer: Region) -> Region:
    """Where the overlap of two regions lies in an array that holds just `outer`."""
    return tuple(
        slice(max(a.start, b.start) - b.start, min(a.stop, b.stop) - b.start)
        for a, b in zip(inner, outer, strict=True)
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
