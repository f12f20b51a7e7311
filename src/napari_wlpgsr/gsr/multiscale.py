"""The tuned presets' loop: a few passes at each scale, from coarse to fine.

Cropping an image's DCT shrinks it and leaves its noise white. An oversampled micrograph looks
like a sharp image at some such scale, and each scale's recipe follows what that scale holds.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from .kernels.memory import Floats
from .passes import Shrinkage, estimate_groups, find_groups
from .recipe import Blend, Pass, Schedule
from .rescue import rescue_spots

_SCALES = 4
_SMALLEST_SIDE = 16
# Sharpness is read in this band (Nyquist is 1). It grows with the logarithm of the signal's power
# there, in noise variances, from about the faint level up to the sharp one.
_DETAIL_BAND = (0.3, 0.6)
_FAINT, _SHARP = 0.1, 4.0
_GST_ITERATIONS = 2
_LOW_FREQUENCY_BLUR = 1.5
_STRONG_DETAIL = 1.0  # In noise variances.


def denoise_white(noisy: Floats, schedule: Schedule, advance: Callable[[float], None]) -> Floats:
    """Denoise one plane with white noise of unit variance.

    `advance` is called after each pass with the share of the work that it was.
    """
    mean = np.float32(noisy.mean(dtype=np.float64))
    spectrum = _dct(noisy - mean)
    shapes = [noisy.shape]
    while len(shapes) < _SCALES and min(shapes[-1]) >= 2 * _SMALLEST_SIDE:
        shapes.append(_halved(shapes[-1]))
    work = sum(map(math.prod, shapes)) * len(schedule.smooth.passes)
    known = _fitted(spectrum, _halved(shapes[-1]))
    for depth in reversed(range(len(shapes))):
        band = _fitted(spectrum, shapes[depth])
        image, coarse = _idct(band), _idct(_fitted(known, shapes[depth]))
        recipe = schedule.at(sharpness(band))
        estimate = coarse
        for number, settings in enumerate(recipe.passes):
            estimate = _one_pass(image, estimate, settings, depth, number)
            advance(image.size / work)
        if depth + 1 < len(shapes):
            estimate = _blended(estimate, coarse, recipe.blend)
        if depth:
            known = _dct(estimate)
    return rescue_spots(image, estimate) + mean


def sharpness(spectrum: Floats) -> float:
    """From 0 for an image whose finer frequencies hold only noise, to 1 where signal swamps it."""
    rows, columns = (np.arange(side, dtype=np.float32) / side for side in spectrum.shape)
    squared_frequency = rows[:, None] ** 2 + columns**2
    band = (squared_frequency >= _DETAIL_BAND[0] ** 2) & (squared_frequency < _DETAIL_BAND[1] ** 2)
    signal = max(float(np.square(spectrum[band]).mean()) - 1, 0.0) if band.any() else 0.0
    return min(math.log1p(signal / _FAINT) / math.log1p(_SHARP / _FAINT), 1.0)


def _one_pass(noisy: Floats, estimate: Floats, settings: Pass, depth: int, number: int) -> Floats:
    patch, radius = round(settings.patch), round(settings.radius)
    # Coarse scales are small, and can afford a denser grid.
    step = max(min(round(settings.step), patch) - depth, 2)
    removed = noisy - estimate
    groups = find_groups(
        (estimate + settings.mix * removed)[None],
        patch=(1, patch, patch),
        group_size=round(settings.group),
        step=(1, step, step),
        reach=(0, radius, radius),
        shift=number * 2 + number // 2,  # Each pass gets other reference patches.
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
    target = (estimate + settings.feedback * removed if number else noisy)[None]
    return estimate_groups(target, groups, shrinkage, taper=settings.taper).reshape(noisy.shape)


def _blended(fine: Floats, coarse: Floats, blend: Blend) -> Floats:
    """Keep the finer scale's extra detail where that detail is locally strong."""
    detail = fine - coarse
    box = 2 * round(blend.window / 2) + 1
    energy = ndimage.uniform_filter(ndimage.uniform_filter(detail**2, box), box).clip(0)
    low = ndimage.gaussian_filter(detail, _LOW_FREQUENCY_BLUR, truncate=2.5)
    # Both shares vanish where detail is strong, so that no error grows with the signal.
    low *= blend.coarse / (1 + energy / _STRONG_DETAIL)
    dropped = (1 - blend.least) / (1 + energy / blend.doubt)
    result: Floats = fine - low - dropped * (detail - low)
    return result


def _halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple((side + 1) // 2 for side in shape)


def _fitted(spectrum: Floats, shape: tuple[int, ...]) -> Floats:
    """Crop a spectrum to `shape`, or fill it up with zeros."""
    result = np.zeros(shape, np.float32)
    shared = tuple(slice(side) for side in np.minimum(shape, spectrum.shape))
    result[shared] = spectrum[shared]
    return result


def _dct(image: Floats) -> Floats:
    return np.asarray(fft.dctn(image, norm="ortho"), np.float32)


def _idct(spectrum: Floats) -> Floats:
    return np.asarray(fft.idctn(spectrum, norm="ortho"), np.float32)
