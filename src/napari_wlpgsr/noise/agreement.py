"""Whether an image's noise is that of a model from other images.

It compares variances at equal intensity, so it sees another gain, and another offset where the
noise depends on the intensity. It cannot judge an image whose own estimate is in doubt.
"""

import math

import numpy as np

from napari_wlpgsr.spectral.tables import resampled
from napari_wlpgsr.spectral.volumes import plane_frequencies

from .doubts import DISAGREE, FILTERED, ROUNDING
from .estimate import Measurement
from .model import NoiseModel

# An image differs if this share of it has a variance so many times too high, or too low.
# `python -m benchmarks.experiment misfits` gives the false alarms and the misses.
_SHARE, _RATIO = 0.25, 1.3
# Near the dark level both variances are tiny, so this share of the mean one is added to each.
_FLOOR = 0.1
_BAND = (0.25, 1.0)  # Nyquist is 1.
_HARMLESS_DOUBTS = {DISAGREE, FILTERED, ROUNDING}


def variance_ratio(
    own: Measurement, model: NoiseModel, levels: tuple[float, float] = (-math.inf, math.inf)
) -> float | None:
    """The image's variance over the model's within `levels`: 1 if alike, `None` if unknown."""
    points = own.points
    inside = (levels[0] <= points.level) & (points.level <= levels[1])
    if not inside.any() or {*own.model.doubts, *model.doubts} - _HARMLESS_DOUBTS:
        return None
    at = points.level[inside]
    measured, expected = (m.sigma_at(at) ** 2 * _power_in_band(m) for m in (own.model, model))
    weights = points.blocks[inside]
    if not (floor := _FLOOR * np.average(measured, weights=weights)):
        return None
    ratios = (measured + floor) / (expected + floor)
    low, high = np.quantile(ratios, [_SHARE, 1 - _SHARE], weights=weights, method="inverted_cdf")
    worst = float(high if high * low > 1 else low)
    return 1.0 if 1 / _RATIO < worst < _RATIO else worst


def _power_in_band(model: NoiseModel) -> float:
    """The coarsest part of correlated noise is hard to tell from the specimen, and is left out."""
    if model.spectrum is None:
        return 1.0
    table, frequencies = resampled(np.array(model.spectrum), (16, 16)), plane_frequencies(16, 16)
    return float(table[(_BAND[0] <= frequencies) & (frequencies < _BAND[1])].mean())


def agrees(own: Measurement, other: Measurement, *, beyond: bool = False) -> bool | None:
    """At the intensities that the other image has; or `beyond` them too, if it shows a gain."""
    model = other.model
    margin = float(model.sigma_at(model.levels[0]))
    levels = model.levels[0] - margin, model.levels[-1] + margin
    shows_gain = beyond and model.variances[-1] > _RATIO**2 * model.variances[0]
    ratio = variance_ratio(own, model) if shows_gain else variance_ratio(own, model, levels)
    return None if ratio is None else ratio == 1
