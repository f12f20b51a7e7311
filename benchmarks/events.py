"""What becomes of flashes, transients and neighbouring cells in a denoised recording."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, optimize

from .data import Image
from .movies import blobs, photons
from .volume_scenes import cell

BACKGROUND, HEIGHT, SIZE = 5.0, 12.0, 2.0
_SIDE, _DECAY = 96, 8.0
_DEPTH, _CLEAR = 1.5, 72  # In a volume: a spot's sigma in slices, and the columns without tissue.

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


class Field(NamedTuple):
    """Planes, or volumes with tissue on their right, which drift by so many slices in all."""

    slices: int = 1
    drift: float = 0.0

    def _depths(self, frames: int) -> Image:
        """Where each slice of each frame lies in the specimen, from its middle."""
        moved = self.drift * np.linspace(-0.5, 0.5, frames)[:, None]
        return np.arange(self.slices) - (self.slices - 1) / 2 + moved

    def _profiles(self, frames: int) -> Image:
        return np.exp(-0.5 * (self._depths(frames) / _DEPTH) ** 2)

    def background(self, frames: int) -> Image:
        """By frame, slice, row and column."""
        light = np.full((frames, self.slices, _SIDE, _SIDE), BACKGROUND)
        if self.slices > 1:
            tissue = 20 * cell(np.random.default_rng(0), (48, _SIDE, _SIDE - _CLEAR), _DEPTH)
            light[..., _CLEAR:] += interpolate.make_interp_spline(range(-24, 24), tissue)(
                self._depths(frames)
            )
        return light

    def lit(self, courses: Image, spots: Image) -> Image:
        """The truth, if each spot has these heights."""
        frames, planes = courses.shape[1], np.tensordot(courses.T, spots, 1)
        light = self.background(frames) + self._profiles(frames)[..., None, None] * planes[:, None]
        return light if self.slices > 1 else light[:, 0]

    def traces(self, movie: Image, spots: Image) -> Image:
        """Each spot's least-squares height over the background, in each frame."""
        background, profiles = self.background(len(movie)), self._profiles(len(movie))
        weights = profiles / np.sum(profiles**2, axis=1, keepdims=True)
        planes = np.einsum("tz,tzyx->tyx", weights, movie.reshape(background.shape) - background)
        return np.tensordot(spots, planes, ([1, 2], [1, 2])) / np.sum(spots[0] ** 2)


PLANES = Field()


def flashes(
    denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT, field: Field = PLANES
) -> Flashes:
    """Spots that are lit for one frame. Heights are judged against what the raw frames hold."""
    rng = np.random.default_rng(seed)
    spots, times = _scattered(rng, frames, 3)
    truth = field.lit(height * np.eye(frames)[times], spots)
    noisy = photons(truth, rng)
    result = denoiser(noisy)
    raw, found, each = (
        field.traces(noisy, spots),
        field.traces(result, spots),
        np.arange(len(spots)),
    )
    silent = ndimage.maximum_filter(truth, (1, *[5] * (truth.ndim - 1))) < BACKGROUND + 0.01
    silent[..., _CLEAR - 4 :] &= field.slices == 1
    means = [movie.reshape(frames, -1).mean(axis=1) for movie in (result, noisy)]
    return Flashes(
        kept=found[each, times].sum() / raw[each, times].sum(),
        least_kept=np.min(found[each, times] / raw[each, times]),
        spread=max(abs(found[each, times + gap].mean()) for gap in (-1, 1)) / height,
        false_event=np.abs(result - BACKGROUND)[silent].max() / height,
        mean_error=np.abs(means[0] / means[1] - 1).max(),
    )


def transients(
    denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT, field: Field = PLANES
) -> Transients:
    """Spots that rise in one frame, and decay over eight."""
    rng = np.random.default_rng(seed)
    spots, times = _scattered(rng, frames, 30)
    since = np.arange(frames) - times[:, None]
    courses = np.exp(-since.clip(0) / _DECAY) * (since >= 0)
    truth = field.lit(height * courses, spots)
    found = field.traces(denoiser(photons(truth, rng)), spots) / height
    after = np.mean([trace[t : t + 24] for trace, t in zip(found, times, strict=True)], axis=0)
    steps = np.arange(len(after))
    (_, decay), _ = optimize.curve_fit(lambda t, a, d: a * np.exp(-t / d), steps, after, (1, 8))
    return Transients(np.mean(np.argmax(found > 0.5, axis=1) == times), after[0], decay / _DECAY)


def added_correlation(
    denoiser: Denoiser, frames: int, seed: int, height: float = HEIGHT, field: Field = PLANES
) -> float:
    """The most that the correlation rises between touching cells that fire independently."""
    rng = np.random.default_rng(seed)
    left = 18 + 28 * np.indices((3, 3)).reshape(2, -1).T
    cells = blobs(np.concatenate([left, left + np.array([0, 8])]), 3.0, _SIDE)
    spikes = rng.random((len(cells), frames)) < 0.03
    courses = [np.convolve(each, np.exp(-np.arange(60) / _DECAY))[:frames] for each in spikes]
    truth = field.lit(height * np.array(courses), cells)
    before, after = (
        np.corrcoef(field.traces(movie, cells)).diagonal(len(left))
        for movie in (truth, denoiser(photons(truth, rng)))
    )
    return float(np.nanmax(after - before))
