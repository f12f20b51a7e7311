"""Draws a case of the survey from its seed: a specimen, planes, a detector and some processing."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import imagecodecs
import numpy as np
from scipy import fft, ndimage

from .data import Image
from .survey_specimens import SPECIMENS, Random, log_uniform

PHOTONS = (2, 3000)
"""The range of the brightest pixels' mean count."""
# Spots, cells and real micrographs are what most users have, so they are drawn twice as often.
_SPECIMEN_DRAWS = (*SPECIMENS, "micrograph", "spots", "cells")
_PLANE_DRAWS = ("one", "one", "one", "one", "still", "new")
JOINT = {"z-stack": "Z", "volumes": "TZ", "bands": "C"}
"""Planes that are always denoised together, and their `across`."""
JOINT_SEEDS = 50_000
"""The second half of each 100,000 seeds draws these."""
_DEFECT_DRAWS = (*["none"] * 12, "rows", "columns", "pickup", "bad pixels")


class Kind(NamedTuple):
    """What a seed stands for."""

    specimen: str
    planes: str
    across: bool
    detector: str
    defect: str
    processing: str
    photons: float


class Exposure(NamedTuple):
    """Planes with and without noise, as (planes, rows, columns), or with colours first."""

    noisy: Image
    truth: Image

    def through(self, linear: Callable[[Image], Image]) -> "Exposure":
        """Both after the same linear step."""
        return Exposure(linear(self.noisy), linear(self.truth))


def _blurred(planes: Image, sigma: float) -> Image:
    return ndimage.gaussian_filter(planes, sigma, axes=(-2, -1))


def _counting(rng: Random, light: Image) -> Exposure:
    return Exposure(1.0 * rng.poisson(light), light)


def _cmos(rng: Random, light: Image) -> Exposure:
    gain, read = log_uniform(rng, 0.5, 8), rng.normal(0, rng.uniform(0.8, 3), light.shape)
    return Exposure(np.rint(100 + gain * (rng.poisson(light) + read)), 100 + gain * light)


def _emccd(rng: Random, light: Image) -> Exposure:
    gain = log_uniform(rng, 10, 60)
    electrons = rng.gamma(rng.poisson(light)) + rng.normal(0, rng.uniform(0.1, 0.5), light.shape)
    return Exposure(np.rint(500 + gain * electrons), 500 + gain * light)


def _photomultiplier(rng: Random, light: Image) -> Exposure:
    """Pulses of uneven height, each of which trails off along its row."""
    pulses = rng.gamma(4 * rng.poisson(light)) / 4 + rng.normal(0, 0.15, light.shape)
    tail = rng.uniform(0.1, 0.6) ** np.arange(9)
    lag = partial(ndimage.convolve1d, weights=np.r_[np.zeros(8), tail] / tail.sum())
    return Exposure(pulses, light).through(lambda planes: 50 + 20 * lag(planes))


def _colour_camera(rng: Random, light: Image) -> Exposure:
    """A Bayer mosaic with bilinear interpolation."""
    y, x = np.indices(light.shape[-2:])
    filters = np.array([y % 2 + x % 2 == colour for colour in range(3)])[:, None]
    coloured = rng.uniform(0.4, 1, (3, 1, 1, 1)) * light
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 4
    kernels = tent, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, tent

    def interpolated(colours: Image) -> Image:
        pairs = zip(colours * filters, kernels, strict=True)
        return np.array([ndimage.convolve(c, k[None], mode="mirror") for c, k in pairs])

    return _cmos(rng, coloured).through(interpolated)


DETECTORS = {
    "counting": _counting,
    "CMOS": _cmos,
    "EMCCD": _emccd,
    "photomultiplier": _photomultiplier,
    "colour camera": _colour_camera,
}


