"""PSNR and time beside PyPI's bm3d and scikit-image's non-local means, in one run.

The noise level is given. Everything is warm and on one thread, which is also bm3d's cheapest
setting in CPU time. None of the photographs is used in tuning.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import bm3d
import numpy as np
import skimage
from matplotlib.figure import Figure
from skimage.restoration import denoise_nl_means

from napari_wlpgsr import denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from .data import Image, photograph, psnr, set12, with_noise

OTHERS = ("moon", "grass", "gravel", "page", "clock", "immunohistochemistry")


class Score(NamedTuple):
    """A method's mean PSNR, and its seconds for all images."""

    psnr: float
    cpu: float
    wall: float


def other_photographs() -> list[Image]:
    """The middle 256 x 256 of seven of scikit-image's images."""
    motorcycle = skimage.color.rgb2gray(skimage.data.stereo_motorcycle()[0]) * 255
    return [
        image[tuple(slice(max(n // 2 - 128, 0), n // 2 + 128) for n in image.shape)]
        for image in (*map(photograph, OTHERS), motorcycle)
    ]


def one_thread_bm3d(image: Image, sigma: float) -> Image:
    """bm3d's default profile."""
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(image, sigma, profile)


def methods(sigma: float) -> dict[str, Callable[[Image], Image]]:
    """The peers and the presets. Non-local means has the settings that its manual advises."""
    means = {"patch_size": 5, "patch_distance": 6, "h": 0.8 * sigma, "sigma": sigma}
    return {
        "bm3d": partial(one_thread_bm3d, sigma=sigma),
        "non-local means": partial(denoise_nl_means, preserve_range=True, **means),
        **{name: partial(denoise, noise=sigma, preset=name, workers=1) for name in TUNED},
    }


def race(images: list[Image], sigma: float) -> dict[str, Score]:
    """The methods take turns on each image, so that a slow minute slows them all."""
    runs = {name: [] for name in methods(sigma)}
    for method in methods(sigma).values():
        method(with_noise(np.zeros((64, 64)), sigma, seed=0))
    for seed, clean in enumerate(images):
        noisy = with_noise(clean, sigma, seed)
        for name, method in methods(sigma).items():
            cpu, wall = time.process_time(), time.perf_counter()
            result = method(noisy)
            cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
            runs[name].append((psnr(result.clip(0, 255), clean) / len(images), cpu, wall))
    return {name: Score(*np.sum(rows, axis=0)) for name, rows in runs.items()}


def draw(races: dict[str, dict[str, Score]], path: Path) -> None:
    """PSNR against CPU time, both relative to bm3d."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for number, (title, scores) in enumerate(races.items()):
        peer, colour = scores["bm3d"], f"C{number}"
        points = {name: (s.cpu / peer.cpu, s.psnr - peer.psnr) for name, s in scores.items()}
        axes.plot(*np.transpose([points[name] for name in TUNED]), "o-", color=colour, label=title)
        axes.plot(*points["non-local means"], "x", color=colour)
        for name, point in points.items() if number == 0 else ():
            axes.annotate(name, point, xytext=(4, -12), textcoords="offset points")
    axes.plot(1, 0, "ks")
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(xscale="log", xlabel="CPU time, as a share of bm3d's", ylabel="dB over bm3d")
    axes.legend(loc="lower right")
    figure.savefig(path)


def main() -> None:
    """Run the command."""
    sets = {"set12": set12, "others": other_photographs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sigma", type=float, nargs="+", default=[25, 15, 50])
    parser.add_argument("--sets", nargs="+", choices=sets, default=list(sets))
    parser.add_argument("--plot", type=Path, help="draw PSNR against time here")
    options = parser.parse_args()
    races = {}
    print("| Images | Method | PSNR, dB | CPU s | Wall s | Times less CPU than bm3d |")
    print("|---|---|---|---|---|---|")
    for sigma in options.sigma:
        for name in options.sets:
            scores = races[title := f"{name}, sigma {sigma:g}"] = race(sets[name](), sigma)
            for method, (quality, cpu, wall) in scores.items():
                ratio = scores["bm3d"].cpu / cpu
                print(
                    f"| {title} | {method} | {quality:.2f} | {cpu:.2f} | {wall:.2f} | {ratio:.1f} |"
                )
    if options.plot:
        draw(races, options.plot)


if __name__ == "__main__":
    main()
