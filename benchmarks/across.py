"""What `across` gains over single planes on real volumes, and whether a flash stays in its frame.

Each volume is its own truth, and gets white noise as strong as its standard deviation. The noise
is estimated, unless --given. None of these volumes is used in tuning.
"""

import argparse
import csv
import time
import warnings
from collections.abc import Sequence

import numpy as np

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from . import phantoms
from .data import DATA, psnr, read, with_noise


def compare(name: str, axes: str, preset: str, given: bool) -> tuple[float, float, float]:
    """The gain in dB over the input and over single planes, and the ratio of CPU times."""
    truth = read(DATA / "volumes" / f"{name}.tif").astype(np.float64)
    noisy = with_noise(truth, truth.std(), seed=0)
    options = {"axes": axes, "preset": preset, "noise": truth.std() if given else None}
    scores, seconds = [], []
    for across in (None, axes[0]):
        start = time.process_time()
        result = denoise(noisy, across=across, **options)
        seconds.append(time.process_time() - start)
        scores.append(psnr(result, truth, truth.std()))
    return scores[1], scores[1] - scores[0], seconds[1] / seconds[0]


def _cell(figures: Sequence[float]) -> str:
    return "{:.2f}, {:+.2f}, {:.1f}x |".format(*figures)


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=TUNED, choices=TUNED)
    parser.add_argument("--given", action="store_true", help="give the noise level")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    denoise(with_noise(np.zeros((64, 64)), 1, seed=0), noise=1)
    with (DATA / "volumes" / "index.csv").open(encoding="utf-8") as file:
        volumes = {row["file"].removesuffix(".tif"): row["axes"] for row in csv.DictReader(file)}
    print("| dB over the input, dB over single planes, time |", " | ".join(options.presets), "|")
    print("|---" * (len(options.presets) + 1) + "|")
    rows = {}
    for name, axes in volumes.items():
        rows[name] = [compare(name, axes, preset, options.given) for preset in options.presets]
        print(f"| `{name}` |", *map(_cell, rows[name]), flush=True)
    means = np.mean(list(rows.values()), axis=0)
    print("| Mean of all |", *map(_cell, means))
    for lone, title in [(False, "Flashes in one frame"), (True, "Lone flashes")]:
        flashes = [phantoms.flash_kept(preset, lone=lone) for preset in options.presets]
        print(
            f"| {title}: kept, leaked |", *(f"{kept:.0%}, {leak:.1%} |" for kept, leak in flashes)
        )


if __name__ == "__main__":
    main()