def _defect(rng: Random, name: str, shape: tuple[int, ...]) -> Image:
    """What a detector's fault adds, in sigmas of the noise."""
    count, rows, columns = shape[-3:]
    if name in ("rows", "columns"):
        offsets = rng.normal(size=(count, rows, 1) if name == "rows" else columns)
        return log_uniform(rng, 0.1, 1.5) * offsets
    if name == "pickup":
        frequency = np.exp(1j * rng.uniform(0, np.pi)) / log_uniform(rng, 2.5, 25)
        y, x = np.indices((rows, columns))
        cycles = rng.random((count, 1, 1)) + y * frequency.imag + x * frequency.real
        return log_uniform(rng, 0.2, 3) * np.sin(2 * np.pi * cycles)
    bad = rng.random((rows, columns)) < log_uniform(rng, 3e-4, 5e-3)
    return bad * log_uniform(rng, 6, 60) * rng.uniform(0.5, 1.5, bad.shape)


def _eight_bits(rng: Random, seen: Exposure) -> Exposure:
    low, high = np.quantile(seen.noisy, (0, rng.choice([1, 0.999])))
    noisy, truth = seen.through(lambda planes: (planes - low) * 255 / (high - low))
    return Exposure(np.rint(noisy.clip(0, 255)).astype(np.uint8), truth.clip(0, 255))


def _jpeg(rng: Random, seen: Exposure) -> Exposure:
    noisy, truth = _eight_bits(rng, seen)
    quality = int(rng.integers(70, 96))
    for plane in noisy.reshape(-1, *noisy.shape[-2:]):
        plane[:] = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(plane, level=quality))
    return Exposure(noisy, truth)


def _by_plane(seen: Exposure, step: Callable[[Image], Image]) -> Exposure:
    def apply(planes: Image) -> Image:
        done = np.array([step(plane) for plane in planes.reshape(-1, *planes.shape[-2:])])
        return done.reshape(*planes.shape[:-2], *done.shape[-2:])

    return seen.through(apply)


def _shifted(rng: Random, seen: Exposure) -> Exposure:
    shift, order = rng.uniform(-3, 3, 2), rng.choice([1, 3])
    return _by_plane(seen, partial(ndimage.shift, shift=shift, order=order, mode="reflect"))


def _rotated(rng: Random, seen: Exposure) -> Exposure:
    angle, order = rng.uniform(2, 45), rng.choice([1, 3])
    return _by_plane(seen, partial(ndimage.rotate, angle=angle, order=order, reshape=False))


def _enlarged(rng: Random, seen: Exposure) -> Exposure:
    factor, order = rng.choice([1.3, 1.5, 2, 3]), rng.choice([0, 1, 3])
    side = round(seen.truth.shape[-1] / factor**0.5)  # So that the case does not grow too slow.
    return _by_plane(seen, lambda plane: ndimage.zoom(plane[:side, :side], factor, order=order))


def _smoothed(rng: Random, seen: Exposure) -> Exposure:
    return seen.through(partial(_blurred, sigma=rng.uniform(0.5, 1.5)))


def _background_subtracted(rng: Random, seen: Exposure) -> Exposure:
    sigma = rng.uniform(5, 25)
    return seen.through(lambda planes: planes - _blurred(planes, sigma))


def _filtered(seen: Exposure, response: Callable[[Image], Image]) -> Exposure:
    """`response` is a function of the frequency, in cycles per pixel."""
    side = seen.truth.shape[-1]
    gains = response(np.hypot(*np.indices((side, side))) / (2 * side))
    return _by_plane(seen, lambda plane: fft.idctn(fft.dctn(plane) * gains))


def _low_pass(rng: Random, seen: Exposure) -> Exposure:
    cutoff = rng.uniform(0.15, 0.4)
    return _filtered(seen, lambda frequency: frequency < cutoff)


def _deconvolved(rng: Random, seen: Exposure) -> Exposure:
    """By a Wiener filter, for a Gaussian point spread function."""
    width, damping = rng.uniform(0.9, 2), log_uniform(rng, 0.003, 0.1)

    def wiener(frequency: Image) -> Image:
        transfer = np.exp(-2 * (np.pi * width * frequency) ** 2)
        return (1 + damping) * transfer / (transfer**2 + damping)

    return _filtered(seen, wiener)


