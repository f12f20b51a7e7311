"""The tuned presets' loop: a few passes at each scale, from coarse to fine.

Each scale's recipe follows what that scale holds, and in a lone plane its work goes only to the
regions that hold detail.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_mean, tent_mean
from napari_wlpgsr.gsr.passes import Shrinkage, estimate_groups, find_groups
from napari_wlpgsr.spectral.dct import dct, inverse_dct

from .activity import activity
from .recipe import (
    Blend,
    Economy,
    Pass,
    Recipe,
    Saving,
    Schedule,
    interpolate_recipes,
    scale_settings,
)
from .ripples import without_ripples
from .scales import cropped, halved, scale_shapes, sharpness, steadiness

_GST_ITERATIONS = 1
_LOW_FREQUENCY_BLUR = 1.5
_STRONG_DETAIL = 1.0  # In noise variances.
# With fewer groups, a change of the input by rounding moves the result about twice as far. A
# small plane would save too little time to be worth that.
_FEWEST_PIXELS_TO_THIN = 2**15
# Beyond this sharpness, groups keep so many components that more of them must be averaged.
_VERY_SHARP, _COVER_SLOPE = 0.5, 4.5
# Below this sharpness, only strong coarse detail has any fine detail: up to this many times more.
_SMOOTH, _FAINTEST_IF_SMOOTH = 0.15, 3.0
_EVERY_REFERENCE = 1e9  # A cover that no pixel reaches.


def denoise_white(
    noisy: Floats,
    schedule: Schedule,
    advance: Callable[[float], None],
    across: Schedule | None = None,
    *,
    calm: bool = False,
) -> Floats:
    """Denoise planes, rows and columns with white noise of unit variance.

    The more neighbouring planes agree, the further the recipes move towards those of `across`.
    The schedule's economy applies to a lone plane only. `advance` is called often, with the share
    of the work done since the last call. With `calm`, flat ground loses its ripples.
    """
    mean = np.float32(noisy.mean(dtype=np.float64))
    centred = np.asarray(noisy - mean, np.float32)
    spectrum, shapes = dct(centred), scale_shapes(noisy.shape)
    work = sum(map(math.prod, shapes))
    sharpnesses = [sharpness(cropped(spectrum, shape)) for shape in shapes]
    economy = _economy_for(noisy, schedule, sharpnesses[0])
    known, detail = cropped(spectrum, halved(shapes[-1])), None
    for scale, shape in reversed(list(enumerate(shapes))):
        band = cropped(spectrum, shape)
        image = inverse_dct(band) if scale else centred
        estimate = coarse = inverse_dct(known, shape[1:])
        recipe = schedule.at(sharpnesses[scale])
        if across is not None and len(noisy) > 1:
            recipe = interpolate_recipes(recipe, across.at(sharpnesses[scale]), steadiness(band))
        active = None
        if detail is not None and scale < len(economy.faintest):
            active = activity(image, coarse, detail, economy.faintest[scale])
        passes = _at_scale(recipe, scale, sharpnesses) if active is None or active.max() else []
        for number, settings in enumerate(passes):
            saving = economy.savings[number] if economy.savings else Saving()
            checkpoint = partial(advance, 0.0)
            estimate = _one_pass(image, estimate, settings, number, saving, active, checkpoint)
            advance(image.size / len(passes) / work)
        if not passes:
            advance(image.size / work)
        elif scale + 1 < len(shapes):
            estimate = _blend_scales(estimate, coarse, scale_settings(recipe.blend, economy.blend))
        if scale:
            known, detail = dct(estimate), estimate - coarse
    return (without_ripples(estimate, sharpnesses[0]) if calm else estimate) + mean


def _economy_for(noisy: Floats, schedule: Schedule, finest_sharpness: float) -> Economy:
    economy = schedule.economy
    if economy is None or len(noisy) > 1:
        return Economy((), (), {})
    if noisy.size < _FEWEST_PIXELS_TO_THIN:
        savings = (saving._replace(cover=math.inf, wider=0) for saving in economy.savings)
    else:
        more = 1 + _COVER_SLOPE * max(finest_sharpness - _VERY_SHARP, 0)
        savings = (saving._replace(cover=saving.cover * more) for saving in economy.savings)
    higher = 1 + (_FAINTEST_IF_SMOOTH - 1) * max(1 - finest_sharpness / _SMOOTH, 0)
    return Economy(
        tuple(savings), tuple(higher * level for level in economy.faintest), economy.blend
    )


def _at_scale(recipe: Recipe, scale: int, sharpnesses: list[float]) -> list[Pass]:
    finest, finer = sharpnesses[0], sharpnesses[scale - 1] if scale else 0.0
    # A coarse scale can afford a denser grid, and needs one unless the finest is half sharp.
    denser = round(scale * max(1 - 2 * finest, 0))
    return [
        settings._replace(
            step=max(min(round(settings.step), round(settings.patch)) - denser, 2),
            radius=settings.radius * (1 - settings.narrowing * finest),
            depth=settings.depth + scale * settings.deepening,
        )
        for number, settings in enumerate(recipe.passes)
        if number == 0 or finer <= settings.needed_until
    ]


def _one_pass(
    noisy: Floats,
    estimate: Floats,
    settings: Pass,
    number: int,
    saving: Saving,
    active: Floats | None,
    checkpoint: Callable[[], None],
) -> Floats:
    settings = scale_settings(settings, saving.factors)
    patch, depth, radius = round(settings.patch), round(settings.depth), round(settings.radius)
    step, demand = round(settings.step) + saving.wider, None
    if active is not None or saving.cover < math.inf:
        cover = min(saving.cover, _EVERY_REFERENCE)
        demand = np.broadcast_to(cover, noisy.shape) if active is None else active * cover
    groups = find_groups(
        _towards(estimate, noisy, settings.mix),
        patch=(depth, patch, patch),
        group_size=round(settings.group),
        step=(max(round(depth * settings.depth_step), 1), step, step),
        reach=(round(settings.depth_radius), radius, _filling_vectors(radius)),
        shift=number * 2 + number // 2,  # Each pass gets other reference patches.
        stride=saving.stride,
        demand=demand,
        checkpoint=checkpoint,
    )
    shrinkage = Shrinkage(
        settings.sigma,
        settings.p,
        settings.c,
        settings.floor,
        settings.rank_weight,
        _GST_ITERATIONS,
    )
    # The first pass only matches on the coarser scale's estimate, which lacks all fine detail.
    # Later ones start from the iterative regularisation of Algorithm 2.
    target = _towards(estimate, noisy, settings.feedback) if number else noisy
    result = estimate_groups(target, groups, shrinkage, taper=settings.taper, checkpoint=checkpoint)
    return result if active is None else _towards(estimate, result, active)


def _towards(start: Floats, end: Floats, share: float | Floats) -> Floats:
    step = end - start  # The rest is in place, since every pass comes here three times.
    step *= share
    step += start
    return step


def _filling_vectors(radius: int) -> int:
    """Rows are searched 16 places at a time, and a few more places are not worth 16."""
    return radius - (radius + 1) % 8 if radius > 7 and (radius + 1) % 8 <= 3 else radius


def _blend_scales(fine: Floats, coarse: Floats, blend: Blend) -> Floats:
    """Keep the finer scale's extra detail only where that detail is locally strong."""
    detail = fine - coarse
    energy = tent_mean(detail**2, 2 * round(blend.window / 2) + 1)
    low = gaussian_mean(detail, _LOW_FREQUENCY_BLUR, 2.5, mirror=True)
    # Both shares vanish where detail is strong, so that no error grows with the signal.
    dropped = low * (blend.coarse * _STRONG_DETAIL / (_STRONG_DETAIL + energy))
    weak = (1 - blend.least) * blend.doubt / (blend.doubt + energy)
    return fine - dropped - weak * (detail - dropped)
