"""The tuned presets' loop: a few passes at each scale, from coarse to fine.

Each scale's recipe follows what that scale holds, and its work goes only to the regions that hold
detail.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from napari_wlpgsr.compute.allocation import empty
from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_in_depth, gaussian_mean, tent_mean
from napari_wlpgsr.gsr.passes import Shrinkage, estimate_groups, find_groups
from napari_wlpgsr.spectral.dct import dct, inverse_dct

from .activity import activity, activity_in_depth
from .kernels import drop_weak_detail
from .passband import within_passband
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
from .scales import cropped, halved, plane_scales, sharpness, steadiness, volume_scales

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
# A dim volume's signal hides in the weakest components. So as its variance rises through these, in
# noise variances, the passes assume these shares of their sigma.
_DIM_TO_BRIGHT, _CAUTION = (0.16, 0.5, 2.5), (0.91, 0.96, 1.04)
_EVERY_REFERENCE = 1e9  # A cover that no pixel reaches.


def denoise_white(
    noisy: Floats,
    schedule: Schedule,
    advance: Callable[[float], None],
    across: Schedule | None = None,
    *,
    volume: bool = False,
    calm: bool = False,
    spectrum: Floats | None = None,
) -> Floats:
    """Denoise planes, rows and columns with white noise of unit variance.

    The more neighbouring planes agree, the further the recipes move towards those of `across`, and
    the economy is that of the nearer schedule. The planes of a `volume` shrink from scale to scale
    too. `advance` is called often, with the share of the work done since the last call.
    With `calm`, flat ground loses its ripples. `spectrum` is the DCT less the mean, if known.
    """
    mean = np.float32(noisy.mean(dtype=np.float64))
    centred = np.asarray(noisy - mean, np.float32)
    axes = 3 if volume else 2
    spectrum = dct(centred, axes) if spectrum is None else spectrum
    shapes = volume_scales(spectrum) if volume else plane_scales(noisy.shape)
    work = sum(map(math.prod, shapes))
    sharpnesses = [sharpness(cropped(spectrum, shape)) for shape in shapes]
    # A volume may have a scale that only adds planes. It seeks thin things, with flat patches.
    extra = int(len(shapes) > 1 and shapes[0][1:] == shapes[1][1:])
    caution = float(np.interp(centred.var() - 1, _DIM_TO_BRIGHT, _CAUTION)) if volume else 1.0
    known, detail = cropped(spectrum, halved(shapes[-1])), None
    for scale, shape in reversed(list(enumerate(shapes))):
        image = inverse_dct(cropped(spectrum, shape), shape[-axes:]) if scale else centred
        estimate = coarse = inverse_dct(known, shape[-axes:])
        recipe, steady = schedule.at(sharpnesses[scale]), 0.0
        if across is not None and len(noisy) > 1 and scale >= extra:
            steady = steadiness(dct(image) if volume else cropped(spectrum, shape))
            recipe = interpolate_recipes(recipe, across.at(sharpnesses[scale]), steady)
        if across is not None and (volume or steady > 0.5):
            economy = _economy_for(noisy.size, across, sharpnesses[0])
        else:
            economy = _economy_for(noisy[0].size, schedule, sharpnesses[0])
        active = None
        if scale < extra:
            active = activity_in_depth(image, coarse, shape[0] / shapes[1][0])
        elif detail is not None and scale - extra < len(economy.faintest):
            if len(detail) != len(image):
                detail = detail[np.arange(len(image)) * len(detail) // len(image)]
            active = activity(image, coarse, detail, economy.faintest[scale - extra])
        passes = []
        if active is None or active.max():
            passes = _at_scale(recipe, max(scale - extra, 0), sharpnesses[extra:])
        for number, settings in enumerate(passes):
            saving = economy.savings[number] if economy.savings else Saving()
            checkpoint = partial(advance, 0.0)
            settings = settings._replace(sigma=caution * settings.sigma)
            estimate = _one_pass(image, estimate, settings, number, saving, active, checkpoint)
            advance(image.size / len(passes) / work)
        if not passes:
            advance(image.size / work)
        elif scale + 1 < len(shapes):
            blend = scale_settings(recipe.blend, economy.blend)
            estimate = _blend_scales(estimate, coarse, blend, shapes[scale + 1])
        if scale:
            known, detail = dct(estimate, axes), estimate - coarse
    estimate = within_passband(centred, estimate) if volume else estimate
    return (without_ripples(estimate, sharpnesses[0]) if calm else estimate) + mean


def _economy_for(pixels: int, schedule: Schedule, finest_sharpness: float) -> Economy:
    economy = schedule.economy
    if economy is None:
        return Economy((), (), {})
    if pixels < _FEWEST_PIXELS_TO_THIN:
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
        demand = cover if active is None else active * cover
    groups = find_groups(
        estimate,
        patch=(depth, patch, patch),
        group_size=round(settings.group),
        step=(max(round(depth * settings.depth_step), 1), step, step),
        reach=(round(settings.depth_radius), radius, _filling_vectors(radius)),
        shift=number * 2 + number // 2,  # Each pass gets other reference patches.
        stride=saving.stride,
        demand=demand,
        towards=(noisy, settings.mix),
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
    return estimate_groups(
        estimate,
        groups,
        shrinkage,
        taper=settings.taper,
        towards=(noisy, settings.feedback if number else 1.0),
        active=active,
        checkpoint=checkpoint,
    )


def _filling_vectors(radius: int) -> int:
    """Rows are searched 16 places at a time, and a few more places are not worth 16."""
    return radius - (radius + 1) % 8 if radius > 7 and (radius + 1) % 8 <= 3 else radius


def _blend_scales(fine: Floats, coarse: Floats, blend: Blend, smaller: tuple[int, ...]) -> Floats:
    """Keep the finer scale's extra detail only where that detail is locally strong."""
    detail = fine - coarse
    energy = tent_mean(detail**2, 2 * round(blend.window / 2) + 1)
    low = gaussian_mean(detail, _LOW_FREQUENCY_BLUR, 2.5, mirror=True)
    if smaller[0] < len(fine):  # The coarser scale knows only the low frequencies in depth too.
        blur = _LOW_FREQUENCY_BLUR / 2 * len(fine) / smaller[0]
        low = gaussian_in_depth(low, blur, 4.0)
    blended = empty(*fine.shape)
    shares = blend.coarse, _STRONG_DETAIL, 1 - blend.least, blend.doubt
    drop_weak_detail(fine, detail, low, energy, np.array(shares, np.float32), blended)
    return blended
