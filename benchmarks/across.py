"""Z-stacks, recordings of volumes and spectra, against clean truths and their strongest rivals.

    python -m benchmarks.across depth spots time events bands uncertainty
    python -m benchmarks.across depth --photons 12 --bm4d

Truths are simulated, or are real stacks that were smoothed until their own noise is slight. None is
used in tuning. Our noise is estimated; blurs are chosen with the truth, and bm4d is told the noise.
"""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from napari_wlpgsr import NoiseWarning, denoise, estimate_uncertainty
from napari_wlpgsr.methods.tuned.schedules import TUNED

from . import events, volume_faithfulness
from .data import DATA, Image, read
from .quality import heading, line
from .volume_scenes import (
    BACKGROUND,
    best_blur,
    cell,
    exposed,
    firing,
    flowing,
    lifetimes,
    real_stacks,
    spectral,
    stains,
)

_SEED = 100_000  # Development used small ones.
_STACK = (40, 96, 96)


def ours(noisy: Image, axes: str, across: str | None, preset: str) -> Image:
    """On one thread, so that CPU times compare."""
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        return denoise(noisy, axes=axes, across=across, preset=preset, workers=1)


def with_bm4d(noisy: Image) -> Image:
    """After the generalised Anscombe transform for the true noise, and with an unbiased inverse."""
    from bm4d import bm4d

    root = np.maximum(bm4d(2 * np.sqrt(np.maximum(noisy + 3 / 8 + 0.25, 0)), 1.0), 0.8)
    series = 0.25 * 1.5**0.5 / root - 11 / 8 / root**2 + 5 / 8 * 1.5**0.5 / root**3
    return root**2 / 4 + series - 1 / 8 - 0.25  # Mäkitalo and Foi's closed form.


def _scores(methods: list[Callable[[Image], Image]], case: tuple[Image, Image]) -> list[float]:
    """The first method's dB over the input, each other method and the best blur; then the times."""
    (noisy, truth), errors, seconds = case, [], []
    ours(noisy[..., :24, :24], "TZYX"[-noisy.ndim :], None, "fast")  # This loads the kernels.
    for method in methods:
        start = time.process_time()
        errors.append(np.mean((method(noisy) - truth) ** 2))
        seconds.append(time.process_time() - start)
    rivals = np.mean((noisy - truth) ** 2), *errors[1:], best_blur(noisy, truth)
    return [*10 * np.log10(np.divide(rivals, errors[0])), *np.divide(seconds[1:], seconds[0])]


def _in_parallel(function: Callable[[Any], Any], cases: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, cases))


def _table(title: str, methods: dict[str, Any], cases: dict[str, tuple[Image, Image]]) -> None:
    rivals = list(methods)[1:]
    columns = [f"Over {name}" for name in ("the input", *rivals, "the best blur")]
    heading(title, "", *columns, *(f"Time of {name}" for name in rivals))
    rows = np.array(_in_parallel(partial(_scores, list(methods.values())), cases.values()))
    named = [*zip(cases, rows, strict=True), ("Mean", rows.mean(0)), ("Least", rows.min(0))]
    for name, row in named:
        gains, times = np.split(row, [len(columns)])
        line(name, *(f"{gain:+.2f}" for gain in gains), *(f"{ratio:.2g}x" for ratio in times))


def depth(options: argparse.Namespace) -> None:
    """`across="Z"`, against the same slices taken for frames, whose scales keep every plane."""
    rng, run = np.random.default_rng(_SEED), partial(ours, preset=options.preset)
    lights = real_stacks(_STACK)
    lights |= {f"simulated, axial sigma {s}": cell(rng, _STACK, s) for s in (0.7, 1.5, 3)}
    cases = {
        f"{name}, {photons}": exposed(np.random.default_rng([_SEED, photons]), light, photons)
        for name, light in lights.items()
        for photons in options.photons
    }
    methods = {
        "Z": partial(run, axes="ZYX", across="Z"),
        "planes alone": partial(run, axes="ZYX", across=None),
        "slices as frames": partial(run, axes="TYX", across="T"),
    }
    _table(
        "Z-stacks, by photons, in dB",
        methods | ({"bm4d": with_bm4d} if options.bm4d else {}),
        cases,
    )


def time_and_depth(options: argparse.Namespace) -> None:
    """`across="TZ"`, against either axis alone."""
    rng, shape = np.random.default_rng(_SEED), (24, 16, 64, 64)
    lights = {f"flow of {speed}": flowing(rng, shape, speed) for speed in (0.03, 0.14, 0.5, 1.5)}
    lights["flow of 0.1, axial sigma 0.6"] = flowing(rng, shape, 0.1, 0.6)
    lights["cells that fire"] = firing(rng, (80, 12, 48, 48))
    cases = {f"{k}, {n}": exposed(rng, light, n) for k, light in lights.items() for n in (5, 30)}
    run = partial(ours, axes="TZYX", preset=options.preset)
    methods = {across: partial(run, across=across) for across in ("TZ", "T", "Z")}
    _table("Recordings of volumes, by photons, in dB", methods, cases)


def _events_in(preset: str, field: events.Field) -> list[float]:
    run = partial(ours, axes="TZYX", across="TZ", preset=preset)
    return [
        *events.flashes(run, 40, _SEED, field=field),
        *events.transients(run, 60, _SEED, field=field),
        events.added_correlation(run, 100, _SEED, field=field),
    ]


