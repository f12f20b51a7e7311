"""Where a scale has detail to find. Elsewhere the coarser scale's estimate stands."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_profiles, mix_planes, repeat_blocks, tent_mean
from napari_wlpgsr.compute.matched_filter import around_spots, spot_heights

# Sides of tents, in pixels of the coarser scale.
_DETAIL_TENT = 9
# For each side, the energy left by the coarse estimate at which activity starts and is full, in
# noise variances. Noise alone leaves about 1. The narrow tent finds points, and the wide ones
# faint, fine texture.
_UNEXPLAINED = {3: (2.1, 2.6), 9: (1.16, 1.26), 25: (1.08, 1.13)}
# The same for a volume, whose many slices give noise more chances to pass.
_UNEXPLAINED_IN_DEPTH = {3: (3.4, 4.2), 9: (1.45, 1.6), 25: (1.15, 1.22)}
_THIN_SIZES, _SIGNIFICANT = (1.3, 3.0), 4.3
_POOLED = 6  # Planes that share one sum.


def activity(noisy: Floats, coarse: Floats, detail: Floats, faintest: float) -> Floats:
    """From 0 where passes would find nothing, to 1 where they are needed.

    Edges and spots reach through the scales, so the `detail` that the coarser scale found is the
    most sensitive sign. What exists only at this scale shows as more energy than the noise has.
    """
    signs = _ramp(tent_mean(detail**2, _DETAIL_TENT), faintest / 2, 1.5 * faintest)
    residual = noisy - coarse
    active = _with_unexplained(signs, residual, _UNEXPLAINED)
    return np.maximum(active, _steady_detail(residual), out=active) if len(noisy) > 1 else active


def activity_in_depth(noisy: Floats, coarse: Floats, factor: float) -> Floats:
    """The same for a scale that only has `factor` times the slices: what is thinner than the rest.

    The coarser scale has smeared a thin spot into other slices, so those are active too.
    """
    residual = noisy - coarse
    active = _with_unexplained(np.zeros(1, np.float32), residual, _UNEXPLAINED_IN_DEPTH)
    for size in _THIN_SIZES:
        found = np.abs(spot_heights(residual, size)) > _SIGNIFICANT
        active = np.maximum(active, around_spots(found, size, round(1.5 * factor)))
    return active


def _steady_detail(residual: Floats) -> Floats:
    """What is too faint for one plane shows in a weighted sum of its neighbours."""
    planes = np.arange(len(residual))
    middles = np.minimum(planes[::_POOLED] + _POOLED // 2, planes[-1])
    pooled = mix_planes(gaussian_profiles(planes.size, _POOLED / 2)[middles], residual)
    return _with_unexplained(np.zeros(1, np.float32), pooled, _UNEXPLAINED)[planes // _POOLED]


def _with_unexplained(
    signs: Floats, residual: Floats, limits_by_side: dict[int, tuple[float, float]]
) -> Floats:
    energy = tent_mean(residual**2, 2)[:, ::2, ::2].copy()
    for side, limits in limits_by_side.items():
        signs = np.maximum(signs, _ramp(tent_mean(energy, side), *limits))
    return repeat_blocks(signs.clip(0, 1, out=signs), 2, residual.shape)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    """In place."""
    values -= start
    values *= 1 / (end - start)
    return values
