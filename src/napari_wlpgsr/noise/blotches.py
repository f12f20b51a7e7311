"""Coarse noise that small blocks cannot see, such as a colour camera's blotches."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from .blocks import Doubles, Pair, block_pixels
from .spectrum import resampled

# Large blocks: their side, the rings of their DCT that are measured, and the limits on that.
_LARGE = 32
_RINGS = (0.5, 2.5, 4.5, 6.5, 9.0, 12.0)
_FEWEST_LARGE_BLOCKS = 60
_MOST_EXCESS = 3.0
# From full trust to none.
_TRUSTED_RISE = (0.6, 0.9)
_RADIUS = np.hypot(*np.indices((_LARGE, _LARGE)))


def coarse_excess(
    table: Doubles, pairs: Sequence[Pair], sigma_at: Callable[[Doubles], Doubles]
) -> Doubles | None:
    """The power in rings of the flattest tenth of large blocks, in units of a noise model's."""
    level = np.concatenate([block_pixels(intensity, _LARGE).mean(axis=1) for intensity, _ in pairs])
    pixels = np.concatenate([block_pixels(noisy, _LARGE) for _, noisy in pairs])
    sigma = sigma_at(level)
    usable = sigma > 0  # False for NaN too.
    if usable.sum() < _FEWEST_LARGE_BLOCKS:
        return None
    whitened = (pixels[usable] / sigma[usable, None]).reshape(-1, _LARGE, _LARGE)
    power = fft.dctn(whitened, axes=(1, 2), norm="ortho") ** 2 / resampled(table, (_LARGE, _LARGE))
    rings = [(a <= _RADIUS) & (b > _RADIUS) for a, b in itertools.pairwise(_RINGS)]
    order = np.argsort(power[:, rings[0]].sum(axis=1), kind="stable")
    flat = power[order[: max(len(order) // 10, _FEWEST_LARGE_BLOCKS // 4)]].mean(axis=0)
    return np.array([flat[ring].mean() for ring in rings])


def with_blotches(table: Doubles, rings: Doubles) -> Doubles:
    """Add `coarse_excess` to a spectrum, as far as it is noise."""
    excess = np.clip([2 * rings[1] - rings[2], *rings[1:], 1.0], 1, _MOST_EXCESS)
    places = [*np.convolve(_RINGS, [0.5, 0.5], "valid"), _RINGS[-1]]
    # Noise levels off towards zero frequency. As far as these blocks do not, they hold specimen.
    trust = np.interp(rings[0] / rings[1], _TRUSTED_RISE, (1, 0))
    return np.asarray(
        resampled(table, (_LARGE, _LARGE)) * np.interp(_RADIUS, places, excess) ** trust
    )
