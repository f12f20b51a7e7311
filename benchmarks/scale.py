"""Memory, time and graph size as stacks and planes grow, and what cutting into tiles costs.

    python -m benchmarks.scale memory graph plane tiles movie narrow-movie long-movie volumes

Files are simulated, in a temporary folder; `plane` needs 2 GB there, `long-movie` and `volumes` 21.
"""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import tifffile
from scipy import signal

from napari_wlpgsr import denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.pipeline import tiles
from napari_wlpgsr.sample import fluorescence_phantom

from .data import Image, pairs, photograph, psnr, with_noise
from .movies import blobs
from .volume_scenes import BACKGROUND, balls, cell

TRUTH = fluorescence_phantom().truth


def frames(count: int, side: int) -> Iterator[Image]:
    """Shot noise on the phantom, repeated to fill `side`, and drifting."""
    rng, light = np.random.default_rng(0), np.tile(TRUTH - 100, (side // 512 + 2,) * 2)
    for frame in range(count):
        shift = frame // 4 % 512
        yield (100 + rng.poisson(light[shift : shift + side, :side])).astype(np.uint16)


def command(source: Path, target: str, *options: str) -> tuple[float, float]:
    """Run `wlpgsr denoise` with two workers. Return its peak resident GB, and its seconds."""
    arguments = ["denoise", source, "-o", source.with_name(target), "--workers", "2", *options]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, "-m", "napari_wlpgsr", *arguments], stdout=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            peak = max(peak, high_water_mark(run))
            time.sleep(0.02)
    if run.returncode:
        raise SystemExit("The command failed.")
    return peak / 1e9, time.perf_counter() - start


def cpu_seconds() -> float:
    """Those of all commands that have ended."""
    return os.times().children_user + os.times().children_system


def high_water_mark(process: psutil.Process) -> int:
    """The most resident bytes so far on Linux, and elsewhere those now."""
    if sys.platform != "linux":
        return process.memory_info().rss
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def memory(folder: Path, preset: str) -> None:
    """From 20 to 200 planes of 1024 x 1024."""
    print("| Planes | Output | Peak GB | Seconds | Seconds a plane |\n|---|---|---|---|---|")
    for count in (20, 200):
        source = folder / f"{count}.tif"
        options = {"shape": (count, 1024, 1024), "dtype": "u2", "metadata": {"axes": "TYX"}}
        tifffile.imwrite(source, frames(count, 1024), imagej=True, **options)
        for suffix, *more in [(".ome.tif",), (".ome.zarr", "--across", "T")]:
            peak, seconds = command(source, f"{count}{suffix}", "--preset", preset, *more)
            title = " ".join([suffix, *more])
            print(f"| {count} | `{title}` | {peak:.2f} | {seconds:.0f} | {seconds / count:.2f} |")


def movie(folder: Path, preset: str, count: int = 2000, side: int = 512) -> None:
    """A recording with cells that fire, which repeats itself after 1,000 frames."""
    rng, period = np.random.default_rng(0), 1000
    light = TRUTH[:side, :side] - 100
    cells = blobs(rng.uniform(0, side, (side**2 // 2600, 2)), 4, side).astype(np.float32)
    spikes = (rng.random((period, len(cells))) < 0.01) * np.float32(20)
    courses = signal.lfilter([1], [1, -0.9], spikes, axis=0).astype(np.float32)
    recorded = [rng.poisson(light + np.tensordot(c, cells, 1)).astype("u2") for c in courses]
    options = {"shape": (count, side, side), "dtype": "u2", "metadata": {"axes": "TYX"}}
    pages = itertools.islice(itertools.cycle(recorded), count)
    tifffile.imwrite(folder / "movie.tif", pages, bigtiff=True, **options)
    flags = ["--preset", preset, "--across", "T", "--dtype", "same"]
    peak, seconds = command(folder / "movie.tif", "movie.ome.tif", *flags)
    last, truth = count - 1, light + np.tensordot(courses[(count - 1) % period], cells, 1)
    results = recorded[last % period], tifffile.imread(folder / "movie.ome.tif", key=last)
    before, after = (psnr(each, truth, truth.max()) for each in results)
    print(
        f"{count:,} of {side}: peak {peak:.2f} GB, {seconds:.0f} s; {before:.1f} to {after:.1f} dB"
    )


def volumes(folder: Path, preset: str, shape: tuple[int, ...] = (64, 512, 512)) -> None:
    """20 and 200 volumes of still tissue with cells that fire."""
    rng, piece = np.random.default_rng(0), (shape[0], 128, 128)
    tissue = 15 * (BACKGROUND + 0.5 * cell(rng, piece, 1.5))
    cells = balls(rng.uniform(0, piece, (60, 3)), (1.5, 3, 3), piece)
    spikes = (rng.random((200, len(cells))) < 0.02) * 15.0
    courses = signal.lfilter([1], [1, -0.88], spikes, axis=0)

    def light(frame: int) -> Image:
        part = tissue + np.tensordot(courses[frame], cells, 1)
        return np.tile(part, (1, shape[1] // 128, shape[2] // 128))

    for count in (20, 200):
        source, result = folder / "volumes.tif", folder / f"{count}.ome.tif"
        options = {"shape": (count, *shape), "dtype": "u2", "metadata": {"axes": "TZYX"}}
        pages = (page for t in range(count) for page in rng.poisson(light(t)).astype("u2"))
        tifffile.imwrite(source, pages, bigtiff=True, **options)
        start = cpu_seconds()
        peak, _ = command(source, result.name, "--preset", preset, "--across", "TZ")
        seconds = cpu_seconds() - start
        truth, keys = light(count - 1), range((count - 1) * shape[0], count * shape[0])
        before, after = (psnr(tifffile.imread(f, key=keys), truth, 15) for f in (source, result))
        pace = f"{seconds:.0f} CPU s, {seconds / count:.1f} a volume"
        print(
            f"{count} volumes: peak {peak:.2f} GB, {pace}; {before:.1f} to {after:.1f} dB",
            flush=True,
        )
        result.unlink()


def plane(folder: Path, preset: str) -> None:
    """One plane of 20,000 x 20,000, compressed in tiles."""
    side, piece = 20_000, list(frames(4, 512))
    pieces = itertools.islice(itertools.cycle(piece), 40 * 40)
    options = {"shape": (side, side), "dtype": "u2", "tile": (512, 512), "compression": "zstd"}
    tifffile.imwrite(folder / "plane.tif", pieces, **options)
    peak, seconds = command(folder / "plane.tif", "plane.ome.tif", "--preset", preset)
    result = tifffile.memmap(folder / "plane.ome.tif")[19_456:19_968, 19_456:19_968]
    before, after = (psnr(each, TRUTH, TRUTH.max()) for each in (piece[0], result))
    print(f"Peak {peak:.2f} GB, {seconds:.0f} s; a far corner from {before:.1f} to {after:.1f} dB")


def graph(folder: Path, preset: str) -> None:
    """The lazy result of a terabyte, with the noise estimated, and nothing else computed."""
    (frame,) = frames(1, 2048)
    stack = da.broadcast_to(da.from_array(frame, -1), (120_000, 2048, 2048), (1, 2048, 2048))
    print(f"{stack.nbytes / 1e12:.2f} TB in {stack.npartitions:,} chunks")
    for across in (None, "T"):
        start = time.perf_counter()
        lazy = denoise(stack, axes="TYX", preset=preset, across=across)
        seconds, layer = time.perf_counter() - start, lazy.dask.layers[lazy.name]
        size = len(pickle.dumps(layer)) / 1e6
        print(f"across={across}: {len(layer):,} tasks, {size:.1f} MB pickled, in {seconds:.1f} s")


def tiling(folder: Path, preset: str) -> None:
    """PSNR in tiles less PSNR in one piece. The micrographs are cut smaller than a user's are."""
    rng = np.random.default_rng(0)
    cells = np.block([[fluorescence_phantom(2 * i + j).truth for j in (0, 1)] for i in (0, 1)])
    cells = np.roll(cells, (200, 250), (0, 1))  # So that the cuts go through cells.
    large = [photograph(name) for name in ("retina", "hubble_deep_field", "cell")]
    sets = {
        "Large images": (
            tiles.TILE_SIDE,
            [(rng.poisson(cells), cells), *((with_noise(c, 25, 0), c) for c in large)],
        ),
        "Real micrographs, in four": (256, [(pair.noisy, pair.truth) for pair in pairs()[::4]]),
    }
    for title, (side, cases) in sets.items():
        changes = []
        for noisy, truth in cases:
            scores = []
            for longest in (side, 10_000):
                with mock.patch.object(tiles, "TILE_SIDE", longest):
                    scores.append(psnr(denoise(noisy, preset=preset), truth))
            changes.append(scores[0] - scores[1])
        print(f"{title} ({len(cases)}): mean {np.mean(changes):+.3f} dB, worst {min(changes):+.3f}")


def main() -> None:
    """Run the command."""
    parts = {"memory": memory, "graph": graph, "plane": plane, "tiles": tiling, "volumes": volumes}
    parts |= {"movie": movie, "long-movie": partial(movie, count=20_000)}
    parts["narrow-movie"] = partial(movie, count=20_000, side=256)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--preset", default="fast", choices=TUNED)
    options = parser.parse_args()
    denoise(TRUTH[:64, :64], noise=1)
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.preset)


if __name__ == "__main__":
    main()
