"""The estimator's raw material: DCT powers of small blocks, grouped by intensity."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_wlpgsr.compute.allocation import contiguous
from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask, Pair
from napari_wlpgsr.spectral.dct import dct_basis
from napari_wlpgsr.variance import level_bins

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
_WAVES = COSINES / COSINES[0, 0]


class Blocks(NamedTuple):
    """One row per block."""

    level: Doubles
    power: Doubles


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


def measure_blocks(pairs: Iterable[Pair]) -> Blocks:
    """Measure every block that holds no NaN. Its first power, the mean's, is given as zero."""
    pairs = [pair for pair in pairs if min(pair[1].shape) >= SIDE]
    blocks = _measure([intensity for intensity, _ in pairs])
    if any(noisy is not intensity for intensity, noisy in pairs):
        blocks = blocks._replace(power=_measure([noisy for _, noisy in pairs]).power)
    usable = np.isfinite(blocks.level)
    return blocks if usable.all() else Blocks(blocks.level[usable], blocks.power[usable])


def _measure(images: list[Doubles]) -> Blocks:
    counts = [math.prod(side // (SIDE // 2) - 1 for side in image.shape) for image in images]
    power = np.empty((sum(counts), SIDE**2))
    for image, own in zip(images, np.split(power, np.cumsum(counts, dtype=int)), strict=False):
        block_powers(contiguous(image, np.float64), _WAVES, np.empty((SIDE, image.shape[1])), own)
    level = power[:, 0].copy()
    power[:, 0] = 0
    return Blocks(level, power)


def intensity_bins(level: Doubles) -> list[Indices]:
    """Split the blocks by intensity: evenly by count, and more finely where they thin out."""
    return level_bins(level, _BIN_SHARES, _BLOCKS_PER_BIN, _EVEN_BINS)
