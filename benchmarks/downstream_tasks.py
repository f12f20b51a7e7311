"""Simulated specimens with a known answer, and the analysis that each is put through.

Light is in units of the background, so that one specimen serves at every photon level.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from . import downstream_scores as scores
from . import phantoms
from .data import Image
from .movies import Random, blobs

SIDE = 256
SPOT_SIGMA = 1.3
THRESHOLDS = tuple(np.geomspace(0.05, 8, 105))
"""Heights over the background, 5% apart."""


class Specimen(NamedTuple):
    """The expected light, what is to be found in it, and in a movie when each cell fires."""

    light: Image
    objects: Image
    onsets: Image | None = None


class Measure(NamedTuple):
    """A score, the value that a perfect analysis gives, and the decimals worth printing."""

    name: str
    ideal: float
    decimals: int


Scores = Iterator[tuple[float, ...]]


class Task(NamedTuple):
    """`analyse` gives every measure, for each threshold. Tuning looks at the first measure."""

    specimen: Callable[[int], Specimen]
    analyse: Callable[[Image, Specimen, Sequence[float]], Scores]
    measures: tuple[Measure, ...]
    thresholds: Sequence[float] = (0.0,)


def _scattered(rng: Random, count: int, spacing: float, margin: float, side: int = SIDE) -> Image:
    """Random centres that keep a distance. A grid would flatter a method that matches patches."""
    centres: list[Image] = []
    while len(centres) < count:
        centre = rng.uniform(margin, side - 1 - margin, 2)
        if all(np.hypot(*(centre - other)) >= spacing for other in centres):
            centres.append(centre)
    return np.array(centres)


def _texture(rng: Random, sigma: float, contrast: float, side: int = SIDE) -> Image:
    """A smooth random factor around 1."""
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), sigma)
    return np.exp(contrast * (field - field.mean()) / field.std())


@cache
def spots(seed: int) -> Specimen:
    """A hundred spots, 1 to 2 times as high as an uneven background."""
    rng = np.random.default_rng(seed)
    centres = _scattered(rng, 100, spacing=8, margin=6)
    light = np.tensordot(rng.uniform(1, 2, len(centres)), blobs(centres, SPOT_SIGMA, SIDE), 1)
    return Specimen(_texture(rng, 16, 0.2) + light, centres)


@cache
def nuclei(seed: int) -> Specimen:
    """Forty mottled ellipses, 0.7 to 1.3 backgrounds high. Some nearly touch."""
    rng = np.random.default_rng(seed)
    labels, heights = np.zeros((SIDE, SIDE), int), np.zeros((SIDE, SIDE))
    rows, columns = np.indices(labels.shape)
    for label, (row, column) in enumerate(_scattered(rng, 40, spacing=24, margin=13), 1):
        turned = (rows - row + 1j * (columns - column)) * np.exp(1j * rng.uniform(0, np.pi))
        inside = np.hypot(turned.real / rng.uniform(9, 11), turned.imag / rng.uniform(6, 9)) < 1
        labels[inside], heights[inside] = label, rng.uniform(0.7, 1.3)
    return Specimen(1 + ndimage.gaussian_filter(heights * _texture(rng, 2, 0.15), 1), labels)


@cache
def filaments(seed: int) -> Specimen:
    """Curved lines, 1.5 backgrounds high. Their true outline is at half of that."""
    middle = slice((phantoms.SIDE - SIDE) // 2, (phantoms.SIDE + SIDE) // 2)
    profile = phantoms.filaments(1.0, seed=seed).truth[middle, middle] - phantoms.BACKGROUND
    return Specimen(1 + 1.5 * profile, profile > 0.5)


@cache
def calcium(seed: int) -> Specimen:
    """Twelve cells in 200 frames. Events rise in one frame, and decay over eight."""
    rng, side, frames = np.random.default_rng(seed), 64, 200
    cells = blobs(_scattered(rng, 12, spacing=10, margin=6, side=side), 3.0, side)
    onsets = np.zeros((len(cells), frames), bool)
    for cell in onsets:
        cell[rng.choice(np.arange(10, frames - 10), 4, replace=False)] = True
    steps = onsets * rng.uniform(0.5, 1.5, onsets.shape)
    traces = signal.lfilter([1], [1, -np.exp(-1 / 8)], steps)
    light = _texture(rng, 4, 0.2, side) + np.tensordot(0.5 + traces.T, cells, 1)
    return Specimen(light, (1 + cells.argmax(axis=0)) * (cells.max(axis=0) > 0.5), onsets)


def count_spots(image: Image, specimen: Specimen, thresholds: Sequence[float]) -> Scores:
    """F1, and the count's error in per cent."""
    positions, heights = scores.local_maxima(image)
    for threshold in thresholds:
        found, true = positions[heights > threshold], specimen.objects
        yield scores.spot_f1(found, true), 100 * (len(found) / len(true) - 1)


def outline(
    image: Image, specimen: Specimen, thresholds: Sequence[float], *, solid: bool
) -> Scores:
    """IoU, and for solid objects F1 too. Filaments cross, so their holes are real."""
    for threshold in thresholds:
        found = scores.segment(image, 1 + threshold, fill_holes=solid)
        overlap = scores.iou(found, specimen.objects)
        yield (overlap, scores.object_f1(found, specimen.objects)) if solid else (overlap,)


def extract_traces(movie: Image, specimen: Specimen, _: Sequence[float]) -> Scores:
    """The correlation of each cell's ROI trace with its truth, and the amplitude in per cent."""
    found, true = (scores.region_means(each, specimen.objects) for each in (movie, specimen.light))
    yield (
        scores.trace_correlation(found, true),
        100 * scores.amplitude_kept(found, true, specimen.onsets),
    )


def localise(image: Image, specimen: Specimen, _: Sequence[float]) -> Scores:
    """The median distance from the truth, since a few fits to very dim spots run away."""
    fitted = [scores.fit_position(image, centre, SPOT_SIGMA) for centre in specimen.objects]
    yield (float(np.median(np.linalg.norm(fitted - specimen.objects, axis=1))),)


def measure_intensity(image: Image, specimen: Specimen, _: Sequence[float]) -> Scores:
    """The RMS error of the mean within each true outline, in per cent."""
    found, true = (scores.region_means(each, specimen.objects) for each in (image, specimen.light))
    yield (100 * float(np.sqrt(np.mean((found / true - 1) ** 2))),)


TASKS = (
    Task(
        nuclei,
        partial(outline, solid=True),
        (Measure("Nuclei: IoU", 1, 3), Measure("Nuclei: object F1", 1, 2)),
        THRESHOLDS,
    ),
    Task(filaments, partial(outline, solid=False), (Measure("Filaments: IoU", 1, 3),), THRESHOLDS),
    Task(
        spots,
        count_spots,
        (Measure("Spots: F1", 1, 2), Measure("Spots: count error, %", 0, 0)),
        THRESHOLDS,
    ),
    Task(
        calcium,
        extract_traces,
        (Measure("Calcium: correlation", 1, 3), Measure("Calcium: amplitude, %", 100, 0)),
    ),
    Task(spots, localise, (Measure("Localisation: error, pixels", 0, 3),)),
    Task(nuclei, measure_intensity, (Measure("ROI mean: error, %", 0, 1),)),
)
