"""The paper's table, on its own noisy images, with adaptive patch search on and off.

With --stopping, the iteration counts instead: for each band of noise, the last iteration whose
mean PSNR on four scikit-image photographs is within 0.01 dB of the best.
With --oracle, the bare loop stopped at each image's best iteration, as the authors' demo does.
"""

import argparse
import itertools
import time
from functools import partial
from typing import Any
from unittest import mock

import bm3d
import numpy as np
from skimage.transform import resize

from napari_wlpgsr import PaperSettings, denoise
from napari_wlpgsr.methods.paper.loop import iterates
from napari_wlpgsr.methods.paper.prefilter import prefiltered

from .data import DATA, Image, photograph, psnr, read, with_noise

NAMES = ("house", "lin", "flower", "foreman", "plants", "miss")
PUBLISHED = {20: (33.23, 33.10), 30: (31.42, 31.23), 40: (30.14, 29.94), 50: (29.10, 28.80)}


def paper_images() -> tuple[list[Image], Image]:
    """The six clean images, and the unit noise field that the authors added to them."""
    folder = DATA / "paper"
    return [read(folder / f"{name}.png") * 1.0 for name in NAMES], np.load(folder / "noise.npy")


def timed_run(noisy: Image, sigma: float, aps: bool) -> tuple[Image, float]:
    """The result, and the CPU seconds that it took outside bm3d."""
    in_prefilter = 0.0
    real = bm3d.bm3d

    def stopwatch(*args: Any) -> Image:
        nonlocal in_prefilter
        start = time.process_time()
        result = real(*args)
        in_prefilter += time.process_time() - start
        return result

    settings = PaperSettings(data_range=255, aps=aps, prefilter="bm3d")
    with mock.patch.object(bm3d, "bm3d", stopwatch):
        start = time.process_time()
        result = denoise(noisy, noise=sigma, preset=settings, workers=1)
        return result, time.process_time() - start - in_prefilter


def table() -> None:
    """Print our figures beside the paper's."""
    images, noise = paper_images()
    timed_run(images[0][:32, :32] + noise[:32, :32], 20, aps=True)  # Compiles.
    print(
        "| sigma | APS | Ours, dB | Paper, dB | Most CPU seconds beside bm3d |\n" + "|---" * 5 + "|"
    )
    for sigma, published in PUBLISHED.items():
        for aps, theirs in zip((True, False), published, strict=True):
            runs = [timed_run(clean + sigma * noise, sigma, aps) for clean in images]
            ours = np.mean(
                [psnr(run[0].clip(0, 255), clean) for run, clean in zip(runs, images, strict=True)]
            )
            seconds = max(run[1] for run in runs)
            print(
                f"| {sigma} | {'on' if aps else 'off'} | {ours:.2f} | {theirs:.2f} "
                f"| {seconds:.1f} |",
                flush=True,
            )


def by_iteration(clean: Image, noisy: Image, sigma: float, aps: bool = True) -> list[float]:
    """The bare loop's PSNR after each of 25 iterations."""
    settings, prefilter = PaperSettings(iterations=25, aps=aps), partial(prefiltered, name="bm3d")
    estimates = (
        each[0]
        for each in iterates((noisy / sigma).astype(np.float32)[None], sigma, settings, prefilter)
    )
    return [psnr((sigma * each).clip(0, 255), clean) for each in estimates]


def stopping() -> None:
    """Print the iteration counts that images other than the paper's ask for."""
    images = [
        resize(photograph(name), (256, 256))
        for name in ("camera", "astronaut", "coffee", "chelsea")
    ]
    for sigma in (20, 30, 40, 50, 75):
        mean = np.mean(
            [by_iteration(each, with_noise(each, sigma, 0), sigma) for each in images], axis=0
        )
        print(
            f"sigma {sigma}: {np.flatnonzero(mean > mean.max() - 0.01)[-1] + 1} iterations",
            flush=True,
        )


def oracle() -> None:
    """Print what stopping by the clean image would give."""
    images, noise = paper_images()
    for sigma, aps in itertools.product(PUBLISHED, (True, False)):
        best = [max(by_iteration(each, each + sigma * noise, sigma, aps)) for each in images]
        print(f"sigma {sigma}, APS {'on' if aps else 'off'}: {np.mean(best):.2f} dB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for part in (stopping, oracle):
        parser.add_argument(f"--{part.__name__}", dest="part", action="store_const", const=part)
    (parser.parse_args().part or table)()
