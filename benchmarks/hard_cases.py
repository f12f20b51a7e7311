"""Simulated images whose specimen is easily taken for noise, or whose noise for specimen."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .data import Image, photograph

SIDE = 192
_Y, _X = np.mgrid[:SIDE, :SIDE]


class Patterned(NamedTuple):
    """Light of about 1 at its brightest, and the part of it that is the pattern."""

    light: Image
    pattern: Image


@cache
def specimen(name: str, side: int = SIDE) -> Image:
    """Smooth "cells", "spots", a dense "texture" or a "flat" field, from 0.1 to about 1."""
    rng = np.random.default_rng(1)
    if name == "cells":
        field = ndimage.gaussian_filter(rng.normal(size=(side, side)), 7)
        return 0.1 + 0.6 * ndimage.gaussian_filter(1.0 * (field > 0.01), 1.5)
    if name == "spots":
        points = (rng.random((side, side)) < 1 / 300) * rng.uniform(0.4, 1, (side, side))
        return 0.1 + 8 * np.pi * ndimage.gaussian_filter(points, 2)
    if name == "texture":
        field = sum(s * ndimage.gaussian_filter(rng.normal(size=(side, side)), s) for s in (1.5, 5))
        return 0.1 + 0.3 * np.exp(0.5 * field / np.std(field))
    return np.full((side, side), 0.6)


def _wave(period: float, angle: float, phase: float = 0.3) -> Image:
    return np.cos(2 * np.pi * (_X * np.cos(angle) + _Y * np.sin(angle)) / period + phase)


def _modulated(scene: Image, modulation: Image) -> Patterned:
    return Patterned(scene * (1 + modulation), scene * modulation)


def fringes(scene: Image, period: float, angle: float, depth: float = 0.6) -> Patterned:
    """One frame of structured illumination."""
    return _modulated(scene, depth * _wave(period, angle))


def fringe_stack(scene: Image, period: float) -> Patterned:
    """Three angles with three phases each."""
    waves = [_wave(period, 0.2 + a * np.pi / 3, p * 2 * np.pi / 3) for a, p in np.ndindex(3, 3)]
    return _modulated(scene, 0.6 * np.array(waves))


def mosaic(scene: Image) -> Patterned:
    """A Bayer mosaic, of a specimen whose colour changes across the field."""
    red, blue = 0.6 * np.cos(_X / 50) - 0.1, -0.5 + 0.2 * np.sin(_Y / 30)
    colours = np.choose(_Y % 2 * 2 + _X % 2, [red, 0.3, 0.3, blue])
    return _modulated(scene, colours - (red + blue + 0.6) / 4)


def lattice(scene: Image, period: float, angle: float) -> Patterned:
    """A hexagonal lattice of narrow peaks, which has many harmonics."""
    peaks = np.exp(sum(_wave(period, angle + k * np.pi / 3, 0) for k in range(3)))
    return _modulated(scene, 0.8 * (peaks / peaks.mean() - 1))


def striation(scene: Image, period: float) -> Patterned:
    """Stripes that bend, and whose period drifts."""
    distance = np.hypot(_Y + 40, _X - 60) + 3 * np.sin(_X / 25)
    return _modulated(scene, 0.5 * np.cos(2 * np.pi * distance / period))


def grains(scene: Image, period: float) -> Patterned:
    """A square lattice in nine grains, each turned its own way."""
    angle = 0.37 * (3 * _Y // SIDE * 3 + 3 * _X // SIDE)
    return _modulated(scene, 0.3 * (_wave(period, angle) + _wave(period, angle + np.pi / 2)))


def _interleaved(even: Image, odd: Image) -> Patterned:
    light = np.where(_Y % 2, odd, even)
    return Patterned(light, light - (even + odd) / 2)


def scan_offset(scene: Image, shift: float) -> Patterned:
    """A bidirectional scan, whose odd rows are displaced."""
    return _interleaved(scene, ndimage.shift(scene, (0, shift), mode="reflect"))


def two_fields(scene: Image) -> Patterned:
    """Odd and even columns that show different things."""
    return Patterned(*(each.T for each in _interleaved(scene, scene[::-1].T)))


PATTERNS: dict[str, Callable[[Image], Patterned]] = {
    "Fringes of 2 pixels, along rows": partial(fringes, period=2, angle=np.pi / 2),
    "Fringes of 2.2 pixels": partial(fringes, period=2.2, angle=0.7),
    "Fringes of 3 pixels": partial(fringes, period=3, angle=0.2),
    "Fringes of 4 pixels, along columns": partial(fringes, period=4, angle=0),
    "Fringes of 7 pixels": partial(fringes, period=7, angle=2.0),
    "Fringes of 3 pixels, 15% deep": partial(fringes, period=3, angle=1.1, depth=0.15),
    "Nine frames with fringes of 3.6 pixels": partial(fringe_stack, period=3.6),
    "Bayer mosaic": mosaic,
    "Lattice of 3.3 pixels": partial(lattice, period=3.3, angle=0.1),
    "Lattice of 8 pixels": partial(lattice, period=8, angle=0.4),
    "Bent striation of 3 pixels": partial(striation, period=3),
    "Bent striation of 6 pixels": partial(striation, period=6),
    "Grains of 3 pixels": partial(grains, period=3),
    "Scan offset of 1 pixel": partial(scan_offset, shift=1),
    "Scan offset of 2.5 pixels": partial(scan_offset, shift=2.5),
    "Scan offset of 7 pixels": partial(scan_offset, shift=7),
    "Two interleaved fields": two_fields,
}


def modulation_kept(result: Image, truth: Image, pattern: Image) -> float:
    """The share of the pattern that a result holds."""
    return float(1 + np.sum((result - truth) * pattern) / np.sum(pattern**2))


RULINGS: dict[str, Callable[[Image, Image], Image]] = {
    "Checkerboard": lambda u, v: (np.floor(2 * u) + np.floor(2 * v)) % 2,
    "Grid": lambda u, v: (u % 1 > 0.2) & (v % 1 > 0.2),
    "Bars": lambda u, v: u % 1 > 0.5,
    "Wells": lambda u, v: np.hypot(u % 1 - 0.5, v % 1 - 0.5) < 0.3,
}


def ruling(name: str, period: float, angle: float, side: int = 256) -> Image:
    """A specimen that repeats with sharp edges, from 0.1 to 1."""
    y, x = np.mgrid[: 3 * side, : 3 * side] / (3 * period)
    cos, sin = np.cos(angle), np.sin(angle)
    lit = RULINGS[name](x * cos + y * sin, y * cos - x * sin)
    return 0.1 + 0.9 * lit.reshape(side, 3, side, 3).mean(axis=(1, 3))


def _random(*shape: int, blur: float | tuple[float, ...]) -> Image:
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), blur)
    return field / field.std()


def grain(name: str, blur: float) -> Image:
    """A random "Labyrinth", "Domains" of two levels, or "Gaussian" grain, around 1."""
    field = _random(SIDE, SIDE, blur=blur)
    if name == "Labyrinth":
        ridges = ndimage.laplace(field)
        return 1 + 0.6 * np.tanh(2 * ridges / ridges.std())
    return 1 + 0.6 * np.sign(field) if name == "Domains" else (1 + 0.2 * field).clip(0)


def traps() -> Iterator[tuple[str, Image, Image]]:
    """Images whose detail resembles noise: a name, the truth, and the noisy image."""
    rng, cells = np.random.default_rng(3), specimen("cells")
    radius, angle = np.hypot(_Y - 96, _X - 96), np.arctan2(_Y - 96, _X - 96)
    fine, jitter = _random(SIDE, SIDE, blur=0.5), rng.normal(0, 1.5, (SIDE, 1))
    points = rng.random((SIDE, SIDE)) < 0.03
    lights = {
        "Zone plate": cells * (1 + 0.7 * np.cos(radius**2 / 70)),
        "Siemens star": cells * (1 + 0.7 * np.cos(90 * angle)),
        "Checkerboard": cells * (1 + 0.5 * (-1) ** (_X + _Y)),
        "Fringes in a corner": cells * (1 + 0.6 * _wave(3, 1) * (_X + _Y < 80)),
        "Fringes in 28 x 28 pixels": fringes(cells, 3, 0.4).light[:28, :28],
        "Fringes in 48 x 48 pixels": fringes(cells, 3, 0.4).light[:48, :48],
        "Every third row lit": cells * (0.1 + (_Y % 3 == 0)),
        "Spots 5 pixels apart": cells
        * (0.1 + 3 * ndimage.gaussian_filter(1.0 * (_Y % 5 + _X % 5 == 0), 0.6)),
        "Labyrinth": cells * (1 + 0.6 * np.tanh(2 * ndimage.laplace(_random(SIDE, SIDE, blur=1)))),
        "Jittering rows": ndimage.map_coordinates(
            specimen("texture"), [_Y, _X + jitter], mode="reflect"
        ),
        "Fibres along rows": cells * np.exp(0.3 * _random(SIDE, SIDE, blur=(0.4, 6))),
        "Dense molecules": 0.05 + 2 * ndimage.gaussian_filter(1.0 * points, 0.6),
        "Speckle": cells * np.exp(0.4 * _random(SIDE, SIDE, blur=0.8)),
        "Grainy cells": 0.1 + (cells - 0.1) * np.exp(0.25 * fine),
        "Grain on a slope": 0.4 + _X / 400 + 0.08 * _random(SIDE, SIDE, blur=0.9),
        "Sections of a texture": cells * np.exp(0.3 * _random(8, SIDE, SIDE, blur=(0.5, 1, 1))),
        "Drifting gravel": np.array(
            [photograph("gravel")[t : t + SIDE, :SIDE] / 255 for t in range(8)]
        ),
    }
    for name, light in lights.items():
        for photons in (30, 300, 5000):
            yield f"{name}, {photons} photons", photons * light, rng.poisson(photons * light)
    gravel = photograph("gravel")[:256, :256]
    sigmas = {
        "A clean strip in a noisy image": np.where(np.arange(256) < 70, 2, 25),
        "A clean frame in a noisy stack": np.array([25, 25, 2, 25, 25])[:, None, None],
    }
    for name, sigma in sigmas.items():
        noise = sigma * rng.normal(size=np.broadcast(sigma, gravel).shape)
        yield name, gravel + 0 * noise, gravel + noise


def _rotated(image: Image, order: int, factor: float = 1) -> Image:
    return ndimage.rotate(ndimage.zoom(image, factor, order=order), 17, order=order)


def interpolations() -> Iterator[tuple[str, Callable[[Image], Image]]]:
    """Ways to resample an image, each with its name."""
    for order, name in ((0, "Nearest"), (1, "Linear"), (3, "Cubic")):
        for factor in (1.25, 1.5, 2, 3, 4.4, (1, 3)):
            yield f"{name}, enlarged by {factor}", partial(ndimage.zoom, zoom=factor, order=order)
        yield f"{name}, rotated", partial(_rotated, order=order)
        yield f"{name}, enlarged by 3 and rotated", partial(_rotated, order=order, factor=3)
    yield "Linear, shifted", partial(ndimage.shift, shift=0.5, order=1, mode="reflect")
