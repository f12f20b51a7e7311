"""The stages around long groups: one channel as a mean image, and what changes around it.

A variance-stabilising transform would bias the amplitudes of events. So frames are normalised
linearly instead, by the noise of their mean image.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.long_groups.activity import BlockActivity
from napari_wlpgsr.methods.long_groups.blocks import denoise_changes
from napari_wlpgsr.methods.long_groups.courses import denoise_courses
from napari_wlpgsr.methods.long_groups.subspace import orthonormal
from napari_wlpgsr.methods.tuned.method import TunedMethod
from napari_wlpgsr.noise.model import NoiseModel, scaled_model
from napari_wlpgsr.noise.temporal import Channel, measure_frame_noise
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.pipeline.stages import run_stages
from napari_wlpgsr.preprocess.motion import Canvas
from napari_wlpgsr.spectral.tables import mean_power

# The mean is denoised again for places that this many times fewer frames cover, so many times.
_COVER_STEP, _COVER_LEVELS = 6.0, 2
# A photomultiplier's pulses vary in height, which makes its noise this much more skewed.
_PULSE_SKEW = 1.5
_FEWEST_PIXELS = 50
# Maps are many and simple, and slower passes gain next to nothing on them.
_PRESET_FOR_MAPS = {"fast": "fast", "balanced": "fast", "best": "balanced"}


class LongEstimate(NamedTuple):
    """The frames, where the input's were, and what was learnt on the way."""

    frames: NDArray[Any]
    activity: BlockActivity
    model: NoiseModel
    """The noise as the differences between frames showed it."""


def estimate_long(
    channel: Channel, canvas: Canvas, strength: float, preset: str, advance: Advance
) -> LongEstimate:
    """Denoise with groups that span all frames. Every step from the noise and back is linear."""
    aligned, origin, unit = _align_frames(channel, canvas)
    holes = np.isnan(aligned)
    sums, cover = aligned.sum(0, np.float64, where=~holes), (~holes).sum(0, np.float32)
    relative = (sums / np.maximum(cover, 1)).astype(np.float32)
    mean = origin + unit * relative.astype(np.float64)
    noise = measure_frame_noise(aligned, mean, cover, channel, unit)
    model = scaled_model(channel.model, noise.level * float(channel.gains.mean()))
    still = _denoise_image(
        mean, cover, scaled_model(model, 1 / float(cover.max())), strength, "fast", advance
    )
    # Under its true level, all the noise would pass for components. So a lower strength acts on
    # the mean, and puts part of the residual back.
    margin, returned = max(strength, 1.0), max(1 - strength, 0.0) ** 2
    sigmas = margin * noise.pixel_sigmas
    terms = _whole_frame_terms((still - origin) / unit, (cover > 0) / sigmas, canvas)
    courses = _standardise(aligned, relative, sigmas, noise.frame_factors, terms, channel, canvas)
    advance(0.2)
    step = unit * noise.pixel_sigmas.astype(np.float64)
    skewness = (model.sigma_at(still + step) / step) ** 2 - (model.sigma_at(still) / step) ** 2
    for_maps, spectrum = _PRESET_FOR_MAPS[preset], channel.spectrum
    skewness *= _PULSE_SKEW * spectrum[0, 0] ** 0.5
    values, baseline, power, activity = denoise_changes(
        aligned, spectrum, skewness.clip(0, 10), for_maps, part_of(advance, 0.8)
    )
    del aligned, holes
    # Without the trace that passing events leave in it, the mean is simpler, and denoises better.
    if model.estimated:
        level = mean_power(power.astype(np.float64))
        model = dataclasses.replace(scaled_model(model, level), spectrum=(power / level).tolist())
    resting = margin * step * baseline
    still = _denoise_mean(mean + resting, cover, model, strength, preset, advance) - resting
    frames = np.empty(channel.frames.shape, channel.frames.dtype)
    still, step = still.astype(frames.dtype), (margin * step).astype(frames.dtype)
    for t, place in enumerate(canvas.places()):
        change = (values[t] + np.tensordot(courses[t], terms, 1)) * noise.frame_factors[t]
        frames[t] = still[place] + change[place] * step[place]
        if returned:
            frames[t] += returned * np.where(channel.missing[t], 0, channel.frames[t] - frames[t])
    return LongEstimate(frames, activity._replace(centres=activity.centres - canvas.middle), model)


