"""From a sample of a channel to its noise model."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .blocks import (
    FEWEST_BLOCKS,
    SIDE,
    Blocks,
    Doubles,
    Pair,
    band,
    block_pixels,
    intensity_bins,
    measure_blocks,
)
from .curve import Points, fit_curve, measure_variances
from .model import NoiseModel
from .spectrum import (
    WHITE,
    Correlation,
    estimate_correlation,
    mean_power,
    with_blotches,
    without_leakage,
)

PLANE_GAPS = (1, 4)
"""A sample of a stack holds a plane and, where they exist, the planes this far from it."""

_MOSTLY_TEXTURE = 0.4
# The share of a doubtful variance that is assumed.
_DOUBTFUL_SHARE = 0.25
# Differences between planes are believed while a longer gap adds less than this to them.
_STEADY = 1.25
# The ratio of variances at which planes cannot share a model.
_DISAGREEMENT = 2.5

_TOO_SMALL = "the image is too small to measure its noise (about 20 x 20 pixels are needed)"
_CONSTANT = "the image is constant nearly everywhere, like a mask, or riddled with NaN"
_TEXTURED = "the image is nearly clean or already filtered: its finest detail looks like texture"
_NO_SPECIMEN = "the image is one even, fine texture, which cannot be told from correlated noise"


class Measurement(NamedTuple):
    """A noise model, with the measurements that its curve was fitted to."""

    model: NoiseModel
    points: Points = Points(*np.empty((len(Points._fields), 0)))


def measure_noise(samples: Sequence[Doubles]) -> Measurement:
    """Estimate one channel's noise from windows of shape (planes, rows, columns).

    A window's later planes, if it has any, lie `PLANE_GAPS` from its first. NaN marks what
    is not noisy data.
    """
    windows = list(map(list, samples))
    planes = [(window[0], window[0]) for window in windows]
    blocks = measure_blocks(planes)
    if blocks.level.size < FEWEST_BLOCKS:
        room = sum(len(block_pixels(sample[0])) for sample in samples)
        return _nothing(_TOO_SMALL if room < FEWEST_BLOCKS else _CONSTANT)
    within = _measure(planes, blocks, only_noise=False)
    if not (within.model.correlated or within.model.doubts):
        return within  # White noise needs no second opinion: no specimen has a flat spectrum.
    # Texture stays from plane to plane, and so drops out of their difference.
    differences = [[_difference(w[0], w[i]) for w in windows if len(w) > i] for i in (1, 2)]
    near, far = map(measure_blocks, differences)
    if near.level.size < FEWEST_BLOCKS or _detail(near) > _STEADY * _detail(blocks):
        return within  # The specimen itself changes from plane to plane.
    between = _measure(differences[0], near, only_noise=True)
    if between.model.noiseless or between.model.doubts:
        return within
    steady = far.level.size > 0 and _detail(far) < _STEADY * _detail(near)
    return between if steady or within.model.doubts else within


def _difference(first: Doubles, second: Doubles) -> Pair:
    if np.array_equal(first, second, equal_nan=True):  # A repeated frame shows no noise.
        second = np.full_like(second, np.nan)
    return (first + second) / 2, (first - second) / math.sqrt(2)


def _detail(blocks: Blocks) -> float:
    return float(np.median(blocks.power[:, band(2.5)].mean(axis=1)))


def _nothing(doubt: str) -> Measurement:
    return Measurement(dataclasses.replace(NoiseModel.gaussian(0), doubts=(doubt,)))


def _measure(pairs: Sequence[Pair], blocks: Blocks, *, only_noise: bool) -> Measurement:
    bins = intensity_bins(blocks.level)
    correlation = estimate_correlation(blocks, bins, only_noise=only_noise)
    points = measure_variances(blocks, bins, correlation)
    doubts = []
    if correlation.both_ways and not only_noise and not _has_specimen(blocks, points, correlation):
        correlation, doubts = WHITE, [_NO_SPECIMEN]
        points = measure_variances(blocks, bins, correlation)
    if points.level.size == 0:
        return _nothing(_CONSTANT)
    if not doubts and np.average(points.texture, weights=points.blocks) > _MOSTLY_TEXTURE:
        doubts = [_TEXTURED]
    model, scale = fit_curve(points), _DOUBTFUL_SHARE if doubts else 1.0
    spectrum = None
    if correlation.spectrum is not None:
        table = without_leakage(correlation.spectrum.reshape(SIDE, SIDE))
        if correlation.both_ways:
            table = with_blotches(table, pairs, model.sigma_at)
        scale *= mean_power(table)
        spectrum = tuple(map(tuple, table / mean_power(table)))
    model = NoiseModel(
        levels=model.levels,
        variances=tuple(scale * variance for variance in model.variances),
        slopes=(scale * model.slopes[0], scale * model.slopes[1]),
        spectrum=spectrum,
        doubts=tuple(doubts),
    )
    if not doubts:
        points = points._replace(variance=scale * points.variance, error=scale * points.error)
    return Measurement(model, points)


def _has_specimen(blocks: Blocks, points: Points, correlation: Correlation) -> bool:
    """Whether the blocks' means vary more than this noise would make them."""
    assert correlation.spectrum is not None
    variance = np.average(points.variance, weights=points.blocks)
    return bool(blocks.level.var() > 1.5 * variance * correlation.spectrum[0] / SIDE**2)


def planes_disagree(samples: Sequence[Doubles], model: NoiseModel) -> bool:
    """Whether some of the sample's windows have far more noise than others, for their intensity."""
    ratios = []
    for sample in samples:
        plane = sample[0]
        blocks = measure_blocks([(plane, plane)])
        expected = model.sigma_at(blocks.level) ** 2
        if blocks.level.size >= FEWEST_BLOCKS and expected.min() > 0:
            ratios.append(np.median(blocks.power[:, band(5)].mean(axis=1) / expected))
    return len(ratios) > 1 and bool(max(ratios) > _DISAGREEMENT * min(ratios))
