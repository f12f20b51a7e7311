"""Planes as the search and the repair see them, and a quick measure of their noise.

They are float32, near zero and of about unit noise, with NaN where there is no noisy data.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats

FEWEST_PLANES = 4
"""Fewer planes do not tell what is fixed from what changes."""
DEPARTURE_VARIANCE = 1.25
"""Of a pixel less the mean of its four neighbours, where white noise has 1."""

WHITE = 1.5
"""A roughness over this shows texture, or noise that neighbours share."""

_PLAIN = 1.25
# A bin is lit if it has this many times the darkest one's variance.
_LIT = 4.0
_SAMPLED_PIXELS = 2**14
_LEVEL_BINS = 8
_LEAST_IN_BIN = 200
# Departures count towards the variance up to this many sigmas, or this many grey levels.
_TRIM_SIGMAS = 4.0
_TRIM_STEPS = 3.0
# The 80th percentile of a normal variable's size.
_NORMAL_80 = 1.2816
# Squares of values up to this still fit in float32, with room for sums.
_LARGEST = 1e12


class Scale(NamedTuple):
    """Image units are `centre + unit * value`."""

    centre: float
    unit: float

    @classmethod
    def of(cls, planes: NDArray[Any]) -> Self:
        """A scale that suits these planes."""
        values = planes.ravel()[sampled(planes.size)[::7]].astype(np.float64)
        values = np.sort(values[np.isfinite(values)])
        if values.size == 0:
            return cls(0.0, 1.0)
        low, centre, high = values[[values.size // 10, values.size // 2, -1 - values.size // 10]]
        return cls(float(centre), float(high / 8 - low / 8 or np.abs(values - centre).max() or 1))

    def applied(self, planes: NDArray[Any]) -> Floats:
        """A copy of planes in image units, on this scale."""
        with np.errstate(over="ignore"):
            return as_floats((planes - self.centre) / self.unit)


class NoiseCurve(NamedTuple):
    """The variance of single pixels at each level. Fine texture and stripes count as noise."""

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
        width, flat = planes.shape[-1], planes.ravel()
        places = sampled(flat.size - 4 * width - 4) + 2 * width + 2
        places = places[(places + 2) % width > 3]
        value = flat[places]
        near, far, level = (
            (flat[places + a] + flat[places - a] + flat[places + b] + flat[places - b]) / 4
            for a, b in ((1, width), (2, 2 * width), (width - 1, width + 1))
        )
        # The level shares no pixel with the departures, so that it does not choose among them.
        pixels = np.array([level, value - near, value - far])
        usable = np.isfinite(pixels.sum(0))
        gaps = np.diff(np.sort(value[usable]))
        gaps = np.sort(gaps[gaps > 0])
        if usable.sum() < _LEAST_IN_BIN or gaps.size == 0:
            return None
        step = float(gaps[gaps.size // 4])
        pixels = pixels.take(np.flatnonzero(usable)[np.argsort(level[usable])], 1)
        bins = np.split(pixels, _bin_edges(pixels[0]), axis=1)
        levels, variances, wider, thirds, counts = np.array([_moments(b, step) for b in bins]).T
        if variances.max() == 0:
            return None
        variances = variances.clip(1e-6 * variances.max())
        roughness, slope = wider / variances, 0.0
        if levels.size > 1:
            weights = counts / variances**2
            centred = levels - np.average(levels, weights=weights)
            slope = max((weights * centred * variances).sum() / (weights * centred**2).sum(), 0)
        weights = (
            counts / variances * np.where(roughness < _PLAIN, 1, 1e-9)
        )  # Texture is skewed too.
        skew = np.average(thirds / variances, weights=weights) - 2 * np.sqrt(12 / weights.sum())
        # Where most of the field is dark, only its few bright parts show a photon's size.
        lit = (roughness < WHITE) & (variances > _LIT * variances[0])
        rises = (variances - variances[0])[lit] / (levels - levels[0])[lit]
        photon = max(slope, step, skew, np.median(rises) if rises.size else 0)
        return cls(
            tuple(levels.tolist()),
            tuple(variances.tolist()),
            tuple(roughness.tolist()),
            float(slope),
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


def as_floats(values: NDArray[Any]) -> Floats:
    """In float32, and small enough to be squared there."""
    return values.clip(-_LARGEST, _LARGEST).astype(np.float32)


def sampled(count: int) -> NDArray[np.intp]:
    """A bounded sample of the numbers under `count`, which no period can follow."""
    if count <= _SAMPLED_PIXELS:
        return np.arange(max(count, 0))
    return (_SCATTERED * count).astype(np.intp)


_SCATTERED = np.sort(np.random.default_rng(0).random(_SAMPLED_PIXELS))


def _bin_edges(ranked: Floats) -> NDArray[np.intp]:
    """Where to cut sorted levels: evenly, and more finely at the top. Equal ones stay together."""
    shares = np.r_[np.arange(1, _LEVEL_BINS) / _LEVEL_BINS, 0.95, 0.98]
    edges = [0]
    for edge in np.searchsorted(ranked, ranked[(shares * ranked.size).astype(int)]):
        if min(edge - edges[-1], ranked.size - edge) >= _LEAST_IN_BIN:
            edges.append(edge)
    return np.array(edges[1:], np.intp)


def _moments(pixels: Floats, step: float) -> tuple[float, ...]:
    """One bin's level, its two variances, its third moment and its size."""
    sizes = np.abs(pixels[1:])
    rank = sizes.shape[1] * 4 // 5
    rough = np.partition(sizes, rank)[:, rank] / _NORMAL_80
    limits = np.maximum(_TRIM_SIGMAS * rough, _TRIM_STEPS * step)
    near, far = (
        each[size <= most].astype(np.float64)
        for each, size, most in zip(pixels[1:], sizes, limits, strict=True)
    )
    squares = near * near
    variances = squares.mean() / DEPARTURE_VARIANCE, (far * far).mean() / DEPARTURE_VARIANCE
    return float(pixels[0, pixels.shape[1] // 2]), *variances, (squares * near).mean(), near.size


def steady_plane(planes: Floats) -> Floats:
    """Each pixel's mean over `FEWEST_PLANES` or more, without its highest and lowest value."""
    known = np.isfinite(planes)
    count = known.sum(0, dtype=np.float32) - 2
    total = planes.sum(0, np.float64, where=known) - np.fmax.reduce(planes) - np.fmin.reduce(planes)
    return (total / np.where(count >= len(planes) // 2, count, np.nan)).astype(np.float32)


def neighbour_mean(planes: Floats) -> Floats:
    """The mean of four neighbours, for all but the border of the last two axes."""
    mean = planes[..., 1:-1, :-2] + planes[..., 1:-1, 2:]
    mean += planes[..., :-2, 1:-1]
    mean += planes[..., 2:, 1:-1]
    mean *= 0.25
    return mean


def widened(marks: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    """Spread marks this far each way along the last axis."""
    return np.asarray(windows(marks, reach, "constant").any(-1)) if marks.any() else marks


def windows(values: NDArray[Any], reach: int, mode: Any) -> NDArray[Any]:
    """The values within `reach` of each along the last axis, on a new last axis."""
    margins = [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    return sliding_window_view(np.pad(values, margins, mode), 2 * reach + 1, -1)
