"""Threads, image sizes, start-up and instruction sets.

    python -m benchmarks.machine workers gil sizes startup cpus
    python -m benchmarks.machine first --earlier SRC_FOLDER

`gil` needs py-spy. `SRC_FOLDER` holds the `napari_wlpgsr` of an earlier release.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import napari_wlpgsr
from napari_wlpgsr import denoise
from napari_wlpgsr.sample import fluorescence_phantom

from .data import Image
from .scale import frames

AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+f16c,+sse4.2,+popcnt"
ON_THE_PHANTOM = """
import sys, time, numpy, napari_wlpgsr, napari_wlpgsr.sample
noisy = napari_wlpgsr.sample.fluorescence_phantom().noisy
start = time.perf_counter()
napari_wlpgsr.denoise(noisy)
compiled, start = time.perf_counter() - start, time.process_time()
result = napari_wlpgsr.denoise(noisy)
print(compiled, time.process_time() - start)
numpy.save(sys.argv[1], result)
"""
A_LONG_RUN = """
import numpy, napari_wlpgsr, napari_wlpgsr.sample
stack = numpy.array([napari_wlpgsr.sample.fluorescence_phantom().noisy] * 16)
models = napari_wlpgsr.estimate_noise(stack[0])
napari_wlpgsr.denoise(stack, noise=models, preset="{preset}", workers=1)  # Imports dask.
print(flush=True)
while True:
    napari_wlpgsr.denoise(stack, noise=models, preset="{preset}", workers=1)
"""


def seconds(image: Image, **options: object) -> float:
    """Wall time, with the noise estimated."""
    start = time.perf_counter()
    denoise(image, **options)
    return time.perf_counter() - start


def workers(folder: Path) -> None:
    """One worker's wall time over two's, for `balanced`: the best of two turns each."""
    for title, image in [("16 x 512 x 512", frames(16, 512)), ("2048 x 2048", frames(1, 2048))]:
        stack = np.array(list(image))
        turns = [[seconds(stack, axes="TYX", workers=n) for n in (1, 2)] for _ in range(2)]
        one, two = np.min(turns, axis=0)
        print(f"{title}: {one:.1f} s and {two:.1f} s, {one / two:.2f} times")


def gil(folder: Path) -> None:
    """The share of py-spy's samples, during tiles, in which some thread holds the GIL."""
    rate, duration = 200, 10
    for preset in ("fast", "balanced"):
        script = [sys.executable, "-c", A_LONG_RUN.format(preset=preset)]
        with subprocess.Popen(script, stdout=subprocess.PIPE) as run:
            run.stdout.readline()
            options = f"--gil --nonblocking -f raw -r {rate} -d {duration} -p {run.pid}".split()
            try:
                record = ["py-spy", "record", *options, "-o", folder / "samples"]
                subprocess.run(record, check=True, stdout=subprocess.DEVNULL)
            finally:
                run.kill()
        lines = (folder / "samples").read_text().splitlines()
        held = sum(int(line.rsplit(" ", 1)[1]) for line in lines)
        print(f"{preset}: the GIL is held in {held / (rate * duration):.1%} of the time")


def sizes(folder: Path) -> None:
    """CPU time for each pixel, for `fast` with the noise estimated."""
    for side in (512, 1000, 1024, 2048, 4096, 8192):
        (image,), repeats = frames(1, side), max(2048 // side, 1)
        start = time.process_time()
        for _ in range(repeats):
            denoise(image, preset="fast")
        print(
            f"{side}: {(time.process_time() - start) / repeats / image.size * 1e6:.2f} µs a pixel"
        )


def startup(folder: Path) -> None:
    """The command's wall time, with the kernels compiled: the median of five."""
    tifffile.imwrite(folder / "a.tif", next(frames(1, 256)))
    for arguments in ("--help", "denoise a.tif -o b.tif --overwrite"):
        times = []
        for _ in range(5):
            start, command = time.perf_counter(), [sys.executable, "-m", "napari_wlpgsr"]
            subprocess.run(command + arguments.split(), cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        print(f"wlpgsr {arguments}: {np.median(times):.2f} s")


def first(folder: Path, earlier: Path | None = None) -> None:
    """The command on one 512 x 512 frame, with no kernel compiled: the median of three turns.

    CPU time includes that of child processes, which Windows does not count.
    """
    tifffile.imwrite(folder / "a.tif", fluorescence_phantom().noisy)
    today = Path(napari_wlpgsr.__file__).parents[1]
    runs = {"Today": (today, []), "Today, `--workers 1`": (today, ["--workers", "1"])}
    if earlier:
        runs["Earlier"] = earlier.resolve(), []
    # As installed: with compiled bytecode, which a turn that is not counted writes.
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "NUMBA_CACHE_DIR": str(folder / "kernels")}

    def timed(source: Path, flags: list[str]) -> tuple[float, float]:
        shutil.rmtree(folder / "kernels", ignore_errors=True)
        command = ["-m", "napari_wlpgsr", "denoise", "a.tif", "-o", "b.tif"]
        (folder / "b.tif").unlink(missing_ok=True)
        wall, cpu = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [sys.executable, *command, *flags],
            cwd=folder,
            env={**environment, "PYTHONPATH": str(source)},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - wall, sum(os.times()[2:4]) - cpu

    for source in {source for source, _ in runs.values()}:
        timed(source, [])
    turns = [[timed(*run) for run in runs.values()] for _ in range(3)]
    print("| First run | Wall time, s | CPU time, s |\n|---|---|---|")
    for title, (wall, cpu) in zip(runs, np.median(turns, axis=0), strict=True):
        print(f"| {title} | {wall:.1f} | {cpu:.1f} |")


def cpus(folder: Path) -> None:
    """The first compile, speed and result when numba is held to older x86-64 instructions."""
    targets = {
        "This CPU": {},
        "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2},
        "Generic x86-64": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    }
    print("| | First compile, s | CPU s for 512 x 512 | Difference, in sigmas |\n|---|---|---|---|")
    results = []
    for number, (title, settings) in enumerate(targets.items()):
        environment = {**os.environ, **settings, "NUMBA_CACHE_DIR": str(folder / str(number))}
        command = [sys.executable, "-c", ON_THE_PHANTOM, folder / "result.npy"]
        compiled, cpu = map(float, subprocess.check_output(command, env=environment).split())
        results.append(np.load(folder / "result.npy"))
        difference = np.std(results[-1] - results[0]) / np.std(
            fluorescence_phantom().noisy - results[0]
        )
        print(f"| {title} | {compiled:.1f} | {cpu:.2f} | {difference:.4f} |")


def main() -> None:
    """Run the command."""
    parts = {each.__name__: each for each in (workers, gil, sizes, startup, first, cpus)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument(
        "--earlier", type=Path, metavar="SRC_FOLDER", help="to compare `first` with"
    )
    arguments = parser.parse_args()
    parts["first"] = partial(first, earlier=arguments.earlier)
    denoise(next(frames(1, 64)), noise=5)
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