def events_in_volumes(options: argparse.Namespace) -> None:
    """The promises of docs/preserved.md."""
    fields = [events.Field(14, drift) for drift in (0, 4)]
    names = (*events.Flashes._fields, *events.Transients._fields, "added correlation")
    heading("Events in volumes", "Drift in slices", *names)
    for field, row in zip(
        fields, _in_parallel(partial(_events_in, options.preset), fields), strict=True
    ):
        line(str(field.drift), *(f"{value:.3f}" for value in row))


def spots(options: argparse.Namespace) -> None:
    """Flux, place and width in depth."""
    run = partial(ours, axes="ZYX", across="Z", preset=options.preset)
    heading("Spots on 5 photons", "Height, axial sigma", *volume_faithfulness.Spots._fields)
    for height in (4, 8, 16, 60):
        for sigma in (0.7, 1.5, 3):
            found = volume_faithfulness.spots(run, height, sigma, _SEED)
            line(f"{height}, {sigma}", *(f"{value:.3f}" for value in found))


def bands(options: argparse.Namespace) -> None:
    """`across="C"`, against each band alone."""
    rng, plane = np.random.default_rng(_SEED), (192, 192)
    together, alone = (
        partial(ours, axes="CYX", across=a, preset=options.preset) for a in ("C", None)
    )
    lights = {f"20 bands of {dyes} dyes": spectral(rng, 20, plane, dyes) for dyes in (3, 4, 5)}
    lights["24 lifetime bins"] = lifetimes(rng, 24, plane)
    cases = {f"{k}, {n}": exposed(rng, v, n) for k, v in lights.items() for n in options.photons}
    _table("Bands, by photons, in dB", {"C": together, "bands alone": alone}, cases)
    heading("A spot in one band", "Height in sigmas, size", "Kept", "In the next", "Kept alone")
    for height, size in ((2, 2.0), (4, 1.3), (4, 2.0), (8, 1.3), (3, 4.0)):
        found = (
            volume_faithfulness.one_band(run, height, size, seed=_SEED) for run in (together, alone)
        )
        line(f"{height}, {size}", *(f"{share:.0%}" for share in np.ravel(list(found))[:3]))
    folder = DATA / "channels"
    separate = {path.stem: read(path) for path in sorted(folder.glob("w2s*noisy.tif"))}
    separate["cellpainting_6ch"] = painted = read(folder / "cellpainting_6ch.tif")
    light = (painted / np.percentile(painted, 99.9, axis=(1, 2), keepdims=True) - BACKGROUND).clip(
        0
    )
    separate["cellpainting_6ch, 12"] = exposed(rng, light, 12)[0]
    separate["six simulated stains, 12"] = exposed(rng, stains(rng, 6, plane), 12)[0]
    heading("Separate stains", "", "Channels that equal their own result", "Added colocalisation")
    for name, noisy in separate.items():
        results = together(noisy), alone(noisy)
        same = np.all(results[0] == results[1], axis=(1, 2))
        added = np.subtract(*map(volume_faithfulness.colocalisation, results))
        line(name, f"{same.sum()} of {len(same)}", f"{added.max():+.3f}")


def _calibration(preset: str, case: tuple[str, Image, Image]) -> tuple[float, float]:
    across, noisy, truth = case
    error = ours(noisy, across + "YX", across, preset) - truth
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        stated = estimate_uncertainty(noisy, axes=across + "YX", across=across, preset=preset)
    return 10 * np.log10(np.mean(stated**2) / np.mean(error**2)), np.mean(
        np.abs(error) < 2 * stated
    )


def uncertainty(options: argparse.Namespace) -> None:
    """The standard error against the true one."""
    rng = np.random.default_rng(_SEED)
    lights = [("Z", light) for light in real_stacks((32, 64, 64)).values()]
    lights += [("TZ", flowing(rng, (16, 12, 48, 48), speed)) for speed in (0.05, 0.5)]
    lights += [("C", spectral(rng, 20, (128, 128))), ("H", lifetimes(rng, 24, (128, 128)))]
    cases = [(across, *exposed(rng, light, n)) for across, light in lights for n in (5, 30)]
    found = np.array(_in_parallel(partial(_calibration, options.preset), cases))
    heading("The standard error", "across", "Cases", "Stated over true RMS, dB", "Least covered")
    for across in dict(lights):
        misses, covered = found[[case[0] == across for case in cases]].T
        span = f"{misses.min():+.1f} to {misses.max():+.1f}"
        line(across, str(len(misses)), span, f"{covered.min():.0%}")


def main() -> None:
    """Run the command."""
    parts = {"depth": depth, "spots": spots, "time": time_and_depth, "bands": bands}
    parts |= {"events": events_in_volumes, "uncertainty": uncertainty}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default="depth", choices=parts)
    parser.add_argument("--preset", default="balanced", choices=TUNED)
    parser.add_argument("--photons", nargs="+", type=int, default=(3, 12, 50))
    parser.add_argument("--bm4d", action="store_true", help="it needs the bench group, and is slow")
    options = parser.parse_args()
    for name in np.atleast_1d(options.parts):
        parts[name](options)


if __name__ == "__main__":
    main()
