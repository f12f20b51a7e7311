"""Whole recordings: quality beside the best blur, what events keep, and speed beside bm3d.

    python -m benchmarks.recordings scenes real awkward events speed

`--passes` adds the local passes alone. `--pmd PYTHON` adds PMD, from a Python with `localmd`.
"""

import argparse
import csv
import itertools
import math
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.pipeline.recording import window

from . import events, movies
from .data import DATA, Image, psnr, read

Methods = dict[str, Callable[[Image], Image]]

_BLURS_IN_SPACE = (0, 0.5, 0.7, 1, 1.4, 2, 3, 4)
_BLURS_IN_TIME = (0, 0.5, 1, 2, 4, 8, 16, 32)


def passes_alone(movie: Image, preset: str) -> Image:
    """The passes over neighbouring planes, without long groups."""
    with mock.patch.object(window, "_FEWEST_FRAMES", math.inf):
        return denoise(movie, axes="TYX", across="T", preset=preset)


def pmd(movie: Image, python: str) -> Image:
    """Penalised matrix decomposition, in its own environment. It gives NaN where it fails."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npy"), Path(folder, "out.npy")
        np.save(source, movie)
        script = Path(__file__).with_name("pmd_peer.py")
        subprocess.run([python, script, source, target], check=False, capture_output=True)
        return np.load(target) if target.exists() else np.full(movie.shape, np.nan)


def least_blurred_error(movie: Image, error: Callable[[Image], float]) -> float:
    """The error of the best Gaussian blur in space and time. It has one minimum in each."""
    best = math.inf
    for space in _BLURS_IN_SPACE:
        planes, least = ndimage.gaussian_filter(movie.astype("f4"), (0, space, space)), math.inf
        for length in _BLURS_IN_TIME:
            if (found := error(ndimage.gaussian_filter(planes, (length, 0, 0)))) > least:
                break
            least = found
        if least > best:
            break
        best = least
    return best


def held_out_error(movie: Image, even: Image) -> float:
    """How badly an estimate of the even frames predicts the odd ones."""
    between = (even[:-1].astype(float) + even[1:]) / 2
    return float(np.mean((between - movie[1::2][: len(between)]) ** 2))


def _heading(*titles: str) -> None:
    print("\n|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")


def _row(title: str, cells: list[str]) -> None:
    print(f"| {title} |", " | ".join(cells), "|", flush=True)


def scenes(methods: Methods) -> None:
    """Simulated recordings."""
    _heading("PSNR in dB", "Best blur", *methods)
    for name in movies.SCENES:
        noisy, truth = movies.recorded(name, movies.micrograph)
        score = partial(psnr, truth=truth, peak=np.ptp(truth))
        blur = -least_blurred_error(noisy, lambda blurred, score=score: -score(blurred))
        _row(name, [f"{each:.2f}" for each in (blur, *(score(m(noisy)) for m in methods.values()))])


def real_movies() -> Iterator[tuple[str, Image]]:
    """Each by its name. Of two channels, the first."""
    with (DATA / "series" / "index.csv").open(encoding="utf-8") as file:
        names = [row["file"] for row in csv.DictReader(file)]
    for name in names:
        movie = read(DATA / "series" / name).astype(np.float32)
        yield Path(name).stem, movie[:, 0] if movie.ndim == 4 else movie


def real(methods: Methods) -> None:
    """Real movies: the held-out error less the best blur's, in per cent of the noise variance."""
    _heading("Held-out error", *methods)
    for name, movie in real_movies():
        error, noise = partial(held_out_error, movie), np.mean(np.diff(movie, axis=0) ** 2) / 2
        blur = least_blurred_error(movie[::2], error)
        scores = [100 * (error(method(movie[::2])) - blur) / noise for method in methods.values()]
        _row(f"`{name}`", [f"{score:+.2f}" for score in scores])


def awkward(methods: Methods) -> None:
    """Stacks that could mislead: the gain in dB over single planes."""
    _heading("Stack", "Gain")
    for name, (noisy, truth) in movies.awkward(np.random.default_rng(1)).items():
        alone, together = (psnr(methods[key](noisy), truth) for key in ("Planes", "Across"))
        _row(name, [f"{together - alone:+.2f}"])


def what_events_keep(methods: Methods) -> None:
    """The lowest and highest of each measure, over three lengths and three noise draws."""
    runs = list(itertools.product((50, 200, 600), (10, 11, 12)))
    _heading("Measure", "Lowest", "Highest")
    for measure in (events.flashes, events.transients):
        found = [measure(methods["Across"], *run) for run in runs]
        for name, values in zip(found[0]._fields, np.transpose(found), strict=True):
            _row(f"{measure.__name__}: {name}", [f"{values.min():.3f}", f"{values.max():.3f}"])
    values = [events.added_correlation(methods["Across"], *run) for run in runs if run[0] > 50]
    _row("added correlation", [f"{min(values):.3f}", f"{max(values):.3f}"])


def speed(methods: Methods) -> None:
    """CPU time on the real movies, with everything included. bm3d is timed on one frame of each."""
    from .speed import Case, one_thread_bm3d

    _heading("Movie", "Frames", "Megapixels for each CPU second", "Times bm3d's")
    for name, movie in real_movies():
        start = time.process_time()
        methods["Across"](movie)
        ours, frame = movie.size / (time.process_time() - start), movie[0, :256, :256]
        start = time.process_time()
        one_thread_bm3d(Case(frame, frame, float(np.ptp(frame)), float(frame.std()) / 2))
        theirs = frame.size / (time.process_time() - start)
        _row(f"`{name}`", [str(len(movie)), f"{ours / 1e6:.2f}", f"{ours / theirs:.0f}"])


def main() -> None:
    """Run the command."""
    parts = {part.__name__: part for part in (scenes, real, awkward, speed)}
    parts["events"] = what_events_keep
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--preset", default="balanced", choices=TUNED)
    parser.add_argument("--passes", action="store_true")
    parser.add_argument("--pmd", metavar="PYTHON")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    ours = partial(denoise, axes="TYX", preset=options.preset)
    methods: Methods = {"PMD": partial(pmd, python=options.pmd)} if options.pmd else {}
    methods["Planes"] = ours
    if options.passes:
        methods["Passes"] = partial(passes_alone, preset=options.preset)
    methods["Across"] = partial(ours, across="T")
    methods["Across"](movies.recorded("still", movies.phantom, frames=10)[0])
    for name in options.parts:
        parts[name](methods)


if __name__ == "__main__":
    main()
