"""What changes in a recording: each block's few components, denoised in space and in time.

It is a local low-rank approximation, as in penalised matrix decomposition. It assumes sources that
stay in their place. One that moves needs a component for each place, and is blurred.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.allocation import zeros
from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.spectral.dct import dct_filter
from napari_wlpgsr.spectral.tables import resampled

from .activity import BlockActivity, Place
from .block_noise import block_sigma, measure_block_noise
from .courses import denoise_courses, varimax
from .maps import denoise_maps
from .subspace import lower_frequencies, orthonormal, time_courses

# Blocks have these sides, in slices, rows and columns, and lie at most this far apart.
_SIDES, _STEPS = (16, 32, 32), (12, 18, 18)
_VALUES_AT_ONCE = 2**23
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
    changes: Floats, spectrum: Doubles, skewness: Doubles, preset: str, advance: Advance
) -> Changes:
    """Denoise frames less their mean, whose noise has about unit variance and this spectrum."""
    frame = changes.shape[1:]
    places = list(
        itertools.product(*map(_spans, frame, _SIDES[-len(frame) :], _STEPS[-len(frame) :]))
    )
    shape = changes[0][places[0]].shape
    noise = measure_block_noise(changes, places, resampled(spectrum, shape[-2:]))
    amplitudes, sigmas, activities = np.sqrt(noise.spectrum), [], []
    window = np.asarray(math.prod(np.ix_(*(np.hanning(n + 2)[1:-1] for n in shape))), np.float32)
    total, baseline, weight = zeros(*changes.shape), zeros(*frame), zeros(*frame)
    for place in places:
        weight[place] += window
    groups = _analysed(changes, places, amplitudes, skewness, part_of(advance, 0.45))
    for group, clean in _with_clean_maps(groups, preset, part_of(advance, 0.3 / len(places))):
        courses, shapes = _refit_block(changes, group, clean, amplitudes)
        activity = _running_mean(group.left_out).clip(0)
        if courses.size:
            shapes = (shapes * (window / weight[group.place])).reshape(len(shapes), -1)
            total[:, *group.place] += (courses @ shapes).reshape(-1, *shape)
            baseline[group.place] += (np.median(courses, axis=0) @ shapes).reshape(shape)
            activity += _running_mean(np.sum(np.square(courses) / (np.square(courses) + 1), axis=1))
        sigmas.append(group.sigma)
        activities.append(activity)
        advance(0.25 / len(places))
    centres = np.array([[(p.start + p.stop) / 2 for p in place] for place in places], np.float32)
    power = noise.spectrum * np.float32(np.median(sigmas) ** 2)
    found = BlockActivity(centres, np.array(activities), noise.fine_pattern)
    return Changes(total, baseline, power, found)


def _analysed(
    changes: Floats, places: list[Place], amplitudes: Floats, skewness: Doubles, advance: Advance
) -> Iterator[list[_Group]]:
    """The blocks' groups, in batches whose maps take a bounded memory."""
    batch, values = [], 0
    for place in places:
        batch.append(_analyse_block(changes, place, amplitudes, float(skewness[place].mean())))
        advance(1 / len(places))
        if (values := values + batch[-1].maps.size) > _VALUES_AT_ONCE or place is places[-1]:
            yield batch
            batch, values = [], 0


def _with_clean_maps(
    batches: Iterator[list[_Group]], preset: str, advance: Advance
) -> Iterator[tuple[_Group, Floats]]:
    """Each group with its maps denoised. `advance` counts groups."""
    for groups in batches:
        maps = np.concatenate([group.maps for group in groups])
        slopes = np.concatenate([group.slopes for group in groups])
        clean = denoise_maps(maps, slopes, preset, part_of(advance, len(groups)))
        ends = np.cumsum([len(group.maps) for group in groups])
        yield from zip(groups, np.split(clean, ends[:-1]), strict=True)


def _running_mean(values: Floats) -> Floats:
    return ndimage.uniform_filter1d(values, _ACTIVITY_FRAMES, mode="mirror")


def _spans(length: int, side: int, step: int) -> list[slice]:
    last = max(length - side, 0)
    starts = np.linspace(0, last, math.ceil(last / step) + 1).round().astype(int).tolist()
    return [slice(start, start + side) for start in starts]


def _analyse_block(changes: Floats, place: Place, amplitudes: Floats, skewness: float) -> _Group:
    block = np.ascontiguousarray(changes[:, *place])
    spectra = lower_frequencies(block)
    spectra /= amplitudes[: spectra.shape[2], : spectra.shape[3]]
    sigma = block_sigma(spectra)
    spectra /= sigma
    courses = time_courses(spectra, skewness)
    maps = (courses.T @ block.reshape(len(block), -1)).reshape(-1, *block.shape[1:])
    band = spectra[:, 0, :_ACTIVITY_BAND, :_ACTIVITY_BAND].reshape(len(block), -1)
    left_out = np.sum(np.square(band - courses @ (courses.T @ band)) - 1, axis=1)
    slopes = skewness * np.sum(courses * np.square(courses), axis=0)
    return _Group(
        place, sigma, courses, dct_filter(maps, 1 / (sigma * amplitudes)), slopes, left_out
    )


def _refit_block(
    changes: Floats, group: _Group, maps: Floats, amplitudes: Floats
) -> tuple[Floats, Floats]:
    """Courses and maps. The clean maps find each frame's amplitudes better than the noisy did."""
    shape, amplitudes = maps.shape[1:], np.float32(group.sigma) * amplitudes
    rows = maps.reshape(len(maps), math.prod(shape))
    basis = orthonormal(rows.T, _FAINTEST_MAP).T
    if not basis.size:
        return group.courses[:, :0], maps[:0]
    filters = dct_filter(basis.reshape(-1, *shape), 1 / amplitudes)
    block = changes[:, *group.place].reshape(len(changes), -1)
    noisy = block @ filters.reshape(len(basis), -1).T
    turn = varimax(noisy)
    noisy, basis = noisy @ turn, turn.T @ basis
    # Starting afresh suits sources that lie apart, and starting from the first courses suits
    # those that overlap. Their mean beats both.
    guess = group.courses @ (rows @ basis.T)
    afresh, correction = np.hsplit(denoise_courses(np.hstack([noisy, noisy - guess])), 2)
    shapes = dct_filter(basis.reshape(-1, *shape), amplitudes)
    return (afresh + guess + correction) / 2, shapes
