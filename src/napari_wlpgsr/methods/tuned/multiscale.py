"""The tuned presets' loop: a few passes at each scale, from coarse to fine.

Cropping an image's DCT shrinks it and leaves its noise white. An oversampled micrograph looks
like a sharp image at some such scale, and each scale's recipe follows what that scale holds.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.filters import gaussian_mean, tent_mean
from napari_wlpgsr.compute.memory import Floats
from napari_wlpgsr.gsr.passes import Shrinkage, estimate_groups, find_groups

from .recipe import Blend, Pass, Recipe, Schedule, between
from .rescue import rescue_spots

# Freeing one large block teaches glibc to keep freed memory. Until then it hands every temporary
# array back to the system, and an eighth of the time goes into page faults.
np.empty(30_000_000, np.uint8)

_SCALES = 4
_SMALLEST_SIDE = 16
# Sharpness is read in this band (Nyquist is 1). It grows with the logarithm of the signal's power
# there, in noise variances, from about the faint level up to the sharp one.
_DETAIL_BAND = (0.3, 0.6)
_FAINT, _SHARP = 0.1, 4.0
# Neighbouring planes begin to help at the first correlation, and are fully used at the second.
_UNRELATED, _STEADY = 0.05, 0.4
_RINGS = 16
_GST_ITERATIONS = 1
_LOW_FREQUENCY_BLUR = 1.5
_STRONG_DETAIL = 1.0  # In noise variances.


def denoise_white(
    noisy: Floats,
    schedule: Schedule,
    advance: Callable[[float], None],
    across: Schedule | None = None,
) -> Floats:
    """Denoise planes, rows and columns with white noise of unit variance.

    The more neighbouring planes agree, the further the recipes move towards those of `across`.
    `advance` is called often, with the share of the work done since the last call.
    """
    mean = np.float32(noisy.mean(dtype=np.float64))
    spectrum = _dct(noisy - mean)
    shapes = [noisy.shape]
    while len(shapes) < _SCALES and min(shapes[-1][1:]) >= 2 * _SMALLEST_SIDE:
        shapes.append(_halved(shapes[-1]))
    work = sum(map(math.prod, shapes))
    sharpnesses = [sharpness(_cropped(spectrum, shape)) for shape in shapes]
    known = _cropped(spectrum, _halved(shapes[-1]))
    for scale in reversed(range(len(shapes))):
        band = _cropped(spectrum, shapes[scale])
        image = _idct(band) if scale else noisy - mean
        estimate = coarse = _idct(_extended(known, shapes[scale]))
        recipe = schedule.at(sharpnesses[scale])
        if across is not None and len(noisy) > 1:
            recipe = between(recipe, across.at(sharpnesses[scale]), steadiness(band))
        passes = _at_scale(recipe, scale, sharpnesses)
        for number, settings in enumerate(passes):
            estimate = _one_pass(image, estimate, settings, number, partial(advance, 0.0))
            advance(image.size / len(passes) / work)
        if scale + 1 < len(shapes):
            estimate = _blended(estimate, coarse, recipe.blend)
        if scale:
            known = _dct(estimate)
    return np.stack(list(map(rescue_spots, image, estimate))) + mean


def sharpness(spectrum: Floats) -> float:
    """From 0 for an image whose finer frequencies hold only noise, to 1 where signal swamps it."""
    band = _detail_band(*spectrum.shape[-2:])
    power = np.square(spectrum[..., : band.shape[0], : band.shape[1]]) * band
    count = band.sum() * math.prod(spectrum.shape[:-2])
    signal = max(float(power.sum(dtype=np.float64)) / count - 1, 0.0) if count else 0.0
    return min(math.log1p(signal / _FAINT) / math.log1p(_SHARP / _FAINT), 1.0)


def steadiness(spectrum: Floats) -> float:
    """From 0 for unrelated planes, to 1 where each plane's signal is much like the next one's."""
    rings = (_frequencies(*spectrum.shape[-2:]) * _RINGS).astype(np.intp).ravel()
    counts = np.bincount(rings)
    power = np.bincount(rings, np.square(spectrum).mean(axis=0).ravel())
    shared = np.bincount(rings, (spectrum[1:] * spectrum[:-1]).mean(axis=0).ravel())
    # Each frequency counts by the error that it can leave, which is at most the noise.
    weights = counts / np.maximum(power, np.maximum(counts, 1))
    correlation = (weights * shared).sum() / max((weights * (power - counts)).sum(), 1.0)
    return float(np.clip((correlation - _UNRELATED) / (_STEADY - _UNRELATED), 0, 1))


def _frequencies(*sides: int) -> Floats:
    rows, columns = (np.arange(side, dtype=np.float32) / side for side in sides)
    return np.sqrt(rows[:, None] ** 2 + columns**2)


@lru_cache(32)
def _detail_band(rows: int, columns: int) -> NDArray[np.bool_]:
    """The corner of a spectrum that holds the band, as a mask."""
    low, high = _DETAIL_BAND
    frequency = _frequencies(rows, columns)[: math.ceil(high * rows), : math.ceil(high * columns)]
    return (frequency >= low) & (frequency < high)


def _at_scale(recipe: Recipe, scale: int, sharpnesses: list[float]) -> list[Pass]:
    finest, finer = sharpnesses[0], sharpnesses[scale - 1] if scale else 0.0
    # A coarse scale can afford a denser grid, and needs one unless the finest is half sharp.
    denser = round(scale * max(1 - 2 * finest, 0))
    return [
        each._replace(
            step=max(min(round(each.step), round(each.patch)) - denser, 2),
            radius=each.radius * (1 - each.narrowing * finest),
            depth=each.depth + scale * each.deepening,
        )
        for number, each in enumerate(recipe.passes)
        if number == 0 or finer <= each.needed_until
    ]


def _one_pass(
    noisy: Floats, estimate: Floats, settings: Pass, number: int, checkpoint: Callable[[], None]
) -> Floats:
    patch, step, radius = round(settings.patch), round(settings.step), round(settings.radius)
    depth = round(settings.depth)
    removed = noisy - estimate
    groups = find_groups(
        estimate + settings.mix * removed,
        patch=(depth, patch, patch),
        group_size=round(settings.group),
        step=(max(round(depth * settings.depth_step), 1), step, step),
        reach=(round(settings.depth_radius), radius, _filling_vectors(radius)),
        shift=number * 2 + number // 2,  # Each pass gets other reference patches.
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
    target = estimate + settings.feedback * removed if number else noisy
    del removed
    return estimate_groups(target, groups, shrinkage, taper=settings.taper, checkpoint=checkpoint)


def _filling_vectors(radius: int) -> int:
    """Rows are searched 16 places at a time, and a few more places are not worth 16."""
    return radius - (radius + 1) % 8 if radius > 7 and (radius + 1) % 8 <= 3 else radius


def _blended(fine: Floats, coarse: Floats, blend: Blend) -> Floats:
    """Keep the finer scale's extra detail where that detail is locally strong."""
    for plane, coarse_plane in zip(fine, coarse, strict=True):
        detail = plane - coarse_plane
        energy = tent_mean(detail**2, 2 * round(blend.window / 2) + 1)
        low = gaussian_mean(detail, _LOW_FREQUENCY_BLUR, 2.5, mirror=True)
        # Both shares vanish where detail is strong, so that no error grows with the signal.
        low *= blend.coarse / (1 + energy / _STRONG_DETAIL)
        dropped = (1 - blend.least) / (1 + energy / blend.doubt)
        plane[:] -= low + dropped * (detail - low)
    return fine


def _halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[0], (shape[1] + 1) // 2, (shape[2] + 1) // 2


def _cropped(spectrum: Floats, shape: tuple[int, ...]) -> Floats:
    return spectrum[:, : shape[1], : shape[2]]


def _extended(spectrum: Floats, shape: tuple[int, ...]) -> Floats:
    result = np.zeros(shape, np.float32)
    _cropped(result, spectrum.shape)[:] = spectrum
    return result


def _dct(image: Floats) -> Floats:
    return np.asarray(fft.dctn(image, axes=(1, 2), norm="ortho"), np.float32)


def _idct(spectrum: Floats) -> Floats:
    return np.asarray(fft.idctn(spectrum, axes=(1, 2), norm="ortho"), np.float32)
