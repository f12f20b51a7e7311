"""Detector faults to put on an image, and specimens that look like them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from napari_wlpgsr.diagnostics import warn
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.preprocess.noisy_data import NoisyData

from .data import Image

READ_SIGMA = 1.5


class Exposure(NamedTuple):
    """A clean image or recording, and the two parts of its noise."""

    truth: Image
    counts: Image
    read: Image

    @property
    def plain(self) -> Image:
        """With noise, but without a fault."""
        return self.counts + self.read

    @property
    def sigma(self) -> float:
        """The noise at the median level."""
        return float(np.sqrt(np.median(self.truth) + READ_SIGMA**2))


def exposed(truth: Image, seed: int = 0) -> Exposure:
    """Shot noise and read noise on a number of photons."""
    rng = np.random.default_rng(seed)
    return Exposure(truth, rng.poisson(truth), READ_SIGMA * rng.standard_normal(truth.shape))


def repaired(image: Image, axes: str | None = None, **options: Any) -> Image:
    """One channel's plane or stack as the method would get it, were it one tile."""
    checked = Options(**options)
    plan = make_plan(*open_array(image, axes, checked.across), checked)
    warn(*plan.diagnostics)
    planes = np.array(image, np.float64, ndmin=4)
    for run in [planes] if checked.across else np.split(planes, planes.shape[1], 1):
        data = NoisyData(run, lambda: None)
        plan.repairs.apply(data, [0], (0, 0))
        data.put_back()
    return planes.reshape(image.shape)


def lit(specimen: Image, photons: float) -> Image:
    """From a sixteenth of `photons` up to all of them."""
    return photons / 16 * (1 + 15 * (specimen - specimen.min()) / np.ptp(specimen))


Fault: TypeAlias = Callable[[Exposure, float, np.random.Generator], Image]
"""Puts a fault on an exposure. Its strength is in sigmas of the noise."""


def rows(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """An offset for each row, new in each frame."""
    return seen.plain + strength * seen.sigma * rng.standard_normal((*seen.truth.shape[:-1], 1))


def columns(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """An offset for each column, the same in each frame."""
    return seen.plain + strength * seen.sigma * rng.standard_normal(seen.truth.shape[-1])


def pickup(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """A wave in any direction, with a period of 2.5 to 25 pixels and a new phase in each frame."""
    y, x = np.indices(seen.truth.shape[-2:])
    angle, period = rng.uniform(0, np.pi), 2.5 * 10 ** rng.random()
    phase = rng.uniform(0, 2 * np.pi, (*seen.truth.shape[:-2], 1, 1))
    phase = phase + 2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period
    return seen.plain + strength * seen.sigma * np.sin(phase)


def hot(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """0.3% of the pixels, too bright by half of the strength to one and a half times it."""
    shape = seen.truth.shape[-2:]
    heights = strength * seen.sigma * rng.uniform(0.5, 1.5, shape)
    return seen.plain + (rng.random(shape) < 0.003) * heights


def dead(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """0.3% of the pixels, stuck this far under the level without light."""
    return np.where(rng.random(seen.truth.shape[-2:]) < 0.003, -strength * seen.sigma, seen.plain)


def flickering(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """2% of the pixels, with this many times the read noise."""
    return seen.counts + seen.read * np.where(rng.random(seen.truth.shape[-2:]) < 0.02, strength, 1)


def spikes(seen: Exposure, strength: float, rng: np.random.Generator) -> Image:
    """0.6% of the pixels, bright or dark, at new places in each frame."""
    chance = rng.random(seen.truth.shape)
    return seen.plain + strength * seen.sigma * (1.0 * (chance < 0.003) - (chance > 0.997))


def small_spots(specimen: Image, peak: float, rng: np.random.Generator) -> Image:
    """Spots with a sigma of 0.6 pixels, every 12 pixels or so, at any place within a pixel."""
    spots = np.zeros(specimen.shape)
    y, x = np.mgrid[-3:4, -3:4]
    for top in range(2, specimen.shape[0] - 12, 12):
        for left in range(2, specimen.shape[1] - 12, 12):
            (dy, dx), (row, column) = (
                rng.random(2) - 0.5,
                np.add((top, left), rng.integers(0, 5, 2)),
            )
            squares = (y - dy) ** 2 + (x - dx) ** 2
            spots[row : row + 7, column : column + 7] += peak * np.exp(-squares / (2 * 0.6**2))
    return spots


def fibres(specimen: Image, peak: float, width: float, count: int) -> Image:
    """Fibres that lie along whole rows, with a Gaussian profile of this sigma."""
    y = np.arange(len(specimen))[:, None, None]
    centres = np.rint(
        (np.arange(count) + 0.3 + 0.4 * np.sin(np.arange(count) ** 2) ** 2) * len(y) / count
    )
    return peak * np.exp(-0.5 * ((y - centres) / width) ** 2).sum(-1) * np.ones(specimen.shape)


def wave(specimen: Image, period: float, angle: float) -> Image:
    """A cosine from -1 to 1. At an angle of 0 it varies along the rows."""
    y, x = np.indices(specimen.shape)
    return np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)


def look_alikes(specimen: Image, rng: np.random.Generator) -> dict[str, tuple[Image, Image]]:
    """For each, a background and what lies on it. Their sum is the light."""
    sigma, flat = (
        np.sqrt(np.median(specimen) + READ_SIGMA**2),
        np.full_like(specimen, specimen.mean()),
    )
    y, x = np.indices(specimen.shape)
    shifted = np.where(y % 2, np.roll(specimen, 4, 1), specimen)
    middle = (specimen + np.roll(specimen, 4, 1)) / 2
    muscle = specimen * (ndimage.gaussian_filter(specimen, 8) > np.median(specimen))
    lattice = sum(wave(flat, 5.3, 0.3 + k * np.pi / 3) for k in range(3)) / 3
    shadows = ndimage.gaussian_filter1d(rng.standard_normal(len(y)), 1)[:, None]
    return {
        "Spots of sigma 0.6, 10 sigma high": (specimen, small_spots(specimen, 10 * sigma, rng)),
        "Spots of sigma 0.6, 40 sigma high": (specimen, small_spots(specimen, 40 * sigma, rng)),
        "A fibre along a row, sigma 1": (specimen, fibres(specimen, 4 * sigma, 1, 1)),
        "A fibre along a row, one pixel wide": (specimen, fibres(specimen, 6 * sigma, 0.1, 1)),
        "Twelve fibres along rows, sigma 0.6": (specimen, fibres(specimen, 5 * sigma, 0.6, 12)),
        "Striation in part of the field": (specimen, 0.5 * muscle * wave(flat, 8, 0.1)),
        "Striation along the rows, everywhere": (flat, 0.3 * flat * wave(flat, 7.3, np.pi / 2)),
        "A lattice that fills the field": (flat, 0.5 * flat * lattice),
        "Structured illumination, period 3": (specimen, 0.6 * specimen * wave(flat, 3, 0.2)),
        "Structured illumination, period 2": (specimen, 0.6 * specimen * wave(flat, 2, 0)),
        "A Bayer mosaic": (specimen, specimen * np.array([[0.6, 0], [0, -0.6]])[y % 2, x % 2]),
        "A bidirectional scan's offset": (middle, shifted - middle),
        "Light-sheet shadows": (specimen, specimen * np.clip(0.4 * shadows, -0.9, 0.9)),
    }
