"""Tells the noise in a spectrum from the specimen, where no frequency has white noise.

Filters multiply, and a specimen adds. The logarithm of a filter's response is concave, whether it
smooths, interpolates, cuts off or deconvolves, so the spectrum of filtered noise only bends down.
Where it bends up, on the way in from the finest frequencies, the specimen begins. From there on the
noise is the tangent. It assumes that the finest frequencies hold noise. A random grain that
outshines the noise at all of them passes for noise too.
"""

import functools

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Mask

_FIRST = 0.25  # The share of the frequencies, the finest, that is taken for noise.
# Specimen lies this far over the tangent, as a logarithm, in so many rings in a row.
_BEND, _AHEAD = 0.1, 3
_FURTHEST = 10.0  # How far the tangent may rise over what was measured.
_KNOTS = (0.25, 0.5, 0.7, 0.85, 0.95)  # Where the response along one axis may bend.


def rings_of(side: int) -> Doubles:
    """The distance of each entry of a square table from frequency 0, in entries."""
    return np.asarray(np.hypot(*np.indices((side, side))))


def filter_under(power: Doubles, passed: Mask, error: float, side: int) -> tuple[Doubles, int]:
    """The noise's part of a spectrum, as a table of `side`, and the first ring without specimen.

    Only the `passed` frequencies are used. `error` is the relative one of each.
    """
    from scipy import optimize  # It is slow to import, and few images need it.

    rings = np.rint(rings_of(len(power))).astype(int)
    terms, bends = _concave_terms(len(power), len(power))
    logarithm = np.log(power)

    def fit(first: int) -> Doubles:
        known, free = passed & (rings >= first), bends > first
        weights = np.zeros(free.size)
        for _ in range(2):  # A pattern's peaks are left out of the second fit.
            ridge = 1e-3 * np.eye(free.sum())
            weights[free], _ = optimize.nnls(
                np.vstack([terms[known][:, free], ridge]),
                np.r_[logarithm[known], np.zeros(len(ridge))],
                maxiter=100 * len(ridge),
            )
            peaks = known & (logarithm - terms @ weights > 1 + error)
            if not peaks.any():
                break
            known &= ~peaks
        return weights

    first = int(np.quantile(rings[passed], 1 - _FIRST))
    weights = fit(first)
    while first > 1:
        # A specimen stays over the tangent, while a ripple in the filter's flank does not.
        excess = logarithm - terms @ weights
        ahead = (excess[passed & (rings == ring)] for ring in range(max(first - _AHEAD, 1), first))
        if all(e.size and np.median(e) > _BEND + 1.5 * error / e.size**0.5 for e in ahead):
            break
        first -= 1
        weights = fit(first)
    noise = np.exp((_concave_terms(side, len(power))[0] @ weights).clip(-600, 600))
    known = passed & (rings >= first)
    measured, own_rings = np.exp((terms @ weights)[known]), rings[known]
    # A tangent that falls a little on its way in does so by chance. Only deconvolution does more.
    rim = np.median(measured[own_rings <= own_rings.min() + 1])
    if noise[0, 0] > rim / 2:
        inside = rings_of(side) * len(power) / side < first
        noise[inside] = np.maximum(noise[inside], rim)
    most = _FURTHEST * np.quantile(measured, 0.95)
    return noise.clip(1e-12 * most, most), first


@functools.cache
def _concave_terms(side: int, rings: int) -> tuple[Doubles, Doubles]:
    """Tables whose sums with positive weights are concave, and the ring at which each bends.

    Along an axis they are so in the squared sine, since a sampled filter levels off at Nyquist.
    """
    frequency = np.indices((side, side)) / side
    sines, square = np.sin(np.pi / 2 * frequency) ** 2, np.square(frequency).sum(axis=0)
    terms = [sign * term for term in (np.ones_like(square), *sines, square) for sign in (1, -1)]
    terms += [-np.maximum(sine - knot, 0) for sine in sines for knot in _KNOTS]
    radii = np.arange(2, rings + 2)
    bends = np.r_[np.full(len(terms), np.inf), radii]
    terms += [-np.maximum(square - (radius / rings) ** 2, 0) for radius in radii]
    return np.stack(terms, axis=-1), bends