def _align_frames(channel: Channel, canvas: Canvas) -> tuple[Floats, float, float]:
    """The frames on the canvas, with NaN for no data, less an origin and in a unit.

    Both are typical of the data, so that float32 is enough at any scale.
    """
    some = channel.some_values()
    origin, unit = float(channel.frames.dtype.type(some.mean())), float(some.std()) or 1.0
    aligned = np.full((len(channel.frames), *canvas.shape), np.nan, np.float32)
    for t, place in enumerate(canvas.places()):
        np.divide(
            channel.frames[t] - origin, unit, out=aligned[t][place], where=~channel.missing[t]
        )
    return aligned, origin, unit


def _denoise_mean(
    mean: Doubles, cover: Floats, model: NoiseModel, strength: float, preset: str, advance: Advance
) -> Doubles:
    """The rim of the canvas is covered by fewer frames, and so is denoised again, harder."""
    most = float(cover.max())
    thinness = np.log(most / np.maximum(cover, 1)) / np.log(_COVER_STEP) * (cover > 0)
    still = _denoise_image(mean, cover, scaled_model(model, 1 / most), strength, preset, advance)
    for level in range(min(math.ceil(thinness.max() - 0.25), _COVER_LEVELS)):
        noisier = scaled_model(model, _COVER_STEP ** (level + 1) / most)
        thinner = _denoise_image(mean, cover, noisier, strength, "fast", advance)
        still += np.clip(thinness - level, 0, 1) * (thinner - still)
    return still


def _denoise_image(
    mean: Doubles, cover: Floats, model: NoiseModel, strength: float, preset: str, advance: Advance
) -> Doubles:
    planes = np.where(cover > 0, mean, np.nan).reshape(1, -1, *mean.shape[-2:])
    tile = Tile(planes, [0], [model], np.ones(planes.shape[:2]), strength)
    run_stages(tile, TunedMethod(preset, volume=mean.ndim > 2), part_of(advance, 0.0))
    return np.where(cover > 0, planes.reshape(mean.shape), mean)


def _whole_frame_terms(still: Doubles, weights: Floats, canvas: Canvas) -> Floats:
    """Images for what changes everywhere at once: offset, brightness, and motion within a pixel.

    They are orthonormal on the part of the canvas that all frames share.
    """
    slopes = np.gradient(still)
    bends = (bend for axis, slope in enumerate(slopes) for bend in np.gradient(slope)[axis:])
    images = [np.ones_like(still), still, *slopes, *bends]
    terms = np.array(images) * weights
    # A term that lies in a few pixels would follow their single photons.
    squares = np.square(terms[:, *canvas.shared]).reshape(len(terms), -1)
    pixels = squares.sum(axis=1) ** 2 / np.maximum(np.square(squares).sum(axis=1), 1e-300)
    terms = terms[pixels >= min(_FEWEST_PIXELS, pixels[0])]
    shared = terms[:, *canvas.shared].reshape(len(terms), -1).T
    basis = orthonormal(shared, 1e-3)
    return np.tensordot(np.linalg.lstsq(shared, basis)[0].T, terms, 1).astype(np.float32)


def _standardise(
    aligned: Floats,
    mean: Floats,
    sigmas: Floats,
    factors: Floats,
    terms: Floats,
    channel: Channel,
    canvas: Canvas,
) -> Floats:
    """Leave in place what the mean and the terms do not explain: unit noise, and 0 for no data.

    It returns the terms' time courses.
    """
    shared = terms[:, *canvas.shared].reshape(len(terms), -1)
    courses = np.empty((len(aligned), len(terms)), np.float32)
    for t, plane in enumerate(aligned):
        plane -= mean
        plane /= sigmas * factors[t]
        inside = plane[canvas.shared].ravel()
        courses[t] = shared @ np.where(inside == inside, inside, 0)
    coarse_noise = np.float32(channel.spectrum[0, 0] ** 0.5)
    courses = denoise_courses(courses / coarse_noise) * coarse_noise
    for plane, course in zip(aligned, courses, strict=True):
        plane -= np.tensordot(course, terms, 1)
        plane[np.isnan(plane)] = 0
    return courses
