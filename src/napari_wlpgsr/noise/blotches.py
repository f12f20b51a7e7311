"""Coarse noise that no filter's shape explains, such as a colour camera's blotches.

It is the mean DCT power of the flattest large blocks. It assumes that a tenth of the image is
empty, and otherwise reads the specimen's coarse detail too.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Pair
from napari_wlpgsr.spectral.dct import dct_basis
from napari_wlpgsr.spectral.tables import resampled

from .blocks import block_coefficients, block_means

# Large blocks: their side, the rings of their DCT that are measured, and the limits on that.
_LARGE = 32
_RINGS = (0.5, 2.5, 4.5, 6.5, 9.0, 12.0)
_FEWEST_LARGE_BLOCKS = 28
EMPTY = 2.8
"""Large blocks hold only noise while they have at most this many times the model's power."""
# From full trust to none.
_TRUSTED_RISE = (0.6, 0.9)
_RADIUS = np.hypot(*np.indices((_LARGE, _LARGE)))
_COARSE = int(_RINGS[-1])
_COSINES = dct_basis(_LARGE)[:_COARSE]


def coarse_excess(
    table: Doubles, pairs: Sequence[Pair], sigma_at: Callable[[Doubles], Doubles]
) -> Doubles | None:
    """The power in rings of the flattest tenth of large blocks, in units of a noise model's."""
    powers = []
    for intensity, noisy in pairs:
        if min(noisy.shape) < _LARGE:
            continue
        powers.append(
            (block_coefficients(noisy, _COSINES), sigma_at(block_means(intensity, _LARGE)))
        )
    usable = [(block[sigma > 0] / sigma[sigma > 0, None, None]) ** 2 for block, sigma in powers]
    if sum(map(len, usable)) < _FEWEST_LARGE_BLOCKS:
        return None
    power = np.concatenate(usable) / resampled(table, (_LARGE, _LARGE))[:_COARSE, :_COARSE]
    radius = _RADIUS[:_COARSE, :_COARSE]
    rings = [(a <= radius) & (b > radius) for a, b in itertools.pairwise(_RINGS)]
    order = np.argsort(power[:, rings[0]].sum(axis=1), kind="stable")
    flat = power[order[: max(len(order) // 10, _FEWEST_LARGE_BLOCKS // 4)]].mean(axis=0)
    return np.array([flat[ring].mean() for ring in rings])


def with_blotches(table: Doubles, rings: Doubles) -> Doubles:
    """A spectrum with the coarse noise that `coarse_excess` has found in empty parts."""
    # The coarsest rings chose the blocks, and the specimen reaches them, so they are extrapolated.
    rise = max(rings[2] / rings[3], 1)
    excess = np.clip([rings[2] * rise**2, rings[2] * rise, *rings[2:], 1], 1, EMPTY)
    # Noise levels off towards zero frequency. As far as these blocks do not, they hold specimen.
    trust = np.interp(rings[0] / rings[1], _TRUSTED_RISE, (1, 0))
    places = [*np.convolve(_RINGS, [0.5, 0.5], "valid"), _RINGS[-1]]
    return np.asarray(table * np.interp(_RADIUS, places, excess**trust))
