"""The paper's Algorithm 2: iterative regularisation with adaptive patch search (APS)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.gsr.passes import Groups, Shrinkage, estimate_groups, find_groups

from .settings import PaperSettings, paper_row

_GRID_STEP = 4
_SSIM_WINDOW = 11
# Keeps sigma_t positive when an iteration has removed exactly the assumed noise.
_LEAST_SIGMA = 1e-3


def iterates(
    noisy: Floats,
    sigma: float,
    settings: PaperSettings,
    prefilter: Callable[[Floats], Floats],
    checkpoint: Callable[[], None] = lambda: None,
) -> Iterator[Floats]:
    """Run Algorithm 2, and yield the estimate after each iteration.

    `noisy` is planes with noise of unit variance, which is `sigma` on the paper's 0-255 scale.
    Patches are flat, as in the paper, but are also sought in the planes on either side.
    """
    row = paper_row(settings, sigma)

    def match(guide: Floats) -> Groups:
        return find_groups(
            guide,
            patch=(1, row.patch_size, row.patch_size),
            group_size=row.group_size,
            step=(1, _GRID_STEP, _GRID_STEP),
            reach=(1, settings.search_radius, settings.search_radius),
            checkpoint=checkpoint,
        )

    theta = noisy.copy()
    for plane in theta if settings.aps else ():
        checkpoint()
        plane[:] = prefilter(plane)
    groups = match(theta)
    estimate, similarity = noisy, -math.inf
    for t in range(row.iterations):
        # Iterative regularisation.
        target = estimate + row.feedback * (noisy - estimate)
        stalled = True
        if settings.aps:
            by_plane = [_ssim(*pair, 255 / sigma) for pair in zip(target, theta, strict=True)]
            before, similarity = similarity, float(np.mean(by_plane))
            stalled = similarity - before < row.rho  # Equation 8.
        if t and stalled:
            groups = match(target)
        sigma_t = remaining_sigma(noisy, target, row.delta) if t else 1.0
        # For p < 1 the paper's weights assume its 0-255 scale.
        c = row.c * (sigma * sigma_t) ** (row.p - 1)
        shrinkage = Shrinkage(sigma_t, row.p, c, 1.0, 0.0, settings.gst_iterations)
        estimate = estimate_groups(target, groups, shrinkage, checkpoint=checkpoint)
        yield estimate


def remaining_sigma(noisy: Floats, target: Floats, delta: float) -> float:
    """Algorithm 2's sigma_t = delta * sqrt(|sigma^2 - mean((Y_t - Y)^2)|), with sigma = 1."""
    removed = float(np.mean(np.square(target - noisy), dtype=np.float64))
    return max(delta * math.sqrt(abs(1 - removed)), _LEAST_SIGMA)


def _ssim(image: Floats, theta: Floats, data_range: float) -> float:
    from skimage.metrics import structural_similarity

    margins = [(0, max(_SSIM_WINDOW - side, 0)) for side in image.shape]
    # SSIM depends on where black is; the darkest prefiltered pixel stands for it.
    pair = (
        np.pad(plane - np.float64(theta.min()), margins, "symmetric") for plane in (image, theta)
    )
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": data_range}
    return float(structural_similarity(*pair, **options))
