"""Volumes, recordings of volumes and spectra with a known truth. The brightest parts are 1."""

import csv

import numpy as np
from scipy import ndimage, optimize

from .data import DATA, Image, read

Random = np.random.Generator
Shape = tuple[int, ...]

BACKGROUND = 0.1
"""The light of an empty voxel, as a share of the brightest."""
# A real volume is smoothed by these sigmas to be a truth. Depth gets little, so that a coarsely
# sampled stack stays one.
_SMOOTHING = (0.5, 1.0, 1.0)


def cell(rng: Random, shape: Shape, axial: float, lateral: float = 1.3) -> Image:
    """Filaments, spots and membranes, seen through a Gaussian point spread function."""
    volume, room = np.zeros(shape), np.prod(shape) / (48 * 96 * 96)
    for _ in range(max(round(40 * room), 3)):
        headings = rng.normal(size=3) * (0.3, 1, 1) + np.cumsum(rng.normal(0, 0.03, (400, 3)), 0)
        steps = 0.5 * headings / np.linalg.norm(headings, axis=1, keepdims=True)
        path = rng.random(3) * shape + np.cumsum(steps, 0)
        np.add.at(volume, tuple(np.floor(path % shape).astype(int).T), 1)
    spots = rng.integers(0, shape, (max(round(120 * room), 3), 3))
    volume[*spots.T] += rng.uniform(8, 30, len(spots))
    field = ndimage.gaussian_filter(rng.normal(size=shape), (10, 12, 12))
    volume += 0.25 * np.exp(-((field / field.std() - 1) ** 2) / 0.01)
    return _scaled(ndimage.gaussian_filter(volume, (axial, lateral, lateral)))


def _scaled(light: Image) -> Image:
    return light / np.percentile(light, 99.9)


def real_stacks(largest: Shape) -> dict[str, Image]:
    """The middle of each real z-stack in `volumes`, smoothed until its own noise is slight."""
    with (DATA / "volumes" / "index.csv").open(encoding="utf-8") as file:
        names = [row["file"] for row in csv.DictReader(file) if row["axes"] == "ZYX"]
    return {
        name.removesuffix(".tif"): as_truth(read(DATA / "volumes" / name), largest)
        for name in names
    }


def as_truth(stack: Image, largest: Shape) -> Image:
    """The middle of a real stack, smoothed and scaled."""
    sides = zip(stack.shape, largest, strict=True)
    middle = stack[*(slice(max(n - most, 0) // 2, (n + most) // 2) for n, most in sides)]
    smooth = ndimage.gaussian_filter(middle.astype(float), _SMOOTHING)
    return _scaled((smooth - np.percentile(smooth, 0.1)).clip(0))


def flowing(rng: Random, shape: Shape, speed: float, axial: float = 1.5) -> Image:
    """A recording of a cell that deforms smoothly, by about `speed` pixels a frame on each axis."""
    frames, *sides = shape
    margins = np.array([4, 8, 8])
    volume = cell(rng, tuple(sides + 2 * margins), axial)
    flow = ndimage.gaussian_filter(rng.normal(size=(3, *sides)), (0, 14, 14, 14))
    places, flow = np.indices(sides) + margins[:, None, None, None], speed * flow / flow.std()
    moved = (places + (t - frames / 2) * flow for t in range(frames))
    return np.array([ndimage.map_coordinates(volume, at, order=1, mode="mirror") for at in moved])


def balls(centres: Image, sigmas: Shape | Image, shape: Shape) -> Image:
    """A Gaussian spot of height 1 for each centre, in as many dimensions as `shape` has."""
    spots = np.ones((len(centres), *[1] * len(shape)))
    for axis, (side, sigma) in enumerate(zip(shape, sigmas, strict=True)):
        profiles = np.exp(-0.5 * ((np.arange(side) - centres[:, [axis]]) / sigma) ** 2)
        spots = spots * np.expand_dims(profiles, [a + 1 for a in range(len(shape)) if a != axis])
    return spots


def firing(rng: Random, shape: Shape) -> Image:
    """A recording of cells that fire at random, in still tissue."""
    frames, *sides = shape
    count = max(round(np.prod(sides) / 3000), 3)
    cells = balls(rng.uniform(0, sides, (count, 3)), (1.5, 3, 3), tuple(sides))
    spikes = (rng.random((count, frames)) < 0.02) * rng.gamma(3, 0.25, (count, frames))
    traces = [np.convolve(train, np.exp(-np.arange(60) / 8))[:frames] for train in spikes]
    return 0.5 * cell(rng, tuple(sides), 1.5) + np.tensordot(0.15 + np.transpose(traces), cells, 1)


def stains(rng: Random, count: int, plane: Shape) -> Image:
    """Planes that have nothing to do with each other."""
    return np.array([cell(rng, (8, *plane), 1.5)[4] for _ in range(count)])


def spectral(rng: Random, bands: int, plane: Shape, dyes: int = 4) -> Image:
    """Dyes whose emission spectra overlap."""
    middles, peaks = (np.arange(bands) + 0.5) / bands, np.linspace(0.19, 0.81, dyes)
    spectra = np.exp(-((8 * (middles[:, None] - peaks)) ** 2))
    return np.tensordot(spectra, stains(rng, dyes, plane), 1)


def lifetimes(rng: Random, bins: int, plane: Shape) -> Image:
    """Three dyes that decay at their own rates."""
    decays = np.exp(-np.arange(bins)[:, None] / (bins * np.array([0.1, 0.25, 0.6])))
    return _scaled(np.tensordot(decays, stains(rng, 3, plane), 1))


def best_blur(noisy: Image, truth: Image) -> float:
    """The squared error of the best Gaussian, with a sigma for the plane and each other axis."""

    def error(sigmas: Image) -> float:
        blurred = ndimage.gaussian_filter(noisy.astype(np.float32), np.abs([*sigmas, sigmas[-1]]))
        return np.log(np.mean((blurred - truth) ** 2))

    start = np.ones(noisy.ndim - 1)
    options = {
        "initial_simplex": [start, *(start + np.eye(len(start)))],
        "xatol": 0.03,
        "fatol": 1e-3,
    }
    return float(np.exp(optimize.minimize(error, start, method="Nelder-Mead", options=options).fun))


def exposed(rng: Random, light: Image, photons: float) -> tuple[Image, Image]:
    """What a camera with a little read noise records of so many photons, and the truth."""
    truth = photons * (BACKGROUND + (1 - BACKGROUND) * light)
    return (rng.poisson(truth) + rng.normal(0, 0.5, truth.shape)).astype(np.float32), truth
