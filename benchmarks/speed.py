"""PSNR and CPU time on Set12 beside PyPI's bm3d, in one run, with the noise level given.

Everything is warm and on one thread, which is also bm3d's cheapest setting in CPU time.
"""

import argparse
import time
from functools import partial

import bm3d
import numpy as np

from napari_wlpgsr import denoise
from napari_wlpgsr.gsr.settings import TUNED

from .data import psnr, set12, with_noise


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sigma", type=float, default=25)
    sigma = parser.parse_args().sigma
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    methods = {"bm3d": partial(bm3d.bm3d, sigma_psd=sigma, profile=profile)}
    methods |= {name: partial(denoise, noise=sigma, preset=name, workers=1) for name in TUNED}
    scores = {name: [] for name in methods}
    seconds = dict.fromkeys(methods, 0.0)
    for method in methods.values():
        method(with_noise(np.zeros((64, 64)), sigma, seed=0))
    for seed, clean in enumerate(set12()):
        noisy = with_noise(clean, sigma, seed)
        for name, method in methods.items():
            start = time.process_time()
            result = method(noisy)
            seconds[name] += time.process_time() - start
            scores[name].append(psnr(result.clip(0, 255), clean))
    print(
        f"| sigma {sigma:g} | PSNR, dB | CPU seconds for all 12 | Times less than bm3d |\n"
        "|---|---|---|---|"
    )
    for name in methods:
        ratio = seconds["bm3d"] / seconds[name]
        print(f"| {name} | {np.mean(scores[name]):.2f} | {seconds[name]:.2f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
