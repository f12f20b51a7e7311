"""What changes in a recording: each block's few components, denoised in space and in time.

It is a local low-rank approximation, as in penalised matrix decomposition. It assumes sources that
stay in their place. One that moves needs a component for each place, and is blurred.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.allocation import zeros
from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.methods.tuned.recipe import Schedule
from napari_wlpgsr.spectral.dct import dct_filter
from napari_wlpgsr.spectral.tables import resampled

from .activity import BlockActivity, Place
from .block_noise import block_sigma, measure_block_noise
from .courses import denoise_courses, varimax
from .maps import denoise_maps
from .subspace import lower_frequencies, orthonormal, time_courses

# Blocks have this side, in pixels, and lie at most this far apart.
_SIDE, _STEP = 32, 18
# A denoised map that is shorter than this, in sigmas, holds no source.
_FAINTEST_MAP = 3.0
# Activity is averaged over so many frames, and counts what is left in so many frequencies a side.
_ACTIVITY_FRAMES, _ACTIVITY_BAND = 16, 5


class Changes(NamedTuple):
    """The estimate of what changes."""

    values: Floats
    baseline: Floats
    """What `values` is while every source rests."""
    noise_power: Floats
    """By frequency, as it was measured."""
    activity: BlockActivity


class _Group(NamedTuple):
    """One block in every frame, as its components."""

    place: Place
    sigma: float
    courses: Floats  # Orthonormal columns.
    maps: Floats  # Their noise is white, with a variance of 1 + slope * value.
    slopes: Floats
    left_out: Floats


def denoise_changes(
    changes: Floats, spectrum: Doubles, skewness: Doubles, schedule: Schedule, advance: Advance
) -> Changes:
    """Denoise frames less their mean, whose noise has about unit variance and this spectrum."""
    plane = changes.shape[1:]
    places = list(itertools.product(_overlapping_spans(plane[0]), _overlapping_spans(plane[1])))
    shape = min(_SIDE, plane[0]), min(_SIDE, plane[1])
    noise = measure_block_noise(changes, places, resampled(spectrum, shape))
    amplitudes, groups = np.sqrt(noise.spectrum), []
    for place in places:
        groups.append(_analyse_block(changes, place, amplitudes, float(skewness[place].mean())))
        advance(0.45 / len(places))
    maps = denoise_maps(
        np.concatenate([group.maps for group in groups]),
        np.concatenate([group.slopes for group in groups]),
        schedule,
        part_of(advance, 0.3),
    )
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in shape)).astype(np.float32)
    total, baseline, weight = zeros(*changes.shape), zeros(*plane), zeros(*plane)
    for place in places:
        weight[place] += window
    activities = _running_mean(np.array([group.left_out for group in groups])).clip(0)
    ends = np.cumsum([len(group.maps) for group in groups])
    for group, clean, activity in zip(groups, np.split(maps, ends[:-1]), activities, strict=True):
        courses, shapes = _refit_block(changes, group, clean, amplitudes)
        if courses.size:
            shapes = (shapes * (window / weight[group.place])).reshape(len(shapes), -1)
            total[:, *group.place] += (courses @ shapes).reshape(-1, *shape)
            baseline[group.place] += (np.median(courses, axis=0) @ shapes).reshape(shape)
            activity += _running_mean(np.sum(np.square(courses) / (np.square(courses) + 1), axis=1))
        advance(0.25 / len(places))
    centres = np.array([[part.start + _SIDE / 2 for part in place] for place in places], np.float32)
    power = noise.spectrum * np.float32(np.median([group.sigma for group in groups]) ** 2)
    return Changes(total, baseline, power, BlockActivity(centres, activities, noise.fine_pattern))


def _running_mean(values: Floats) -> Floats:
    return ndimage.uniform_filter1d(values, _ACTIVITY_FRAMES, mode="mirror")


def _overlapping_spans(length: int) -> list[slice]:
    last = max(length - _SIDE, 0)
    starts = np.linspace(0, last, math.ceil(last / _STEP) + 1).round().astype(int).tolist()
    return [slice(start, start + _SIDE) for start in starts]


def _analyse_block(changes: Floats, place: Place, amplitudes: Floats, skewness: float) -> _Group:
    block = np.ascontiguousarray(changes[:, *place])
    spectra = lower_frequencies(block)
    spectra /= amplitudes[: spectra.shape[1], : spectra.shape[2]]
    sigma = block_sigma(spectra)
    spectra /= sigma
    courses = time_courses(spectra, skewness)
    maps = (courses.T @ block.reshape(len(block), -1)).reshape(-1, *amplitudes.shape)
    band = spectra[:, :_ACTIVITY_BAND, :_ACTIVITY_BAND].reshape(len(block), -1)
    left_out = np.sum(np.square(band - courses @ (courses.T @ band)) - 1, axis=1)
    slopes = skewness * np.sum(courses * np.square(courses), axis=0)
    return _Group(
        place, sigma, courses, dct_filter(maps, 1 / (sigma * amplitudes)), slopes, left_out
    )


def _refit_block(
    changes: Floats, group: _Group, maps: Floats, amplitudes: Floats
) -> tuple[Floats, Floats]:
    """Courses and maps. The clean maps find each frame's amplitudes better than the noisy did."""
    rows, amplitudes = (
        maps.reshape(len(maps), amplitudes.size),
        np.float32(group.sigma) * amplitudes,
    )
    basis = orthonormal(rows.T, _FAINTEST_MAP).T
    if not basis.size:
        return group.courses[:, :0], maps[:0]
    filters = dct_filter(basis.reshape(-1, *amplitudes.shape), 1 / amplitudes)
    block = changes[:, *group.place].reshape(len(changes), -1)
    noisy = block @ filters.reshape(len(basis), -1).T
    turn = varimax(noisy)
    noisy, basis = noisy @ turn, turn.T @ basis
    # Starting afresh suits sources that lie apart, and starting from the first courses suits
    # those that overlap. Their mean beats both.
    guess = group.courses @ (rows @ basis.T)
    afresh, correction = np.hsplit(denoise_courses(np.hstack([noisy, noisy - guess])), 2)
    shapes = dct_filter(basis.reshape(-1, *amplitudes.shape), amplitudes)
    return (afresh + guess + correction) / 2, shapes
