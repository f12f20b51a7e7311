"""Runs a tile again with added noise, for its standard error and its two half exposures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.noise.synthesis import unit_noise

from .contents import HALVES, RESULT, UNCERTAINTY, Results
from .plan import Plan
from .tile import denoise_stack
from .tiles import Region, as_stack, from_stack

_STEP = 0.35


def runs_for(contents: tuple[str, ...]) -> int:
    """How many times each tile is denoised."""
    return 1 + sum(content in (UNCERTAINTY, *HALVES) for content in contents)


def add_repeats(
    block: Any,
    denoised: NDArray[Any],
    region: Region,
    plan: Plan,
    contents: tuple[str, ...],
    advance: Advance,
) -> Results:
    """`denoised` as the result, with those of the contents that take another run."""
    values = {RESULT: denoised}
    if (repeats := runs_for(contents) - 1) == 0:
        return values
    layout, step = plan.layout, part_of(advance, 1 / repeats)
    noisy, result = (as_stack(a, layout, plan.across, denoised.dtype) for a in (block, denoised))
    models = [plan.models[c] for c in layout.pixel_channels([part.start for part in region])]
    rng = np.random.default_rng(170401429)
    sigma = np.nan_to_num([m.sigma_at(r) for m, r in zip(models, result, strict=True)])
    unit = np.array([unit_noise(model, noisy.shape[1:], rng) for model in models])
    for content, share in ((UNCERTAINTY, _STEP), (HALVES[0], 1), (HALVES[1], -1)):
        if content in contents:
            planes = (noisy + share * sigma * unit).astype(noisy.dtype)
            denoise_stack(planes, region, plan, step, 1 + share**2)
            if content == UNCERTAINTY:
                moved = (planes - result) / np.maximum(share * sigma, 1e-30)
                found = gaussian_mean(moved * (unit + moved), 4, 2.5, mirror=True)
                planes = sigma * np.sqrt(0.8 * found.clip(0) + 0.001)
            values[content] = from_stack(planes, block.shape, layout, plan.across)
    return values
