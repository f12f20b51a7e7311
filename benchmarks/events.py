"""What becomes of flashes, transients and neighbouring cells in a denoised recording."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from .data import Image
from .movies import blobs, photons

BACKGROUND, HEIGHT, SIZE = 5.0, 12.0, 2.0
_SIDE, _DECAY = 96, 8.0

Denoiser = Callable[[Image], Image]


class Flashes(NamedTuple):
    """All but the last are shares of a flash's height."""

    kept: float
    least_kept: float
    spread: float
    false_event: float
    mean_error: float
    """The largest relative change of a frame's mean."""


class Transients(NamedTuple):
    """Peak and decay time are shares of the truth's."""

    on_time: float
    peak: float
    decay: float


def _scattered(rng: np.random.Generator, frames: int, quiet: int) -> tuple[Image, Image]:
    """A spot in each of nine places of the upper left, and a frame for each."""
    centres = 12 + 22 * np.indices((3, 3)).reshape(2, -1).T + rng.uniform(-3, 3, (9, 2))
    return blobs(centres, SIZE, _SIDE), rng.integers(3, frames - quiet, 9)


def _traces(movie: Image, spots: Image) -> Image:
    """Each spot's least-squares height over the background, in each frame."""
    return np.tensordot(spots, movie - BACKGROUND, ([1, 2], [1, 2])) / np.sum(spots[0] ** 2)


def flashes(denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT) -> Flashes:
    """Spots that are lit for one frame. Heights are judged against what the raw frames hold."""
    rng = np.random.default_rng(seed)
    spots, times = _scattered(rng, frames, 3)
    truth = BACKGROUND + height * np.tensordot(np.eye(frames)[times].T, spots, 1)
    noisy = photons(truth, rng)
    result = denoiser(noisy)
    raw, found, each = _traces(noisy, spots), _traces(result, spots), np.arange(len(spots))
    silent = ndimage.maximum_filter(truth, (1, 5, 5)) < BACKGROUND + 0.01
    return Flashes(
        kept=found[each, times].sum() / raw[each, times].sum(),
        least_kept=np.min(found[each, times] / raw[each, times]),
        spread=max(abs(found[each, times + gap].mean()) for gap in (-1, 1)) / height,
        false_event=np.abs(result - BACKGROUND)[silent].max() / height,
        mean_error=np.abs(result.mean(axis=(1, 2)) / noisy.mean(axis=(1, 2)) - 1).max(),
    )


def transients(denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT) -> Transients:
    """Spots that rise in one frame, and decay over eight."""
    rng = np.random.default_rng(seed)
    spots, times = _scattered(rng, frames, 30)
    since = np.arange(frames) - times[:, None]
    courses = np.exp(-since.clip(0) / _DECAY) * (since >= 0)
    truth = BACKGROUND + height * np.tensordot(courses.T, spots, 1)
    found = _traces(denoiser(photons(truth, rng)), spots) / height
    after = np.mean([trace[t : t + 24] for trace, t in zip(found, times, strict=True)], axis=0)
    steps = np.arange(len(after))
    (_, decay), _ = optimize.curve_fit(lambda t, a, d: a * np.exp(-t / d), steps, after, (1, 8))
    return Transients(np.mean(np.argmax(found > 0.5, axis=1) == times), after[0], decay / _DECAY)


def added_correlation(denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT) -> float:
    """The most that the correlation rises between touching cells that fire independently."""
    rng = np.random.default_rng(seed)
    left = 18 + 28 * np.indices((3, 3)).reshape(2, -1).T
    cells = blobs(np.concatenate([left, left + np.array([0, 8])]), 3.0, _SIDE)
    spikes = rng.random((len(cells), frames)) < 0.03
    courses = [np.convolve(each, np.exp(-np.arange(60) / _DECAY))[:frames] for each in spikes]
    truth = BACKGROUND + height * np.tensordot(np.transpose(courses), cells, 1)
    before, after = (
        np.corrcoef(_traces(movie, cells)).diagonal(len(left))
        for movie in (truth, denoiser(photons(truth, rng)))
    )
    return float(np.nanmax(after - before))
