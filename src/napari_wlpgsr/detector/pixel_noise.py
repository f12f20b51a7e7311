"""The noise of single pixels at each level, which defects are measured against.

It is read from each pixel's departure from its neighbours' mean, a Laplacian. Unlike the noise
model, it needs no repair to have been done first. Fine texture and stripes count as noise, so it
errs towards finding too few defects.
"""

import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.variance import level_bins, measure_by_level, select_trimmed, weighted_line

from .planes import sample_places

DEPARTURE_VARIANCE = 1.25
"""Of a pixel less the mean of its four neighbours, where white noise has 1."""
WHITE_ROUGHNESS = 1.5
"""A roughness over this shows texture, or spatially correlated noise."""

_PLAIN_ROUGHNESS = 1.25  # Texture is skewed too, so rougher levels tell nothing of a photon.
_LIT = 4.0  # A bin is lit if it has this many times the darkest one's variance.
_BIN_SHARES, _PIXELS_PER_BIN = [*np.arange(1, 8) / 8, 0.95, 0.98], 200
# In sparse counts most departures are zero. So outliers are judged by a high quantile, and
# departures of a few grey levels are none.
_SCALE_QUANTILE, _KEPT_STEPS = 0.8, 3.0


class PixelNoise(NamedTuple):
    """The variance of single pixels at each level."""

    levels: tuple[float, ...]
    variances: tuple[float, ...]
    roughness: tuple[float, ...]
    """The variance against pixels two away, over that. It is 1 for white noise."""
    slope: float
    skew: float
    """The size of one photon by the noise's skewness, less two standard errors."""
    photon: float
    """The most that one photon is likely to add to a pixel."""

    @classmethod
    def of(cls, planes: Floats) -> Self | None:
        """Measure it in a sample of the pixels. It is `None` if they show no noise."""
        level, near, far, values = _sample_departures(planes)
        gaps = np.diff(np.unique(values).astype(float))
        if level.size < _PIXELS_PER_BIN or gaps.size == 0:
            return None
        step = float(np.sort(gaps)[gaps.size // 4])
        bins = level_bins(level, _BIN_SHARES, _PIXELS_PER_BIN)
        levels = bins.at_ranks(level[bins.order], bins.sizes // 2).astype(float)
        select = select_trimmed(0.5, _SCALE_QUANTILE, (_KEPT_STEPS * step) ** 2)
        measures = np.square([near, near], dtype=float)
        measures[1] *= near
        (squares, cubes), counts = measure_by_level(measures, bins, select)
        if squares.max() == 0:
            return None
        squares = squares.clip(1e-6 * squares.max())
        roughness = measure_by_level(far[None] ** 2, bins, select)[0][0] / squares
        variances = squares / DEPARTURE_VARIANCE
        slope = max(float(weighted_line(levels, variances, counts / variances**2)[1]), 0.0)
        weights = counts / variances * np.where(roughness < _PLAIN_ROUGHNESS, 1, 1e-9)
        skew = np.average(cubes / variances, weights=weights) - 2 * np.sqrt(12 / weights.sum())
        # Where most of the field is dark, only its few bright parts show a photon's size.
        lit = (roughness < WHITE_ROUGHNESS) & (variances > _LIT * variances[0])
        rises = (variances - variances[0])[lit] / (levels - levels[0])[lit]
        photon = max(slope, step, skew, np.median(rises) if rises.size else 0)
        return cls(
            tuple(levels.tolist()),
            tuple(variances.tolist()),
            tuple(roughness.tolist()),
            slope,
            max(float(skew), 0.0),
            float(photon),
        )

    def at(self, level: NDArray[Any]) -> NDArray[Any]:
        """The variance at each level."""
        above = self.slope * np.maximum(level - self.levels[-1], 0)
        return np.interp(level, self.levels, self.variances) + above

    @property
    def unlit(self) -> float:
        """The level at which the variance would reach 0. The level without light is no lower."""
        return self.levels[0] - self.variances[0] / self.slope if self.slope else -math.inf

    @property
    def typical_sigma(self) -> float:
        """The noise at a middling level."""
        return math.sqrt(self.variances[(len(self.variances) - 1) // 2])


def _sample_departures(planes: Floats) -> list[Floats]:
    """Some pixels' level, their departures from near and far neighbours, and their value."""
    width, flat = planes.shape[-1], planes.ravel()
    first, places = 2 * width + 2, _places_inside(flat.size, width)

    def mean_at(a: int, b: int) -> Floats:
        w, x, y, z = (flat[first + step :].take(places) for step in (a, -a, b, -b))
        return (w + x + y + z) / 4

    # The level shares no pixel with the departures, so that it does not choose among them.
    values, level = flat[first:].take(places), mean_at(width - 1, width + 1)
    rows = [level, values - mean_at(1, width), values - mean_at(2, 2 * width), values]
    known = np.isfinite(sum(rows))
    return rows if known.all() else [row[known] for row in rows]


@functools.lru_cache(8)
def _places_inside(size: int, width: int) -> Indices:
    """The flat places at which a sample of squares of 5 x 5 pixels start."""
    places = sample_places(size - 4 * width - 4)
    return places[places % width < width - 4]
