"""Noise that changes along a recording, as it does after bleach correction.

Multiplying a frame by k multiplies the variance of its shot noise, at any one level, by k. Each
window's k is the median ratio of its blocks' fine power to the model's. That assumes a drift in one
direction, and misses one under `_NOTABLE`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.quantiles import quantiles
from napari_wlpgsr.spectral.tables import resampled

from .blocks import FEWEST_BLOCKS, SIDE, Blocks, band, measure_blocks
from .estimate import Measurement, is_repeat, measure_noise
from .model import NoiseModel

# Gains that span less than this ratio are taken for one.
_NOTABLE = 1.3
_WIDEST = 300.0
_MOST_EMPTY = 0.02
# Noise changes alike at all frequencies, to within this ratio. A specimen's sharpness does not.
_EVEN = 1.2
_FEWEST_WINDOWS = 3
_DISAGREEMENT = 2.5  # The ratio of variances at which planes cannot share a model.
_BANDS = (band(4.5, 7), band(7))


def measure_drifting_noise(
    windows: Sequence[Doubles], correlated: bool | None = None
) -> Measurement:
    """`measure_noise` for windows in the order of a stack's planes, with gains if they differ."""
    blocks = _first_blocks(windows)
    pooled = measure_noise(windows, correlated, blocks)
    if pooled.model.noiseless or pooled.model.enlargement or len(windows) < _FEWEST_WINDOWS:
        return pooled
    gains = _gains(windows, blocks, pooled.model)
    if gains is None:
        return pooled
    # A mixture of levels misleads the fit, so the curve is that of the middling windows.
    distances = np.abs(np.log(gains / np.sort(gains)[len(gains) // 2]))
    middling = distances <= np.log(_EVEN)
    typical = measure_noise(
        [window for window, near in zip(windows, middling, strict=True) if near], correlated
    )
    if typical.model.doubts or (gains := _gains(windows, blocks, typical.model)) is None:
        return pooled
    if np.ptp(typical.model.levels) < np.ptp(pooled.model.levels) / 3:
        return pooled  # Those windows are too dark to tell the curve.
    gains /= np.median(gains[middling])
    return typical._replace(model=dataclasses.replace(typical.model, plane_gains=tuple(gains)))


def gains_at(model: NoiseModel, planes: NDArray[Any], places: Doubles) -> Doubles:
    """The gain of each of these planes, which lie `places` (0 to 1) along their recording."""
    if model.plane_gains is None:
        return np.ones(len(places))
    known = np.array(model.plane_gains)
    at = (places * len(known) - 0.5).clip(0, len(known) - 1)
    gains = np.exp(np.interp(at, np.arange(len(known)), np.log(known)))
    low, high = np.sort([known[np.floor(at).astype(int)], known[np.ceil(at).astype(int)]], axis=0)
    # The sample does not say on which side of a jump a plane lies, so the plane itself is asked.
    for number in np.flatnonzero(high > _NOTABLE * low):
        own = _relative_powers(_first_blocks([planes[[number]].astype(np.float64)]), model).min()
        gains[number] = np.clip(own, low[number], high[number]) if own > 0 else low[number]
    return gains


def planes_disagree(windows: Sequence[Doubles], model: NoiseModel) -> bool:
    """Whether some of the sample's windows have far more noise than others, for their intensity."""
    ratios = _powers_by_plane(_first_blocks(windows), model).mean(axis=1)
    ratios = (ratios / (model.plane_gains or 1.0))[ratios > 0]
    return ratios.size > 1 and bool(ratios.max() > _DISAGREEMENT * ratios.min())


def _first_blocks(windows: Sequence[Doubles]) -> Blocks:
    return measure_blocks([(window[0], window[0]) for window in windows])


def _powers_by_plane(blocks: Blocks, model: NoiseModel) -> Doubles:
    return np.array([_relative_powers(own, model) for own in blocks.by_plane()])


def _gains(windows: Sequence[Doubles], blocks: Blocks, model: NoiseModel) -> Doubles | None:
    powers = _powers_by_plane(blocks, model)
    measured = np.flatnonzero(powers.min(axis=1) > 0)
    if len(measured) < _FEWEST_WINDOWS:
        return None
    middle, finest = np.log(powers[measured] / np.median(powers[measured], axis=0)).T
    logarithms = np.interp(np.arange(len(windows)), measured, np.log(powers[measured].min(axis=1)))
    # One window may be odd for its content. Three in a row show the recording.
    ends = np.pad(logarithms, 1, "edge")
    smooth = np.median([ends[:-2], ends[1:-1], ends[2:]], axis=0)
    scatter = np.median(np.abs(np.diff(logarithms, 2)))
    span = np.ptp(smooth[1:-1] if len(smooth) > 8 else smooth)
    alike = np.std(middle - finest) < max(np.log(_EVEN) / 2, np.std(finest) / 3)
    notable = np.log(_NOTABLE) + 2 * scatter < span and np.ptp(smooth) < np.log(_WIDEST)
    # A specimen comes into focus and leaves it again, while a correction goes one way.
    turning = min(np.max(np.maximum.accumulate(course) - course) for course in (smooth, -smooth))
    if not (alike and notable and turning < max(np.log(_EVEN), span / 4)):
        return None
    return None if any(_is_steady(windows[k], model) for k in measured.tolist()) else np.exp(smooth)


def _is_steady(window: Doubles, model: NoiseModel) -> bool:
    """Whether most of a plane's finest detail is in the next plane too, and so is specimen."""
    if len(window) < 2 or is_repeat(window[0], window[1]):
        return False
    own, changing = (
        _relative_powers(measure_blocks([(window[0], noisy)]), model).min()
        for noisy in (window[0], (window[0] - window[1]) / 2**0.5)
    )
    return bool(0 < changing < own / 2)


def _relative_powers(blocks: Blocks, model: NoiseModel) -> Doubles:
    """The power of fine and of finest detail in a typical block, over the model's. 0 if unknown."""
    expected = model.sigma_at(blocks.level) ** 2
    usable = expected > 0
    # Where some blocks hold no photon at all, the typical one says little.
    if usable.sum() < FEWEST_BLOCKS or np.mean(blocks.power[:, 1] == 0) > _MOST_EMPTY:
        return np.zeros(len(_BANDS))
    powers = blocks.weighted_sums(_band_weights(model.spectrum)).compress(usable, axis=1)
    return np.asarray(quantiles(powers / expected[usable], 0.5)[0])


@functools.lru_cache(4)
def _band_weights(table: tuple[tuple[float, ...], ...] | None) -> Doubles:
    spectrum = resampled(np.array(table or [[1.0]]), (SIDE, SIDE)).ravel()
    return np.array([chosen / spectrum[chosen].sum() for chosen in _BANDS])