PROCESSING: dict[str, Callable[[Random, Exposure], Exposure]] = {
    "8 bits": _eight_bits,
    "JPEG": _jpeg,
    "shifted": _shifted,
    "rotated": _rotated,
    "enlarged": _enlarged,
    "smoothed": _smoothed,
    "background subtracted": _background_subtracted,
    "low-pass": _low_pass,
    "deconvolved": _deconvolved,
}


def kind_of(seed: int) -> Kind:
    """What a seed draws, without the cost of drawing it."""
    rng = np.random.default_rng([seed, 0])
    specimen, planes, detector, defect, processing = (
        str(rng.choice(list(names)))
        for names in (_SPECIMEN_DRAWS, _PLANE_DRAWS, DETECTORS, _DEFECT_DRAWS, PROCESSING)
    )
    across = rng.random() < 0.5 and planes != "one"
    processing = processing if rng.random() < 0.5 else "none"
    photons = log_uniform(rng, *PHOTONS)
    if seed // JOINT_SEEDS % 2:
        planes, across = str(rng.choice(list(JOINT))), True
        detector = "CMOS" if detector == "colour camera" else detector
    return Kind(specimen, planes, across, detector, defect, processing, photons)


def _planes(rng: Random, kind: Kind) -> tuple[tuple[int, ...], Image]:
    """How many planes there are, and their specimen: one for all, or one for each."""
    single = kind.planes == "one"
    side = int(rng.integers(128, 257) if single else rng.integers(96, 129))
    count = 1 if single else int(rng.choice([5, 8, 12, 20]))
    drawn = (
        SPECIMENS[kind.specimen](rng, side) for _ in range(count if kind.planes == "new" else 1)
    )
    return (count,), np.array(list(drawn))


def _joint_planes(rng: Random, kind: Kind) -> tuple[tuple[int, ...], Image]:
    """Planes that mix a few specimens, each of which is in focus, or glows, in some of them."""
    side, count = int(rng.integers(96, 129)), int(rng.choice([5, 8, 12, 20]))
    layers = int(rng.integers(2, 7))
    specimens = np.array([SPECIMENS[kind.specimen](rng, side) for _ in range(layers)])
    middles, width = rng.uniform(0, count, layers), log_uniform(rng, 0.5, 4)
    shape, places = (count,), np.arange(count, dtype=float)
    if kind.planes == "volumes":  # They drift in depth.
        frames = int(rng.choice([4, 10]))
        drift = log_uniform(rng, 0.01, 0.5) * np.arange(frames)
        shape, places = (frames, count), np.add.outer(drift, places).ravel()
    weights = np.exp(-0.5 * (np.subtract.outer(places, middles) / width) ** 2)
    return shape, np.tensordot(weights, specimens, 1)


def draw(seed: int) -> Exposure:
    """The case of a seed. It is the same on every run."""
    kind, rng = kind_of(seed), np.random.default_rng([seed, 1])
    shape, drawn = (_joint_planes if kind.planes in JOINT else _planes)(rng, kind)
    background = log_uniform(rng, 0.01, 0.5)
    light = background + (1 - background) * drawn / (np.quantile(drawn, 0.999) or 1.0)
    light = np.broadcast_to(kind.photons * light, (math.prod(shape), *drawn.shape[-2:]))
    seen = DETECTORS[kind.detector](rng, light)
    if kind.defect != "none":
        added = np.std(seen.noisy - seen.truth) * _defect(rng, kind.defect, light.shape)
        seen = seen._replace(noisy=seen.noisy + added)
    seen = seen if kind.processing == "none" else PROCESSING[kind.processing](rng, seen)
    return seen.through(lambda a: a.reshape(*a.shape[:-3], *shape, *a.shape[-2:]))
