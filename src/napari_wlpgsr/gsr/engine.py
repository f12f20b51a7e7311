"""The denoiser's one entrance: any preset, on planes of white unit noise."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .kernels.groups import shrink_groups
from .kernels.jit import is_cached
from .kernels.memory import Floats
from .multiscale import denoise_white
from .presets import tuned_schedule
from .settings import PaperSettings, paper_row

# Freeing one large block teaches glibc to keep freed memory. Until then it hands every temporary
# array back to the system, and an eighth of the time goes into page faults.
np.empty(30_000_000, np.uint8)


def is_compiled() -> bool:
    """Whether the kernels are in memory or on disk, so that a first run starts at once."""
    return is_cached(shrink_groups)


def denoise_planes(
    noisy: Floats, preset: str | PaperSettings, paper_sigma: float, advance: Callable[[float], None]
) -> Floats:
    """Denoise neighbouring planes together, calling `advance` with each finished share of the work.

    `paper_sigma` is the noise level on the paper's 0-255 scale, which only its own preset uses.
    """
    if isinstance(preset, str):
        return denoise_white(
            noisy, tuned_schedule(preset), advance, tuned_schedule(preset, across=True)
        )
    # Imported here because SSIM takes a while to load, and most runs never need it.
    from .paper import iterates
    from .prefilter import prefiltered

    share = 1 / paper_row(preset, paper_sigma).iterations
    result = noisy
    prefilter = partial(prefiltered, name=preset.prefilter)
    for estimate in iterates(noisy, paper_sigma, preset, prefilter, partial(advance, 0.0)):
        result = estimate
        advance(share)
    return result
