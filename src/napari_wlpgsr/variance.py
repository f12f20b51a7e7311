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

from .compute.arrays import Doubles, Indices

Selection: TypeAlias = Callable[[NDArray[Any]], Indices]
"""From the rows of measures in one bin, the samples that hold only noise."""

# The share of the noise's own samples that trimming loses: what lies beyond four sigmas.
_TRIMMED = 6.3e-5


class BinMeans(NamedTuple):
    """The last axis is by bin."""

    means: Doubles
    """A row for each measure."""
    kept: Indices
    """The samples in each mean."""
    sizes: Indices


def level_bins(
    level: NDArray[Any], shares: Sequence[float], fewest: int, steps: int = 0
) -> list[Indices]:
    """Split samples by level: at these shares of their number, and at even `steps` of its range.

    Each bin holds `fewest` or more. Equal levels stay together, so that the bins' rise strictly.
    """
    order = np.argsort(level)
    ranked, cuts = level[order], [0]
    by_level = np.searchsorted(ranked, np.linspace(ranked[0], ranked[-1], steps + 1))
    wanted = np.r_[np.multiply(shares, level.size).astype(int), by_level].clip(0, level.size - 1)
    for cut in np.unique(np.searchsorted(ranked, ranked[wanted])):
        if min(cut - cuts[-1], level.size - cut) >= fewest:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def measure_by_level(measures: NDArray[Any], bins: list[Indices], select: Selection) -> BinMeans:
    """In each bin, the mean of each row of `measures` over the samples that are selected."""
    binned = (measures.take(members, axis=1) for members in bins)
    chosen = [samples.take(select(samples), axis=1) for samples in binned]
    means = np.array([samples.mean(axis=1, dtype=float) for samples in chosen]).T
    return BinMeans(means, np.array([c.shape[1] for c in chosen]), np.array(list(map(len, bins))))


def select_flattest(most: float, fewest: int) -> Selection:
    """Keeps the samples whose first measure is at most `most` times the second one's mean.

    Those are the powers of coarse and of fine detail, as in Ponomarenko's method. Noise at
    different frequencies is independent, so the choice does not bias the fine one.
    """

    def select(samples: NDArray[Any]) -> Indices:
        order = samples[0].argsort()
        coarse, fine = samples[:2].take(order, axis=1)
        least = min(max(fewest, order.size // 20), order.size)
        count = max(least, order.size // 4)
        for _ in range(2):
            count = max(least, int(coarse.searchsorted(most * fine[:count].mean())))
        return order[:count]

    return select


def select_trimmed(looks: float, quantile: float, least: float = 0.0) -> Selection:
    """Keeps the samples whose first measure, a mean of `looks` powers, is no outlier.

    It is sigma clipping, with the scale from a `quantile`. Powers up to `least` always stay.
    """
    reach = special.gammainccinv(looks, _TRIMMED) / special.gammaincinv(looks, quantile)

    def select(samples: NDArray[Any]) -> Indices:
        rank = int(quantile * samples.shape[1])
        limit = max(reach * np.partition(samples[0], rank)[rank], least)
        return np.flatnonzero(samples[0] <= limit)

    return select


def weighted_line(level: Doubles, variance: Doubles, weights: Doubles) -> tuple[Doubles, Doubles]:
    """Weighted least squares: the line at each level, and its slope. Each row is a fit."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    away = level - (weights * level).sum(axis=-1, keepdims=True)
    spread = np.maximum((weights * away**2).sum(axis=-1, keepdims=True), 1e-30)
    slope = (weights * away * variance).sum(axis=-1, keepdims=True) / spread
    return (weights * variance).sum(axis=-1, keepdims=True) + slope * away, slope[..., 0]
