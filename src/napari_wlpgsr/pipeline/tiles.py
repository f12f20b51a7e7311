"""The tile grid. It depends only on shape and settings, so results do not depend on chunks."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.methods.protocol import Tiling

from .axes import Layout

Region: TypeAlias = tuple[slice, ...]
Index: TypeAlias = tuple[int, ...]

TILE_SIDE = 576
"""The longest side of a tile. Shorter tiles would spend more of their time on the halo."""
_BAND_VALUES, _NARROWEST = 10_000_000, 64  # Many bands get smaller tiles, of so many values.


@dataclass(frozen=True)
class Grid:
    """Equal tiles over an array, so that they can be its chunks. The last ones may be shorter."""

    shape: tuple[int, ...]
    tile_shape: tuple[int, ...]
    halo: tuple[int, ...]
    across: int = 0
    overlap: int = 0
    """The planes along `across` over which each tile fades into the next."""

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
        pairs = zip(self.tile(index), self.beyond(index), self.halo, self.shape, strict=True)
        return tuple(
            slice(max(part.start - halo, 0), min(max(part.stop + halo, beyond.stop), n))
            for part, beyond, halo, n in pairs
        )

    def beyond(self, index: Sequence[int]) -> Region:
        """The part of the next tile that a tile overlaps."""
        region = list(self.tile(index))
        end = region[self.across].stop
        region[self.across] = slice(end, min(end + self.overlap, self.shape[self.across]))
        return tuple(region)

    def before(self, index: Index) -> Index | None:
        """The tile that overlaps this one, if any does."""
        if not (self.overlap and index[self.across]):
            return None
        return tuple(i - (axis == self.across) for axis, i in enumerate(index))

    def in_sequence(self, tiles: Iterable[Index]) -> Iterable[Index]:
        """The tiles in an order in which those that overlap follow each other."""
        if not self.overlap:
            return tiles
        return sorted(tiles, key=lambda at: (at[: self.across], at[self.across + 1 :], at))

    def touching(self, region: Region) -> Iterator[Index]:
        """The tiles that overlap a region."""
        pairs = zip(region, self.tile_shape, strict=True)
        return itertools.product(*(range(p.start // s, -(-p.stop // s)) for p, s in pairs))


def tile_grid(layout: Layout, tiling: Tiling, together: Sequence[int] = ()) -> Grid:
    """Cut planes into tiles, which hold whole pixels, all bands, and several planes `together`."""
    sides, halo = [1] * len(layout.shape), [0] * len(layout.shape)
    longest = min(tiling.longest_side or TILE_SIDE, TILE_SIDE)
    if layout.bands is not None:
        fitting = math.isqrt(_BAND_VALUES // layout.shape[layout.bands]) - 2 * tiling.halo
        longest = min(longest, max(fitting, _NARROWEST))
    for axis in layout.plane:
        sides[axis], halo[axis] = _even_side(layout.shape[axis], longest), tiling.halo
    for axis in layout.whole_axes:
        sides[axis] = layout.shape[axis]
    for axis in together[1:]:
        sides[axis], halo[axis] = _even_side(layout.shape[axis], tiling.slices), tiling.slice_halo
    for across in together[:1]:
        read = np.minimum(np.add(sides, np.multiply(2, halo)), layout.shape).prod()
        planes = int(np.clip(tiling.values // read - 2 * tiling.plane_halo, *tiling.planes))
        sides[across], halo[across] = _even_side(layout.shape[across], planes), tiling.plane_halo
        if sides[across] < layout.shape[across]:
            return Grid(layout.shape, tuple(sides), tuple(halo), across, tiling.overlap)
    return Grid(layout.shape, tuple(sides), tuple(halo))


def _even_side(length: int, longest: int) -> int:
    return math.ceil(length / math.ceil(length / longest))


def even_cuts(length: int, count: int) -> list[slice]:
    """So many parts of an axis, whose lengths differ by at most one."""
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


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
    return as_stack(block, layout, (), np.float64)[:, 0]


def as_stack(block: Any, layout: Layout, together: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """A copy of a tile as (samples or bands, planes, rows, columns). Masked is NaN.

    Volumes follow each other along the planes.
    """
    moved = np.asanyarray(block).transpose(_stack_order(layout, together))
    values = np.array(moved, dtype, order="C")
    if np.ma.isMaskedArray(moved):
        values[np.ma.getmaskarray(moved)] = np.nan
    return values.reshape(-1, math.prod(block.shape[a] for a in together), *moved.shape[-2:])


def from_stack(
    stack: NDArray[Any], shape: tuple[int, ...], layout: Layout, together: Sequence[int]
) -> NDArray[Any]:
    """The inverse of `as_stack`, for a tile of `shape`."""
    order = _stack_order(layout, together)
    return stack.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))


def _stack_order(layout: Layout, together: Sequence[int]) -> list[int]:
    last = [*together, *layout.plane]
    return [*(axis for axis in range(len(layout.shape)) if axis not in last), *last]
