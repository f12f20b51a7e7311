"""Simulated recordings with a known truth, in photons."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_wlpgsr.sample import fluorescence_phantom

from .data import DATA, Image, read

SIDE = 128
READ_NOISE = 0.5

Random = np.random.Generator
Specimen = Callable[[int], Image]
"""Gives an image of `SIDE` plus a margin, of 1 to 11 photons."""


def micrograph(margin: int = 0) -> Image:
    """Part of a real widefield image."""
    truth = read(DATA / "pairs/w2s/061_0_truth.tif").astype(float)
    return _in_photons(truth, 190, 190, margin)


def phantom(margin: int = 0) -> Image:
    """Part of the simulated cells, which needs no data."""
    return _in_photons(fluorescence_phantom().truth, 70, 90, margin)


def _in_photons(truth: Image, top: int, left: int, margin: int) -> Image:
    low, high = np.percentile(truth[top : top + SIDE, left : left + SIDE], [0.5, 99.9])
    crop = truth[top - margin : top + SIDE + margin, left - margin : left + SIDE + margin]
    return 1 + 10 * np.clip((crop - low) / (high - low), 0, None)


def blobs(centres: Image, sigma: float, side: int = SIDE) -> Image:
    """A Gaussian spot of height 1 for each centre."""
    rows, columns = (
        np.exp(-((np.arange(side) - c[:, None]) ** 2) / (2 * sigma**2)) for c in centres.T
    )
    return rows[:, :, None] * columns[:, None, :]


def _moved(frames: Image, path: Image, margin: int) -> Image:
    inner = (slice(margin, -margin),) * 2
    pairs = zip(frames, path, strict=True)
    return np.stack([ndimage.shift(f, shift, mode="mirror")[inner] for f, shift in pairs]).clip(0)


def still(rng: Random, specimen: Specimen, frames: int = 200) -> Image:
    """A fixed specimen that bleaches."""
    return specimen(0) * np.exp(-np.arange(frames) / 600)[:, None, None]


def calcium(rng: Random, specimen: Specimen, frames: int = 400, margin: int = 0) -> Image:
    """Fifty cells that fire at random, with a sudden rise and a slow decay."""
    side = SIDE + 2 * margin
    centres = rng.uniform(0, side, (50, 2))
    cells = blobs(centres, 4, side) - 0.7 * blobs(centres, 2, side)
    spikes = (rng.random((frames, 50)) < 0.012) * rng.gamma(3, 3, (frames, 50))
    traces = np.stack([np.convolve(s, np.exp(-np.arange(60) / 10))[:frames] for s in spikes.T], 1)
    return 0.6 * specimen(margin) + np.tensordot(2 + traces, cells, 1)


def shaking(rng: Random, specimen: Specimen, frames: int = 400) -> Image:
    """The same, in an animal that breathes."""
    return _moved(calcium(rng, specimen, frames, 10), rng.normal(0, 1.5, (frames, 2)), 10)


def drift(rng: Random, specimen: Specimen, frames: int = 200) -> Image:
    """A stage that creeps by 20 pixels."""
    return _moved(np.array([specimen(16)] * frames), np.linspace((-10, -4), (10, 4), frames), 16)


def vesicles(rng: Random, specimen: Specimen, frames: int = 100) -> Image:
    """Sixty spots that run and diffuse over a fixed cell."""
    steps = rng.normal(0, 0.5, (1, 60, 2)) + rng.normal(0, 0.6, (frames, 60, 2))
    paths = (rng.uniform(0, SIDE, (60, 2)) + steps.cumsum(0)) % SIDE
    return specimen(0) + 15 * np.stack([blobs(p, 1.5).sum(0) for p in paths])


def flashes(rng: Random, specimen: Specimen, frames: int = 200) -> Image:
    """Two spots in each frame that last for that frame only."""
    spots = [blobs(rng.uniform(0, SIDE, (2, 2)), 1.5).sum(0) for _ in range(frames)]
    return specimen(0) + 15 * np.stack(spots)


def zstack(rng: Random, specimen: Specimen) -> Image:
    """A real, bright stack of nuclei, smoothed a little and dimmed."""
    stack = ndimage.gaussian_filter(read(DATA / "volumes/cells3d_nuclei.tif").astype(float), 1)
    stack = stack[:, 64 : 64 + SIDE, 64 : 64 + SIDE]
    return 1 + 10 * (stack - stack.min()) / np.ptp(np.percentile(stack, [0, 99.9]))


SCENES: dict[str, Callable[..., Image]] = {
    scene.__name__: scene for scene in (still, calcium, shaking, drift, vesicles, flashes, zstack)
}


def photons(truth: Image, rng: Random) -> Image:
    """What a camera with a little read noise records."""
    return (rng.poisson(truth) + rng.normal(0, READ_NOISE, truth.shape)).astype(np.float32)


def recorded(name: str, specimen: Specimen, seed: int = 0, **options: int) -> tuple[Image, Image]:
    """The noisy recording and its truth."""
    rng = np.random.default_rng(seed)
    truth = SCENES[name](rng, specimen, **options)
    return photons(truth, rng), truth


def awkward(rng: Random, frames: int = 48, side: int = 96) -> dict[str, tuple[Image, Image]]:
    """Stacks whose planes have little to give each other, or mislead: noisy, and the truth."""
    whole = fluorescence_phantom().truth / 2 - 48
    corners = rng.integers(40, 472 - side, (frames, 2))
    unrelated = np.array([whole[y : y + side, x : x + side] for y, x in corners])
    steady = np.array([whole[80 : 80 + side, 100 : 100 + side]] * frames)
    late = (np.arange(frames) >= 0.4 * frames)[:, None, None]
    truths = {
        "unrelated planes": unrelated,
        "a cut": np.where(late, steady[:, ::-1, ::-1], steady),
        "a jump in brightness": steady * np.where(late, 4, 1),
        "three frames": steady[:3],
        "three unrelated frames": unrelated[:3],
    }
    cases = {name: (photons(truth, rng), truth) for name, truth in truths.items()}
    kept = (rng.random((frames, 1, 1)) > 0.1) & (rng.random((frames, side, 1)) > 0.03)
    noisy, left = photons(steady, rng), np.geomspace(1, 0.1, frames)[:, None, None]
    return cases | {
        "dropped frames and lines": (noisy * kept, steady * kept),
        "a running mean of 5": (ndimage.uniform_filter1d(noisy, 5, 0), steady),
        "a running mean of 2": (ndimage.uniform_filter1d(noisy, 2, 0), steady),
        "interpolated 3 times": (ndimage.zoom(noisy[: frames // 3], (3, 1, 1), order=1), steady),
        "every frame twice": (noisy.repeat(2, axis=0)[:frames], steady),
        "bleach correction": (photons(5 * steady * left, rng) / left, 5 * steady),
    }
