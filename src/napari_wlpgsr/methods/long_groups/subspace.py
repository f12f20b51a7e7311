"""Finds the time courses that one block holds beyond its noise.

They are the principal components past the Marchenko-Pastur edge, and the events that a matched
filter finds. It assumes white noise of known variance. If that is understated, noise passes.
"""

import functools
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.spectral.dct import dct_basis

from .courses import denoise_courses, varimax

# Broad, faint sources stand out only among few frequencies, so these shares of them go first.
_BANDS = (8, 4, 2)
# In units of the scatter of noise's largest singular value (Tracy-Widom).
_MARGIN, _STRONG_MARGIN = 2.5, 25.0
# The largest pulse among a block's photons, in sigmas for each unit of skewness.
_LARGEST_PHOTON = 8.0
_MOST_COURSES = 64
# Events are sought as spots of these sigmas, lasting these numbers of frames.
_SPOT_SIZES = (1.3, 2.2, 4.0)
_SPOT_DEPTHS = (0.5, 1.3, 3.0)  # In a volume, in slices.
_DURATIONS = (1, 2, 4, 8, 16, 32, 64, 128)
_SIGNIFICANT = 5.6
_MOST_EVENTS = 40


class Spots(NamedTuple):
    """Gaussian spots all over a block, in its lower frequencies, each of unit length."""

    shapes: Floats  # One in each column.
    profiles: Floats  # In depth, one in each row. Each shape goes with each profile.
    peakedness: Floats  # How much of a pixel's skewness each keeps.


