"""Noise that changes along a recording, as it does after bleach correction.

Multiplying a frame by k multiplies the variance of its shot noise, at any one level, by k.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .blocks import FEWEST_BLOCKS, SIDE, Doubles, band, measure_blocks
from .estimate import Measurement, measure_noise
from .model import NoiseModel
from .spectrum import resampled

# Gains that span less than this ratio are taken for one.
_NOTABLE = 1.3
# Noise changes alike at all frequencies, to within this ratio. A specimen's sharpness does not.
_EVEN = 1.2
_FEWEST_WINDOWS = 3
_BANDS = (band(4.5, 7), band(7))


def measure_drifting_noise(windows: Sequence[Doubles]) -> Measurement:
    """`measure_noise` for windows in the order of a stack's planes, with gains if they differ."""
    pooled = measure_noise(windows)
    if pooled.model.noiseless or pooled.model.enlargement or len(windows) < _FEWEST_WINDOWS:
        return pooled
    gains = _gains(windows, pooled.model)
    if gains is None:
        return pooled
    # A mixture of levels misleads the fit, so the curve is that of the middling windows.
    distances = np.abs(np.log(gains / np.sort(gains)[len(gains) // 2]))
    middling = distances <= np.log(_EVEN)
    typical = measure_noise([each for each, near in zip(windows, middling, strict=True) if near])
    if typical.model.doubts or (gains := _gains(windows, typical.model)) is None:
        return pooled
    gains = (gains / np.median(gains[middling])).clip(1e-6, 1e6)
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
        own = _relative_powers(planes[number].astype(np.float64), model).min()
        gains[number] = np.clip(own, low[number], high[number]) if own > 0 else low[number]
    return gains


def _gains(windows: Sequence[Doubles], model: NoiseModel) -> Doubles | None:
    powers = np.array([_relative_powers(window[0], model) for window in windows])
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
    return np.exp(smooth) if alike and span > np.log(_NOTABLE) + 2 * scatter else None


def _relative_powers(plane: Doubles, model: NoiseModel) -> Doubles:
    """The power of fine and of finest detail in a typical block, over the model's. 0 if unknown."""
    blocks = measure_blocks([(plane, plane)])
    expected = model.sigma_at(blocks.level) ** 2
    usable = expected > 0
    if usable.sum() < FEWEST_BLOCKS:
        return np.zeros(len(_BANDS))
    spectrum = resampled(np.array(model.spectrum or [[1.0]]), (SIDE, SIDE)).ravel()
    # Not BLAS, whose threads would wake.
    powers = np.einsum("bf,kf->kb", blocks.power, [each / spectrum[each].sum() for each in _BANDS])
    return np.asarray(np.median(powers[:, usable] / expected[usable], axis=1))
