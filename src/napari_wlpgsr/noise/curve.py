"""The noise's variance as a function of intensity: measured in flat blocks, and then fitted.

The fit is iteratively reweighted least squares with Cauchy weights, or local linear regression
where a line does not fit. It assumes that most bins are free of texture.
"""

from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.variance import measure_by_level, select_flattest, weighted_line

from .blocks import OVERLAP, RADIUS, Blocks, band
from .model import NoiseModel

# Relative error in variance that every measurement is granted, however many blocks it has.
SYSTEMATIC_ERROR = 0.03
# Blocks count as flat while their coarser frequencies hold at most this times the noise.
_FLAT = 1.5
_FEWEST_BLOCKS = 12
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


NO_POINTS = Points(*np.empty((len(Points._fields), 0)))


def measure_variances(blocks: Blocks, smear: Doubles | None) -> Points:
    """Measure fine detail in the blocks that have the least coarse detail."""
    spectrum = np.ones(RADIUS.size) if smear is None else smear
    bands = np.array([band(0.5, 5), band(5), band(5, 7), band(7)])
    energies = blocks.weighted_sums(bands / (bands * spectrum).sum(axis=1, keepdims=True))
    select = select_flattest(_FLAT, _FEWEST_BLOCKS)
    means, flat = measure_by_level(np.vstack([energies, blocks.level]), blocks.bins, select)
    rows = np.vstack([means, flat, blocks.bins.sizes])
    coarse, measured, inner, outer, level, flat, size = rows[:, means[1] > 0]
    # Specimens fade with frequency and noise does not: continue any fading to its end.
    chance = np.sqrt(2 * OVERLAP / flat * (1 / band(5, 7).sum() + 1 / band(7).sum()))
    fading = 1.5 * (inner - outer) / measured - chance
    structure = np.clip(coarse / measured - 1, 0, 1)
    texture = np.clip(structure * fading, 0, 1 - _LEAST_SHARE)
    relative = np.sqrt(2 * OVERLAP / (flat * band(5).sum()) + SYSTEMATIC_ERROR**2)
    error = measured * np.hypot(relative, 0.7 * texture + 0.2 * structure**2)
    return Points(level, measured * (1 - texture), error, texture, size)


def fit_curve(points: Points) -> NoiseModel:
    """The simplest curve that fits: a constant, a straight line, or a smooth table."""
    level = points.level
    (line, sloped), (misfit, sloped_misfit) = _fit_lines(points, np.array([[False], [True]]))
    slope, rises = 0.0, level.size > 2 and sloped[-1] > max(sloped[0], 0)
    if rises and _cost(misfit) - _cost(sloped_misfit) > _SIGNIFICANT:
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
    table = _local_fits(points)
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


def _fit_lines(
    points: Points, sloped: Mask | bool = True, nearness: Doubles | float = 1.0
) -> tuple[Doubles, Doubles]:
    """Robust fits: the line at each point, and each point's misfit in standard errors.

    Each row of `sloped`, or of the weights `nearness`, makes a fit of its own.
    """
    position = (points.level - points.level[0]) / (np.ptp(points.level) or 1.0)
    misfit, precision = np.zeros(position.size), (nearness * points.error.min() / points.error) ** 2
    for _ in range(8):
        # Texture only ever adds variance, so points above the line are the first to be doubted.
        weight = precision / (1 + (misfit / np.where(misfit > 0, 2, 4)) ** 2)
        line, _ = weighted_line(position * sloped, points.variance, weight)
        misfit = (points.variance - line) / points.error
    return line, misfit


def _local_fits(points: Points) -> Doubles:
    """At each point, the value of a line through its neighbours."""
    distance = np.abs(points.level - points.level[:, None])
    width = np.sort(distance)[:, 3:4]
    lines, _ = _fit_lines(points, nearness=np.exp(-0.5 * (distance / width) ** 2))
    return np.clip(np.diag(lines), 0.7 * points.variance, 1.5 * points.variance)
