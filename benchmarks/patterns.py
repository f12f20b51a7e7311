"""Patterns in the light, detail that resembles noise, and interpolated images, with no settings."""

import argparse
import itertools
import warnings

import numpy as np
from scipy import ndimage

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from .data import Image, psnr
from .hard_cases import (
    PATTERNS,
    RULINGS,
    grain,
    interpolations,
    modulation_kept,
    ruling,
    specimen,
    traps,
)
from .quality import heading, line

SCENES = ("cells", "spots", "texture")


def gain(result: Image, noisy: Image, truth: Image) -> float:
    """The decibels by which a result is closer to the truth than its input."""
    return psnr(result, truth) - psnr(noisy, truth)


def gain_over_blur(result: Image, noisy: Image, truth: Image) -> float:
    """The same over the best Gaussian blur, away from the empty corners that a rotation leaves."""
    inside = ndimage.minimum_filter(truth, 9) > 0
    blurs = (ndimage.gaussian_filter(noisy, sigma) for sigma in np.geomspace(0.4, 10, 13))
    return min(gain(result[inside], blur[inside], truth[inside]) for blur in blurs)


def _denoised(noisy: Image, preset: str) -> tuple[Image, str]:
    """The result, and a star if it came with a warning."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", NoiseWarning)
        result = denoise(noisy, axes="TYX"[-noisy.ndim :], preset=preset, dtype="f4", workers=1)
    return result, "*" if any(each.category is NoiseWarning for each in raised) else ""


def patterns(preset: str) -> None:
    """At each light level, the worst of three specimens."""
    levels = (5, 20, 200, 2000)
    title = "Patterns: least modulation kept and least dB over the input (* with a warning)"
    heading(title, "Photons at the brightest", *map(str, levels))
    for name, make in PATTERNS.items():
        cells = []
        for photons in levels:
            kept, gains = [], []
            for scene in SCENES:
                light, pattern = (photons * each for each in make(specimen(scene)))
                noisy = np.random.default_rng(0).poisson(light)
                result, star = _denoised(noisy, preset)
                kept.append(modulation_kept(result, light, pattern))
                gains.append((gain(result, noisy, light), star))
            cells.append(f"{min(kept):.0%}, {min(gains)[0]:+.1f}{min(gains)[1]}")
        line(name, *cells)


def lookalikes(preset: str) -> None:
    """A result that is worse than its input must have a warning."""
    title = "Detail that resembles noise: dB over the input (* with a warning)"
    heading(title, "Image", "At 30, 300 and 5000 photons")
    for name, cases in itertools.groupby(traps(), lambda case: case[0].split(",")[0]):
        cells = []
        for _, truth, noisy in cases:
            result, star = _denoised(noisy, preset)
            cells.append(f"{gain(result, noisy, truth):+.1f}{star}")
        line(name, ", ".join(cells))


def grains(preset: str) -> None:
    """Random grain that fills the field, at four sizes and two light levels on three specimens."""
    title = "Grain all over the field: of 24 images, those over 0.1 dB worse than their input"
    heading(title, "Grain", "With a warning", "Without", "Worst dB without")
    cases = list(itertools.product(("flat", "cells", "texture"), (0.7, 1, 1.5, 2.2), (300, 10_000)))
    for name in ("Labyrinth", "Domains", "Gaussian"):
        losses: dict[str, list[float]] = {"*": [], "": []}
        for scene, blur, photons in cases:
            light = photons * specimen(scene) * grain(name, blur)
            noisy = np.random.default_rng(0).poisson(light)
            result, star = _denoised(noisy, preset)
            if (change := gain(result, noisy, light)) < -0.1:
                losses[star].append(change)
        line(name, len(losses["*"]), len(losses[""]), f"{min(losses[''], default=0):+.1f}")


def rulings(preset: str) -> None:
    """Their harmonics look like pickup and stripes. Each is tried upright and turned."""
    periods, rng = (9.3, 21, 50), np.random.default_rng(0)
    title = "Sharp lattices in even noise: least dB over the input (* with a warning)"
    heading(title, "Period, in pixels", *map(str, periods))
    for name in RULINGS:
        cells = []
        for period in periods:
            gains = []
            for angle, sigma in itertools.product((0, 0.3), (0.035, 0.11)):
                truth = ruling(name, period, angle)
                noisy = rng.normal(truth, sigma)
                result, star = _denoised(noisy, preset)
                gains.append((gain(result, noisy, truth), star))
            cells.append("{:+.1f}{}".format(*min(gains)))
        line(name, *cells)


def interpolated(preset: str) -> None:
    """The noisy image and its truth are resampled alike."""
    scenes = (("cells", 40), ("spots", 100), ("texture", 15), ("texture", 300))
    title = "Interpolated images: dB over the best blur (* with a warning)"
    heading(title, "Resampling", *(f"{scene}, {photons} photons" for scene, photons in scenes))
    for name, resampled in interpolations():
        cells = []
        for scene, photons in scenes:
            light = photons * specimen(scene, 112)
            noisy = resampled(1.0 * np.random.default_rng(0).poisson(light))
            result, star = _denoised(noisy, preset)
            cells.append(f"{gain_over_blur(result, noisy, resampled(light)):+.1f}{star}")
        line(name, *cells)


def main() -> None:
    """Run the command."""
    parts = {part.__name__: part for part in (patterns, lookalikes, grains, rulings, interpolated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--preset", choices=TUNED, default="balanced")
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.preset)


if __name__ == "__main__":
    main()
