"""The estimator's raw material: DCT powers of small blocks, grouped by intensity."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_wlpgsr.compute.allocation import contiguous, empty
from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask, Pair
from napari_wlpgsr.compute.vector import RUN
from napari_wlpgsr.spectral.dct import dct_basis
from napari_wlpgsr.variance import Bins, level_bins

from .kernels.pixels import SIDE as SIDE
from .kernels.pixels import block_powers

OVERLAP = 2.0
"""Overlapping blocks that are worth one independent block."""

FEWEST_BLOCKS = 16
"""Fewer blocks than this measure nothing."""

ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
RADIUS = np.hypot(ROW, COLUMN)

COSINES = dct_basis(SIDE)

_BLOCKS_PER_BIN = 40
_EVEN_BINS = 16
_BIN_SHARES = [*np.arange(1, _EVEN_BINS) / _EVEN_BINS, 0.01, 0.97, 0.985]
_DCT = np.kron(COSINES.T, COSINES.T)
# The DCT of a step at each place of a line. One at its start lifts nothing but the mean.
_STEPS = (np.triu(np.ones((SIDE, SIDE))) @ COSINES.T).round(12).astype(np.float32)
_DOWN, _ALONG = _STEPS.repeat(SIDE, axis=1).ravel(), np.tile(_STEPS, RUN // SIDE).ravel()
_BLOCKS_AT_ONCE = 1024  # BLAS is several times faster on a matrix that stays in the cache.


@dataclass(frozen=True)
class Blocks:
    """One row per block."""

    level: Doubles
    power: Floats
    unit: float
    """The variance that a power of 1 stands for, so that float32 holds an image of any scale."""
    counts: tuple[int, ...]
    """How many of the rows are from each plane, in turn."""

    def by_plane(self) -> list["Blocks"]:
        """Each plane's own."""
        ends = itertools.pairwise(np.cumsum([0, *self.counts]).tolist())
        return [Blocks(self.level[a:b], self.power[a:b], self.unit, (b - a,)) for a, b in ends]

    @cached_property
    def bins(self) -> Bins:
        """The blocks by intensity."""
        return intensity_bins(self.level)

    def weighted_sums(self, weights: Doubles) -> Doubles:
        """For each row of `weights`, its product with each block's powers, in image units."""
        columns, sums = contiguous(weights.T), empty(len(self.power), len(weights))
        for start in range(0, len(sums), _BLOCKS_AT_ONCE):
            some = slice(start, start + _BLOCKS_AT_ONCE)
            np.matmul(self.power[some], columns, out=sums[some])
        return np.multiply(sums.T, self.unit, dtype=float, order="C")


def band(low: float, high: float = math.inf) -> Mask:
    """The DCT coefficients with a frequency from `low` up to `high`, where 8 is Nyquist."""
    return (low <= RADIUS) & (high > RADIUS)


def block_pixels(image: Doubles, side: int = SIDE) -> Doubles:
    """The pixels of half-overlapping blocks, in one row per block."""
    if min(image.shape) < side:
        return np.empty((0, side * side))
    stride = side // 2
    return sliding_window_view(image, (side, side))[::stride, ::stride].reshape(-1, side * side)


def block_dct(pixels: Doubles) -> Doubles:
    """The DCT of each row of `block_pixels`. Its first coefficient, the mean, is meaningless."""
    # Subtracting a pixel makes a constant block's coefficients exactly zero.
    return np.asarray((pixels - pixels[:, :1]) @ _DCT)


def block_coefficients(image: Floats, waves: Floats) -> Floats:
    """Each half-overlapping block's product with the rows of `waves`, both down and along."""
    count, side = waves.shape
    strips = waves @ sliding_window_view(image, side, axis=0)[:: side // 2].swapaxes(1, 2)
    blocks = sliding_window_view(strips, side, axis=2)[:, :, :: side // 2].swapaxes(1, 2)
    return np.asarray(blocks @ contiguous(waves.T, waves.dtype)).reshape(-1, count, count)


def block_means(image: Floats, side: int = SIDE) -> Doubles:
    """The mean of each row of `block_pixels`."""
    half = side // 2
    rows, columns = (length // half for length in image.shape)
    strips = np.ones(half) @ image[: rows * half, : columns * half].reshape(
        rows, half, columns * half
    )
    quarters = (strips.reshape(-1, half) @ np.ones(half)).reshape(rows, columns)
    halves = quarters[:-1] + quarters[1:]
    return np.asarray((halves[:, :-1] + halves[:, 1:]).ravel() / side**2)


def measure_blocks(pairs: Sequence[Pair]) -> Blocks:
    """Measure every block that holds no NaN. Its first power, the mean's, is meaningless."""
    levels, size = [], 0.0
    for intensity, noisy in pairs:
        levels.append(block_means(intensity))
        size = max(size, *(abs(end.reduce(noisy, None, initial=0)) for end in (np.fmin, np.fmax)))
    size, level = float(size) or 1.0, np.concatenate([np.empty(0), *levels])
    power = empty(level.size, SIDE**2)
    counts: list[int] = []
    for (_, noisy), own in zip(pairs, levels, strict=True):
        image, rest = contiguous(noisy, np.float64), power[sum(counts) :]
        block_powers(image, 1 / size, _DOWN, _ALONG, empty(SIDE, image.shape[1]), rest.ravel())
        if (usable := np.flatnonzero(np.isfinite(own))).size < own.size:
            rest[: usable.size] = rest.take(usable, axis=0)
        counts.append(usable.size)
    return Blocks(level[np.isfinite(level)], power[: sum(counts)], size * size, tuple(counts))


def intensity_bins(level: Doubles) -> Bins:
    """Split the blocks by intensity: evenly by count, and more finely where they thin out."""
    return level_bins(level, _BIN_SHARES, _BLOCKS_PER_BIN, _EVEN_BINS)
