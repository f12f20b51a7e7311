"""PSNR and CPU time beside the peers, in one run.

    python -m benchmarks.speed --bm3dcpu peer/bin/python --plot FILE

On micrographs we get the frame and nothing else, so our time includes the noise estimate and the
defect search. On photographs the noise level is given. The peers' level always comes from the
truth. Everything is warm and on one thread, which is also bm3d's cheapest setting in CPU time.
`benchmarks/bm3dcpu.py` says how to install that peer. No photograph here is used in tuning.
"""

import argparse
import math
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import bm3d
import numpy as np
import skimage
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from skimage.restoration import denoise_nl_means

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from .data import Image, pairs, photograph, psnr, set12, with_noise

OTHERS = ("moon", "grass", "gravel", "page", "clock", "immunohistochemistry")
MICROGRAPHS = {"w2s": "W2S", "fmd": "FMD"}
PEERS = {"bm3d": "s", "bm3dcpu": "^", "non-local means": "x"}
"""Each with its marker in the plot."""
DEFAULT = "balanced"


class Case(NamedTuple):
    """A noisy image and its truth. `sigma` is None where the noise must be estimated."""

    noisy: Image
    truth: Image
    peak: float
    sigma: float | None

    def true_sigma(self) -> float:
        """What a peer is told."""
        return self.sigma or float(np.std(self.noisy - self.truth))


class Score(NamedTuple):
    """A method's means over the images that it ran on."""

    images: int
    psnr: float
    gain: float  # In dB over the default, on the same images.
    cpu: float  # Seconds for 512 x 512 pixels.


Method = Callable[[Case], tuple[float, float]]
"""Gives the PSNR and the CPU seconds."""


