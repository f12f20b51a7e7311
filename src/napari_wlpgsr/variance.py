"""The one estimator of variance against level: the photon transfer curve, from an image itself.

Samples of fine detail, scaled so that white noise gives them its variance as their power, are put
into bins by their level. A bin's variance is the mean power of those that hold no specimen. This is
the scatter-plot method of signal-dependent noise estimation. It assumes that the variance depends
on the level alone, and that each bin has samples with nothing but noise. Where texture is as fine
as the noise everywhere, it reads too much.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .compute.arrays import Doubles, Indices, Mask

# The share of the noise's own samples that trimming loses: what lies beyond four sigmas.
_TRIMMED = 6.3e-5


class Bins(NamedTuple):
    """Samples by level. The methods take values in the bins' `order`, on their last axis."""

    order: Indices
    starts: Indices
    sizes: Indices

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Each bin's own."""
        return [values[a : a + n] for a, n in zip(self.starts.tolist(), self.sizes, strict=True)]

    def at_ranks(self, values: NDArray[Any], ranks: Indices) -> NDArray[Any]:
        """The value that has its bin's rank, counted from the lowest."""
        ranked = values.copy()
        for part in self.split(ranked):
            part.sort()
        return ranked[self.starts + ranks]

    def means(self, values: NDArray[Any], kept: Mask) -> tuple[Doubles, Indices]:
        """The mean of those that are `kept` in each bin, and their number."""
        counts = np.add.reduceat(kept, self.starts, dtype=np.intp)
        return np.add.reduceat(values * kept, self.starts, -1, float) / counts, counts


Selection: TypeAlias = Callable[[NDArray[Any], Bins], Mask]
"""From rows of measures in the bins' order, the samples that hold only noise."""


def level_bins(level: NDArray[Any], shares: Sequence[float], fewest: int, steps: int = 0) -> Bins:
    """Split samples by level: at these shares of their number, and at even `steps` of its range.

    Each bin holds `fewest` or more. Equal levels stay together, so that the bins' rise strictly.
    """
    ranked, cuts = np.sort(level), [0]
    by_level = ranked.searchsorted(np.linspace(ranked[0], ranked[-1], steps + 1))
    wanted = np.append(np.multiply(shares, level.size).astype(int), by_level)
    for cut in sorted(ranked.searchsorted(ranked.take(wanted, mode="clip")).tolist()):
        if min(cut - cuts[-1], level.size - cut) >= fewest:
            cuts.append(cut)
    # Bytes are put in order several times sooner than the levels themselves.
    numbers = (level >= ranked[cuts[1:], None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return Bins(numbers.argsort(kind="stable"), np.array(cuts), np.diff([*cuts, level.size]))


def measure_by_level(
    measures: NDArray[Any], bins: Bins, select: Selection
) -> tuple[Doubles, Indices]:
    """In each bin, the mean of each row of `measures` over the selected samples, and how many."""
    samples = measures.take(bins.order, axis=1)
    return bins.means(samples, select(samples, bins))


def select_flattest(most: float, fewest: int) -> Selection:
    """Keeps the samples whose first measure is at most `most` times the second one's mean.

    Those are the powers of coarse and of fine detail, as in Ponomarenko's method. Noise at
    different frequencies is independent, so the choice does not bias the fine one.
    """

    def select(samples: NDArray[Any], bins: Bins) -> Mask:
        (coarse, fine), sizes = samples[:2], bins.sizes
        counts = np.maximum([sizes // 20, sizes // 4], np.minimum(fewest, sizes))
        least, limits = bins.at_ranks(coarse, counts - 1)
        for _ in range(2):
            power, _ = bins.means(fine, coarse <= limits.repeat(sizes))
            limits = np.maximum(most * power, least)
        return np.asarray(coarse <= limits.repeat(sizes))

    return select


def select_trimmed(looks: float, quantile: float, least: float = 0.0) -> Selection:
    """Keeps the samples whose first measure, a mean of `looks` powers, is no outlier.

    It is sigma clipping, with the scale from a `quantile`. Powers up to `least` always stay.
    """
    reach = special.gammainccinv(looks, _TRIMMED) / special.gammaincinv(looks, quantile)

    def select(samples: NDArray[Any], bins: Bins) -> Mask:
        scales = bins.at_ranks(samples[0], (quantile * bins.sizes).astype(int))
        return np.asarray(samples[0] <= np.maximum(reach * scales, least).repeat(bins.sizes))

    return select


def weighted_line(level: Doubles, variance: Doubles, weights: Doubles) -> tuple[Doubles, Doubles]:
    """Weighted least squares: the line at each level, and its slope. Each row is a fit."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    away = level - (weights * level).sum(axis=-1, keepdims=True)
    spread = np.maximum((weights * away**2).sum(axis=-1, keepdims=True), 1e-30)
    slope = (weights * away * variance).sum(axis=-1, keepdims=True) / spread
    return (weights * variance).sum(axis=-1, keepdims=True) + slope * away, slope[..., 0]
