"""The denoiser's one entrance: any preset, on one plane of white unit noise."""

from collections.abc import Callable
from functools import partial

from .kernels.memory import Floats
from .multiscale import denoise_white
from .presets import tuned_schedule
from .settings import PaperSettings, paper_row


def denoise_plane(
    noisy: Floats, preset: str | PaperSettings, paper_sigma: float, advance: Callable[[float], None]
) -> Floats:
    """Denoise, calling `advance` with each finished share of the work.

    `paper_sigma` is the noise level on the paper's 0-255 scale, which only its own preset uses.
    """
    if isinstance(preset, str):
        return denoise_white(noisy, tuned_schedule(preset), advance)
    # Imported here because SSIM takes a while to load, and most runs never need it.
    from .paper import iterates
    from .prefilter import prefiltered

    share = 1 / paper_row(preset, paper_sigma).iterations
    result = noisy
    for estimate in iterates(
        noisy, paper_sigma, preset, partial(prefiltered, name=preset.prefilter)
    ):
        result = estimate
        advance(share)
    return result
