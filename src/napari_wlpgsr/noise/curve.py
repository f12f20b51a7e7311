"""The noise's variance as a function of intensity."""

from typing import NamedTuple

import numpy as np

from .blocks import OVERLAP, RADIUS, Blocks, Doubles, Indices, Mask, band
from .model import NoiseModel
from .spectrum import MOST_UNEVENNESS, Correlation, flattest, unevenness

# Relative error in variance that every measurement is granted, however many blocks it has.
SYSTEMATIC_ERROR = 0.03
# Blocks count as flat while their coarser frequencies hold at most this times the noise.
_FLAT = 1.5
_FLAT_IF_CORRELATED = 1.0  # Such noise shares its frequencies with the specimen.
_FEWEST_BLOCKS = 12
# How far a measured spectrum may be off at one intensity.
_SPECTRUM_ERROR = 0.2
# The least share of the finest detail that is taken for noise.
_LEAST_SHARE = 0.05
# A slope must lower the squared misfit by this much.
_SIGNIFICANT = 9.0
# The relative error of a measurement that texture has not touched.
_CLEAR = 0.12
_ABOVE_LINE = 1.2


class Points(NamedTuple):
    """The variance measured in each intensity bin."""

    level: Doubles
    variance: Doubles
    error: Doubles
    texture: Doubles  # The share of fine detail that was put down to the specimen.
    blocks: Doubles


def measure_variances(blocks: Blocks, bins: list[Indices], correlation: Correlation) -> Points:
    """Measure fine detail in the blocks that have the least coarse detail.

    Noise at different frequencies is independent, so the choice does not bias the measurement.
    """
    spectrum = np.ones(RADIUS.size) if correlation.spectrum is None else correlation.spectrum

    def energy(frequencies: Mask) -> Doubles:
        weights = frequencies / spectrum[frequencies].sum()
        return np.asarray(np.einsum("bf,f->b", blocks.power, weights))  # Without BLAS's threads.

    split = 3.5 if correlation.both_ways else 5
    coarse, fine = energy(band(0.5, split)), energy(band(split))
    edge = 5 if correlation.both_ways else 7
    inner, outer = energy(band(split, edge)), energy(band(edge))
    limit = _FLAT_IF_CORRELATED if correlation.both_ways else _FLAT
    rows = []
    for members in bins:
        ranked = members[np.argsort(coarse[members], kind="stable")]
        least = max(_FEWEST_BLOCKS, len(ranked) // 20)
        flat = ranked[: max(least, len(ranked) // 4)]
        for _ in range(2):
            flat = ranked[: max(least, np.searchsorted(coarse[ranked], limit * fine[flat].mean()))]
        # Specimens fade with frequency and noise does not: continue any fading to its end.
        fading = inner[flat].mean() - outer[flat].mean()
        chance = np.sqrt(2 * OVERLAP / len(flat) * (1 / band(5, 7).sum() + 1 / band(7).sum()))
        measured = fine[flat].mean()
        if measured <= 0:
            continue
        structure = np.clip(coarse[flat].mean() / measured - 1, 0, 1)
        texture = structure * (1.5 * fading / measured - chance)
        if correlation.both_ways:
            uneven = 3 * (unevenness(flattest(blocks.power[members], 0.5)) - MOST_UNEVENNESS)
            texture = max(uneven, 1.5 * fading / measured - chance - _SPECTRUM_ERROR)
        texture = np.clip(texture, 0, 1 - _LEAST_SHARE)
        relative = np.sqrt(2 * OVERLAP / (len(flat) * band(5).sum()) + SYSTEMATIC_ERROR**2)
        error = measured * np.hypot(relative, 0.7 * texture + 0.2 * structure**2)
        rows.append(
            (blocks.level[flat].mean(), measured * (1 - texture), error, texture, len(members))
        )
    return Points(*np.reshape(rows, (-1, 5)).T)


def fit_curve(points: Points) -> NoiseModel:
    """The simplest curve that fits: a constant, a straight line, or a smooth table."""
    level = points.level
    line, misfit = _fit_line(points, sloped=False)
    slope = 0.0
    if level.size > 2:
        sloped, sloped_misfit = _fit_line(points, sloped=True)
        if sloped[-1] > max(sloped[0], 0) and _cost(misfit) - _cost(sloped_misfit) > _SIGNIFICANT:
            sloped += max(0.5 * points.variance.min() - sloped[0], 0)
            line, misfit, slope = sloped, sloped_misfit, (sloped[-1] - sloped[0]) / np.ptp(level)
    # Only bins without a trace of texture may bend the curve.
    clear = points.error < _CLEAR * points.variance
    if clear.sum() < 6 or _cost(misfit[clear]) < 1.5 * clear.sum():
        ends = np.unique([0, level.size - 1])
        return NoiseModel(
            levels=tuple(level[ends]), variances=tuple(line[ends]), slopes=(slope, slope)
        )
    points = Points(*(column[clear] for column in points))
    table = np.array([_local_fit(points, at) for at in points.level])
    if np.average(np.abs(misfit[clear]) < 3, weights=points.blocks) > 0.7:
        # Most of the image follows the line. Clipping falls short of it; texture exceeds it.
        table = np.minimum(table, _ABOVE_LINE * np.maximum(line[clear], table.min()))
    # No detector's noise falls and then rises again with intensity; keep the lower values.
    top = int(np.argmax(table))
    table[: top + 1] = np.minimum.accumulate(table[top::-1])[::-1]
    table[top:] = np.minimum.accumulate(table[top:])
    overall = max((table[-1] - table[0]) / np.ptp(points.level), 0.0)
    # A curve that has begun to fall shows clipping, and will not rise again.
    above = overall if table[-1] > 0.97 * table.max() else 0.0
    return NoiseModel(levels=tuple(points.level), variances=tuple(table), slopes=(overall, above))


def _cost(misfit: Doubles) -> float:
    return float(np.minimum(misfit**2, 16).sum())


def _fit_line(
    points: Points, *, sloped: bool, nearness: Doubles | float = 1.0
) -> tuple[Doubles, Doubles]:
    """A robust fit: the line at each point, and each point's misfit in standard errors."""
    position = (points.level - points.level[0]) / (np.ptp(points.level) or 1.0)
    terms = np.c_[1 - position, position] if sloped else np.ones((position.size, 1))
    misfit = np.zeros(position.size)
    for _ in range(8):
        # Texture only ever adds variance, so points above the line are the first to be doubted.
        weight = nearness / (points.error * np.hypot(1, misfit / np.where(misfit > 0, 2, 4)))
        line = (
            terms
            @ np.linalg.lstsq(terms * weight[:, None], points.variance * weight, rcond=None)[0]
        )
        misfit = (points.variance - line) / points.error
    return line, misfit


def _local_fit(points: Points, at: float) -> float:
    """The value at one point of a line through its neighbours."""
    distance = np.abs(points.level - at)
    width = np.sort(distance)[3]
    line, _ = _fit_line(points, sloped=True, nearness=np.exp(-0.5 * (distance / width) ** 2))
    here = np.argmin(distance)
    return float(np.clip(line[here], 0.7 * points.variance[here], 1.5 * points.variance[here]))