def other_photographs() -> list[Image]:
    """The middle 256 x 256 of seven of scikit-image's images."""
    motorcycle = skimage.color.rgb2gray(skimage.data.stereo_motorcycle()[0]) * 255
    return [
        image[tuple(slice(max(n // 2 - 128, 0), n // 2 + 128) for n in image.shape)]
        for image in (*map(photograph, OTHERS), motorcycle)
    ]


def evenly(count: int, total: int) -> list[int]:
    """The places of up to `count` items, spread over all."""
    count = min(count, total)
    return [(2 * i + 1) * total // (2 * count) for i in range(count)]


def micrographs(name: str, count: int) -> list[Case]:
    """Frames from all through a set. Twelve give one of each of FMD's scenes."""
    found = [pair for pair in pairs() if pair.row["set"] == name]
    return [Case(*found[i][:3], None) for i in evenly(count, len(found))]


def one_thread_bm3d(case: Case) -> Image:
    """bm3d's default profile."""
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(case.noisy * 1.0, case.true_sigma(), profile)


def non_local_means(case: Case) -> Image:
    """With the settings that scikit-image's manual advises."""
    sigma = case.true_sigma()
    return denoise_nl_means(case.noisy * 1.0, 5, 6, 0.8 * sigma, sigma=sigma, preserve_range=True)


def ours(preset: str, case: Case) -> Image:
    """A preset, with no other setting."""
    return denoise(case.noisy, noise=case.sigma, preset=preset, workers=1)


def timed(function: Callable[[Case], Image], case: Case) -> tuple[float, float]:
    """Run in this process."""
    start = time.process_time()
    result = function(case)
    seconds = time.process_time() - start
    return psnr(result.clip(0, 255) if case.sigma else result, case.truth, case.peak), seconds


def bm3dcpu(python: Path, case: Case) -> tuple[float, float]:
    """Run in another interpreter, which times itself."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "frame.npz")
        np.savez(file, noisy=case.noisy / case.peak, truth=case.truth / case.peak)
        printed = subprocess.check_output([python, Path(__file__).with_name("bm3dcpu.py"), file])
    error, seconds = map(float, printed.split())
    return -10 * math.log10(error), seconds


def race(cases: list[Case], methods: dict[str, Method], most: dict[str, int]) -> dict[str, Score]:
    """The methods take turns on each image, so that a slow minute slows them all.

    Those in `most` run on only that many images.
    """
    runs: dict[str, dict[int, tuple[float, float]]] = {name: {} for name in methods}
    first = cases[0]
    for method in methods.values():
        method(first._replace(noisy=first.noisy[:64, :64], truth=first.truth[:64, :64]))
    for case in cases:  # Some kernels are compiled or loaded only when an image needs them.
        ours("fast", case)
    for number, case in enumerate(cases):
        for name, method in methods.items():
            if number not in evenly(most.get(name, len(cases)), len(cases)):
                continue
            runs[name][number] = method(case)
    return {
        name: Score(
            len(rows),
            np.mean([quality for quality, _ in rows.values()]),
            np.mean([quality - runs[DEFAULT][i][0] for i, (quality, _) in rows.items()]),
            sum(cpu for _, cpu in rows.values()) / sum(cases[i].noisy.size for i in rows) * 512**2,
        )
        for name, rows in runs.items()
        if rows
    }


def draw(races: dict[str, dict[str, Score]], path: Path) -> None:
    """PSNR, relative to the default preset, against CPU time."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for number, (title, scores) in enumerate(races.items()):
        points = {name: (score.cpu, score.gain) for name, score in scores.items()}
        presets = [name for name in TUNED if name in points]
        colour = f"C{number}"
        axes.plot(*np.transpose([points[name] for name in presets]), "o-", c=colour, label=title)
        for name in PEERS.keys() & points:
            axes.plot(*points[name], PEERS[name], color=colour)
        for name in presets if number == 0 else ():
            axes.annotate(name, points[name], (0, 8), textcoords="offset points", ha="center")
    for name, marker in PEERS.items():
        if any(name in scores for scores in races.values()):
            axes.plot([], [], marker, color="grey", label=name)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set_yscale("symlog", linthresh=1, linscale=2)
    axes.yaxis.set(major_locator=FixedLocator([-4, -2, -1, -0.5, 0, 0.5]), major_formatter="{x:g}")
    axes.margins(y=0.1)
    axes.set(xscale="log", xlabel="CPU seconds for 512 x 512", ylabel=f"dB over {DEFAULT}")
    axes.legend(fontsize="small")
    figure.savefig(path)


def main() -> None:
    """Run the command."""
    photographs = {"set12": set12, "others": other_photographs}
    sets = [*MICROGRAPHS, *photographs]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets[:3])
    parser.add_argument("--sigma", type=float, nargs="+", default=[25], help="for photographs")
    parser.add_argument("--frames", type=int, default=12, help="from each set of micrographs")
    parser.add_argument("--slow-images", type=int, default=2, help="in each set, for bm3d and best")
    parser.add_argument("--bm3dcpu", type=Path, help="a Python that has vapoursynth-bm3dcpu")
    parser.add_argument("--plot", type=Path, help="draw PSNR against time here")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    methods: dict[str, Method] = {name: partial(timed, partial(ours, name)) for name in TUNED}
    methods["bm3d"] = partial(timed, one_thread_bm3d)
    if options.bm3dcpu:
        methods["bm3dcpu"] = partial(bm3dcpu, options.bm3dcpu)
    methods["non-local means"] = partial(timed, non_local_means)
    cases = {}
    for name in options.sets:
        if name in MICROGRAPHS:
            cases[MICROGRAPHS[name]] = micrographs(name, options.frames)
        for sigma in options.sigma if name in photographs else ():
            cases[f"{name.capitalize()}, sigma {sigma:g}"] = [
                Case(with_noise(clean, sigma, seed), clean, 255, sigma)
                for seed, clean in enumerate(photographs[name]())
            ]
    columns = f"PSNR, dB | Over {DEFAULT} | CPU s for 512 x 512 | Times less CPU than bm3d"
    print(f"| Set | Method | Images | {columns} |\n{'|---' * 7}|")
    races, most = {}, dict.fromkeys(("bm3d", "best"), options.slow_images)
    for title, images in cases.items():
        scores = races[title] = race(images, methods, most)
        for name, (count, quality, gain, cpu) in scores.items():
            ratio = f"{scores['bm3d'].cpu / cpu:.1f}" if "bm3d" in scores else ""
            cells = title, name, count, f"{quality:.2f}", f"{gain:+.2f}", f"{cpu:.3f}", ratio
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    if options.plot:
        draw(races, options.plot)


if __name__ == "__main__":
    main()
