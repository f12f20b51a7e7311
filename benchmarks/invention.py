"""Structure that a result has and its specimen lacks, and light that moves at low counts."""

import argparse
import warnings

import numpy as np
from scipy import ndimage

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from .data import DATA, Image, read
from .quality import heading, line

_Y, _X = np.indices((192, 192)) - 96
_ACROSS, _ALONG = 0.94 * _X + 0.34 * _Y, 0.94 * _Y - 0.34 * _X
_WALLS = np.exp(-0.5 * ((np.abs(_ACROSS) - 9) / 1.2) ** 2)
BESIDE = {
    "An empty field": np.zeros(_X.shape),
    "A tubule of beads, 2 sigma high": 2 * _WALLS * (1 + 0.5 * np.cos(2 * np.pi * _ALONG / 4.2)),
    "A fibre of 6 sigma": 6 * np.exp(-0.5 * (_ACROSS / 1.4) ** 2),
    "A body of 12 sigma": ndimage.gaussian_filter(12.0 * (np.hypot(_Y, _X) < 32), 1.5),
    "Spots of 20 sigma": ndimage.gaussian_filter(212.0 * ((_X % 64 == 0) & (_Y % 64 == 0)), 1.3),
    "A sharp body of 100 sigma": ndimage.gaussian_filter(100.0 * (np.hypot(_Y, _X) < 32), 1),
}
"""Specimens on flat ground, in sigmas of the noise."""


def ripples(truth: Image, preset: str, draws: int = 4) -> float:
    """The RMS of the error's fine detail, on the ground 4 to 30 pixels from the specimen."""
    noisy = truth + np.random.default_rng(0).normal(size=(draws, *truth.shape))
    error = denoise(noisy, axes="TYX", noise=1, preset=preset) - truth
    distance = ndimage.distance_transform_edt(truth < 0.01)
    ground = (distance > 4) & (distance < 30) if truth.any() else truth == 0
    return float((error - ndimage.gaussian_filter(error, (0, 2, 2)))[:, ground].std())


def false_marks(result: Image, truth: Image) -> int:
    """Specks and holes of six times the detail around them, which the truth nearly lacks."""
    ours, real = (
        ndimage.gaussian_filter(image, 0.7) - ndimage.median_filter(image, 9)
        for image in (result.astype(float), truth.astype(float))
    )
    around = ndimage.median_filter(np.abs(ours[::2, ::2]), 15).repeat(2, 0).repeat(2, 1)
    labels, _ = ndimage.label(np.abs(ours) > 6 * np.maximum(around, 0.1 * result.std()))
    shared, own = (np.bincount(labels.ravel(), (ours * each).ravel())[1:] for each in (real, ours))
    return int(np.sum(shared < own / 5))


def two_photon_marks(preset: str) -> int:
    """In 12 dim frames, against the mean of their movie."""
    movie = read(DATA / "series/twophoton_bruker_raw_a.tif")
    frames = denoise(movie[8:20], axes="TYX", preset=preset)
    return sum(false_marks(frame, movie.mean(axis=0)) for frame in frames)


def colour_camera_marks(preset: str, colour: str) -> int:
    """In FMD's four widefield frames of one colour, against their truth."""
    truth, *frames = (
        read(DATA / f"pairs/fmd/WideField_BPAE_{colour}_{name}.png")
        for name in ("truth", *(f"{number}_noisy" for number in range(1, 5)))
    )
    return sum(false_marks(denoise(frame, preset=preset), truth) for frame in frames)


def light_kept(photons: float, preset: str, *, emccd: bool) -> float:
    """The share of their light that squares of 64 pixels keep, on a ground of 0.02 photons."""
    rng, lit = np.random.default_rng(0), np.sum(np.indices((384, 384)) // 64, axis=0) % 2 == 0
    counts = rng.poisson(0.02 + photons * lit)
    noisy = rng.gamma(counts) + rng.normal(0, 1 / 6, lit.shape) if emccd else counts
    return float(denoise(noisy, preset=preset)[lit].mean() / noisy[lit].mean())


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=TUNED, default=list(TUNED))
    presets = parser.parse_args().presets
    warnings.simplefilter("ignore", NoiseWarning)
    heading("Ripples on flat ground, in noise sigmas", "Beside", *presets)
    for name, truth in BESIDE.items():
        line(name, *(f"{ripples(truth, preset):.4f}" for preset in presets))
    heading("False marks", "Real frames", *presets)
    line("12 from a two-photon microscope", *map(two_photon_marks, presets))
    for colour in "RGB":
        line(
            f"4 from a colour camera, {colour}", *(colour_camera_marks(p, colour) for p in presets)
        )
    heading("Light kept by regions: photon counting, EMCCD", "Photons in a pixel", *presets)
    for photons in (0.5, 2, 10):
        kept = ([light_kept(photons, p, emccd=e) for e in (False, True)] for p in presets)
        line(photons, *("{:.1%}, {:.1%}".format(*pair) for pair in kept))


if __name__ == "__main__":
    main()