@functools.lru_cache(8)
def cosines(side: int) -> Floats:
    """The lower half of the DCT's basis, a frequency in each row."""
    return dct_basis(side)[: -(-side // 2)].astype(np.float32)


def lower_frequencies(block: Floats) -> Floats:
    """Each frame's DCT, by depth, row and column: up to half of Nyquist in the plane.

    Depth keeps all its frequencies, since slices may lie far apart. A plane has one.
    """
    frames, (rows, columns) = len(block), block.shape[-2:]
    along = block.reshape(-1, columns) @ cosines(columns).T
    planes = cosines(rows) @ along.reshape(frames, -1, rows, along.shape[1])
    if (slices := planes.shape[1]) == 1:
        return planes
    return (_depth_cosines(slices) @ planes.reshape(frames, slices, -1)).reshape(planes.shape)


@functools.lru_cache(8)
def _depth_cosines(slices: int) -> Floats:
    return dct_basis(slices).astype(np.float32)


def time_courses(spectra: Floats, skewness: float) -> Floats:
    """Sparse, orthonormal columns, from a block's lower frequencies with white unit noise.

    `skewness` is that of a pixel's noise, which for shot noise is 1 / sqrt(photons).
    """
    frames, slices, rows, columns = spectra.shape
    data, none = spectra.reshape(frames, slices, -1), np.zeros((frames, 0), np.float32)
    # Principal components would blend rare events with each other, so the weak ones come last.
    strong = _components(spectra, none, _STRONG_MARGIN, skewness, _BANDS[:2])
    events = _events(data, strong, _spots(slices, 2 * rows, 2 * columns), skewness)
    courses = orthonormal(np.hstack([strong, events]), 0.1)
    weak = _components(spectra, courses, _MARGIN, skewness, _BANDS)
    courses = orthonormal(np.hstack([courses, weak]), 0.1)
    return courses @ varimax(courses)


def _components(
    spectra: Floats, known: Floats, margin: float, skewness: float, bands: tuple[int, ...]
) -> Floats:
    """The denoised courses of the principal components that `known` does not explain."""
    frames, courses = len(spectra), known
    for band in bands:
        part = spectra[:, *(slice(-(-2 * side // band)) for side in spectra.shape[1:])]
        photon = (_LARGEST_PHOTON * skewness / band) ** 2 * part.shape[1] / spectra.shape[1]
        above = _above_noise(part.reshape(frames, -1), courses, margin, photon)
        courses = np.hstack([courses, above])
    found = courses[:, known.shape[1] : _MOST_COURSES]
    if not found.size:
        return found
    # Each course has taken in the noise of every frame, also where its source is silent.
    data = spectra.reshape(frames, -1)
    noisy = data @ np.linalg.qr(data.T @ found)[0]
    noisy -= known @ (known.T @ noisy)
    return orthonormal(denoise_courses(noisy @ varimax(noisy)), 1.0)


def orthonormal(columns: Floats, least: float) -> Floats:
    """A basis of the directions in which the columns reach further than `least`."""
    powers, directions = np.linalg.eigh(columns.T.astype(np.float64) @ columns)
    kept = powers > max(least**2, 1e-11 * powers.max(initial=0))
    return np.asarray(columns @ (directions[:, kept] / np.sqrt(powers[kept])), np.float32)


def _above_noise(data: Floats, known: Floats, margin: float, photon: float) -> Floats:
    """The singular vectors past the Marchenko-Pastur edge, apart from those already known."""
    data = data - known @ (known.T @ data)
    sides = np.sqrt([max(len(data) - known.shape[1], 1), data.shape[1]])
    edge = (sides.sum() + margin / 2 * np.sum(1 / sides) ** (1 / 3)) ** 2
    if photon > sides.prod():  # Then the largest photon of all would pass the edge by itself.
        edge = max(edge, np.prod(photon + sides**2) / photon)
    tall = len(data) > data.shape[1]
    gram = data.T @ data if tall else data @ data.T
    try:  # Most blocks hold nothing more, and this tells so at a twentieth of the cost.
        np.linalg.cholesky(np.float32(edge) * np.eye(len(gram), dtype=np.float32) - gram)
    except np.linalg.LinAlgError:
        powers, vectors = np.linalg.eigh(gram)
        powers, vectors = powers[powers > edge][::-1], vectors[:, powers > edge][:, ::-1]
        return data @ vectors / np.sqrt(powers) if tall else vectors
    return known[:, :0]


@functools.lru_cache(8)
def _spots(slices: int, rows: int, columns: int) -> Spots:
    shapes, peakedness = [], []
    for size in _SPOT_SIZES:
        down, along = _bells(rows, size), _bells(columns, size)
        shapes.append(np.kron(cosines(rows) @ down, cosines(columns) @ along))
        peakedness.append(np.kron(np.sum(down**3, axis=0), np.sum(along**3, axis=0)))
    joined = np.hstack(shapes).astype(np.float32)
    deep = np.hstack([_bells(slices, size) for size in _SPOT_DEPTHS if size < slices])
    return Spots(
        joined / np.linalg.norm(joined, axis=0),
        (_depth_cosines(slices) @ deep).T.astype(np.float32),
        np.kron(np.sum(deep**3, axis=0), np.hstack(peakedness)).astype(np.float32),
    )


def _bells(side: int, size: float) -> Doubles:
    """Gaussians of unit length all along an axis, one in each column."""
    centres = np.linspace(0, side - 1, min(round(side / (1.4 * size)) + 1, side))
    bells = np.exp(-0.5 * ((np.arange(side)[:, None] - centres) / size) ** 2)
    return np.asarray(bells / np.linalg.norm(bells, axis=0))


def _events(data: Floats, courses: Floats, spots: Spots, skewness: float) -> Floats:
    """A course for each event that the others miss: it is too rare to pass the edge."""
    responses = data.reshape(-1, data.shape[2]) @ spots.shapes
    if (slices := data.shape[1]) > 1:
        responses = (spots.profiles @ responses.reshape(len(data), slices, -1)).reshape(
            len(data), -1
        )
    explained = courses.T @ responses
    sums, stride = responses - courses @ explained, 1
    found: list[tuple[float, int, int]] = []
    for duration in (frames for frames in _DURATIONS if 1.5 * frames <= len(data)):
        if duration > 4:  # Long events need not be sought in every frame.
            sums, stride = sums[::2], 2 * stride
        if gap := duration // 2 // stride:
            sums = sums[gap:] + sums[:-gap]
        variance = duration * (1 - duration / len(data))  # The mean has been taken out.
        limit = _SIGNIFICANT * variance**0.5
        if -limit < sums.min() and sums.max() < limit:
            continue
        rows, which = np.divmod(np.flatnonzero(np.abs(sums) > limit), sums.shape[1])
        skew = skewness * spots.peakedness[which]
        # Light that the courses explain brings noise of its own.
        light = np.einsum("ek,ke->e", courses[rows * stride], explained[:, which])
        height = sums[rows, which] / np.sqrt(variance * np.maximum(1 + skew * light, 1))
        # Photons have a long upper tail (Cornish-Fisher), and a lone one is no event.
        needed = _SIGNIFICANT + (height > 0) * skew / duration**0.5 * (_SIGNIFICANT**2 - 1) / 6
        scores = np.zeros(len(sums))
        np.maximum.at(scores, rows, np.abs(height) / needed)
        found += [
            (scores[row], row * stride, duration) for row in np.flatnonzero(scores > 1).tolist()
        ]
    events: list[Floats] = []
    taken = np.zeros(len(data), bool)
    for _, start, duration in sorted(found, reverse=True):
        span = slice(start, start + duration)
        if len(events) < _MOST_EVENTS and taken[span].mean() < 0.25:
            taken[span] = True
            events.append(np.zeros(len(data), np.float32))
            events[-1][span] = duration**-0.5
    return np.array(events, np.float32).reshape(-1, len(data)).T
