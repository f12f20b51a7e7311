"""CPU time beside an earlier release, in one run, with the noise estimate included.

    git archive 92e8087 src | tar -x -C earlier
    python -m benchmarks.against earlier/src recordings stacks frames

Each release has a process of its own, warm and on one thread, and they take turns on each input.
"""

import argparse
import contextlib
import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .data import DATA, Image, read
from .quality import heading, line
from .recordings import real_movies
from .speed import MICROGRAPHS, micrographs

Timer = Callable[..., float]

# Long groups alone denoise most of these, so they were never slow.
_QUICK = ("twophoton_bruker_raw_a", "twophoton_bruker_raw_b", "confocal_leica_particles")
_WORKER = """
import json, sys, time, warnings, numpy, napari_wlpgsr
warnings.simplefilter("ignore")
for options in sys.stdin:
    image, start = numpy.load(sys.argv[1]), time.process_time()
    napari_wlpgsr.denoise(image, workers=1, **json.loads(options))
    print(time.process_time() - start, flush=True)
"""


@contextlib.contextmanager
def release(source: Path) -> Iterator[Timer]:
    """A function that gives the CPU seconds of `denoise`, for the package in this folder."""
    environment = {**os.environ, "PYTHONPATH": str(source.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "image.npy")
        command = [sys.executable, "-c", _WORKER, path]
        with subprocess.Popen(command, env=environment, **pipes) as worker:

            def seconds(image: Image, **options: str) -> float:
                np.save(path, image)
                print(json.dumps(options), file=worker.stdin, flush=True)
                return float(worker.stdout.readline())

            yield seconds


def _jointly(timers: list[Timer], letter: str, stacks: dict[str, Image]) -> dict[str, float]:
    heading(
        f"Across {letter}: megapixels for each CPU second", "", "Earlier", "Now", "Times as fast"
    )
    runs, ratios = [partial(timer, axes=f"{letter}YX", across=letter) for timer in timers], {}
    for name, stack in stacks.items():
        for run in runs:  # This loads what such data needs, and dask.
            run(stack[:12, :48, :48])
        earlier, now = (run(stack) for run in runs)
        ratios[name] = earlier / now
        rates = (f"{stack.size / seconds / 1e6:.2f}" for seconds in (earlier, now))
        line(f"`{name}`", *rates, f"{ratios[name]:.2f}")
    return ratios


def _geometric_mean(title: str, ratios: list[float]) -> None:
    line(f"{title}, {len(ratios)}", "", "", f"{np.exp(np.mean(np.log(ratios))):.2f}")


def recordings(timers: list[Timer]) -> None:
    """The real movies."""
    ratios = _jointly(timers, "T", dict(real_movies()))
    _geometric_mean("Geometric mean of all", list(ratios.values()))
    _geometric_mean("Of the slow ones", [r for name, r in ratios.items() if name not in _QUICK])


def stacks(timers: list[Timer]) -> None:
    """The real z-stacks, as they were recorded."""
    with (DATA / "volumes" / "index.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["axes"] == "ZYX"]
    paths = [DATA / "volumes" / row["file"] for row in rows]
    paths.append(DATA / "series" / "zstack_yeast_mito.tif")
    ratios = _jointly(timers, "Z", {path.stem: read(path) for path in paths})
    _geometric_mean("Geometric mean of all", list(ratios.values()))


def frames(timers: list[Timer]) -> None:
    """Twelve frames of each set, at the lesser time of two turns."""
    heading("Single frames: CPU milliseconds", "", "Earlier", "Now", "Times as fast")
    for name, title in MICROGRAPHS.items():
        for preset in ("balanced", "fast"):
            cases = micrographs(name, 12)
            turns = [[[t(c.noisy, preset=preset) for t in timers] for c in cases] for _ in range(2)]
            earlier, now = 1000 * np.min(turns, axis=0).mean(axis=0)
            line(f"{title}, `{preset}`", f"{earlier:.0f}", f"{now:.0f}", f"{earlier / now:.2f}")


def main() -> None:
    """Run the command."""
    parts = {part.__name__: part for part in (recordings, stacks, frames)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="the folder that holds its napari_wlpgsr")
    parser.add_argument("parts", nargs="+", choices=parts)
    options = parser.parse_args()
    if not (options.earlier / "napari_wlpgsr").is_dir():
        parser.error(f"{options.earlier} has no napari_wlpgsr.")
    with release(options.earlier) as earlier, release(Path(__file__).parents[1] / "src") as now:
        for timer in (earlier, now):  # Several tiles load dask.
            timer(np.random.default_rng(0).poisson(9, (2, 64, 64)), axes="TYX")
        for name in options.parts:
            parts[name]([earlier, now])


if __name__ == "__main__":
    main()
