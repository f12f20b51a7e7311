"""Notices when a binary specimen, such as a labyrinth of domains, was measured as noise.

Its edges fill the spectrum as evenly as noise does. Its pixel values give it away: they avoid
their mean, and lie on plateaus that so much noise would have roughened. So it tests the
kurtosis of small blocks. It assumes Gaussian noise, and misses a specimen of three levels or more.
"""

from collections.abc import Sequence

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.spectral.tables import finest_power

from .blocks import FEWEST_BLOCKS
from .model import NoiseModel

_SIDE, _MOST_BLOCKS = 16, 200
_SLOPES = np.linalg.qr(np.vander(np.arange(_SIDE), 2))[0]
_SHADING = np.kron(_SLOPES, _SLOPES)  # A column for each term of a bilinear surface.
# Excess kurtosis is 0 for Gaussian noise, and -2 for two levels.
_FLAT_TOPPED, _UNEXPLAINED = -0.8, -0.45
_LEAST_SHARE = 0.3
_FIRST_LOOK = 5  # One in so many blocks is enough to clear most images.
# Clipped or coarsely quantised noise is flat-topped too, and so is uniform noise, which is white.
_CLIPPED, _FEWEST_VALUES, _LEAST_CORRELATION = 0.04, 16, 0.1
# An eighth of Gaussian noise lies within this many sigmas of zero, and a specimen only spreads it.
_CALM, _PLATEAU_SHARE = 0.157, 0.18


def is_two_level_specimen(planes: Sequence[Doubles], model: NoiseModel) -> bool:
    """Whether the planes' values rule out as much noise as the model holds."""
    if model.noiseless:
        return False
    corners = _sample_corners(planes)
    few = _measure_shapes(corners[::_FIRST_LOOK])[-1]
    if few.size >= FEWEST_BLOCKS and np.mean(few < _FLAT_TOPPED) < _LEAST_SHARE / 5:
        return False
    blocks, unit, spread, kurtosis = _measure_shapes(corners)
    flat_topped = kurtosis < _FLAT_TOPPED
    if len(blocks) < FEWEST_BLOCKS or flat_topped.mean() < _LEAST_SHARE or _is_white(unit):
        return False
    blocks, spread, kurtosis = blocks[flat_topped], spread[flat_topped], kurtosis[flat_topped]
    if np.median([np.unique(block).size for block in blocks]) < _FEWEST_VALUES:
        return False
    noise_share = np.minimum(model.sigma_at(blocks.mean(axis=(1, 2))) / spread, 1) ** 2
    # Noise dilutes the kurtosis of any specimen to this, at least.
    least_kurtosis = -2 * (1 - noise_share) ** 2
    unexplained = bool(np.median(kurtosis - least_kurtosis) < _UNEXPLAINED)
    return unexplained or _has_plateaus(blocks, model)


def _sample_corners(planes: Sequence[Doubles]) -> list[tuple[Doubles, int, int]]:
    """The plane, top and left of blocks from all over the planes."""
    corners, step = [], _SIDE // 2
    for plane in (plane for plane in planes if min(plane.shape) >= _SIDE):
        rows, columns = (length // step - 1 for length in plane.shape)
        count = min(rows * columns, _MOST_BLOCKS // len(planes) + 1)
        numbers = np.arange(count) * (rows * columns - 1) // max(count - 1, 1)
        corners += [(plane, n // columns * step, n % columns * step) for n in numbers.tolist()]
    return corners


def _measure_shapes(corners: list[tuple[Doubles, int, int]]) -> tuple[Doubles, ...]:
    """The blocks without NaN or clipping, the same standardised, and their sigma and kurtosis."""
    squares = [plane[top : top + _SIDE, left : left + _SIDE] for plane, top, left in corners]
    pixels = np.reshape(squares, (-1, _SIDE**2))
    lowest, highest = (end(pixels, axis=1, keepdims=True) for end in (np.min, np.max))
    at_ends = np.count_nonzero((pixels == lowest) | (pixels == highest), axis=1) / _SIDE**2
    pixels = pixels[(at_ends > 0) & (at_ends < _CLIPPED)]
    centred = pixels - pixels @ _SHADING @ _SHADING.T
    spread = np.maximum(np.sqrt(np.vecdot(centred, centred)) / _SIDE, np.finfo(float).tiny)
    unit = centred / spread[:, None]
    kurtosis = np.square(np.square(unit)).mean(axis=1) - 3
    return pixels.reshape(-1, _SIDE, _SIDE), unit.reshape(-1, _SIDE, _SIDE), spread, kurtosis


def _is_white(unit: Doubles) -> bool:
    both_ways = np.stack([unit, unit.swapaxes(1, 2)])
    products = [(both_ways[..., gap:] * both_ways[..., :-gap]).mean((1, 2, 3)) for gap in (1, 2)]
    return bool(np.abs(products).max() < _LEAST_CORRELATION)


def _has_plateaus(blocks: Doubles, model: NoiseModel) -> bool:
    """Whether far more squares of four pixels are level than the noise allows, bright or dark."""
    corners = np.stack([blocks[:, row::2, column::2] for row in (0, 1) for column in (0, 1)])
    twist, level = (corners[0] - corners[1] - corners[2] + corners[3]) / 2, corners.mean(axis=0)
    sigma = model.sigma_at(level) * finest_power(model.spectrum, 1) ** 0.5
    # Rounding makes level squares, so each must be calm wherever it lay within its step.
    step = np.abs(twist[twist != 0]).min(initial=np.inf)
    calm = np.abs(twist) + step / 2 < _CALM * sigma
    bright = level > blocks.mean(axis=(1, 2), keepdims=True)
    return all(calm[half].sum() > _PLATEAU_SHARE * half.sum() for half in (bright, ~bright))
