"""Threads, image sizes, start-up and instruction sets.

    python -m benchmarks.machine workers gil sizes startup cpus

`gil` needs py-spy.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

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
    parts = {each.__name__: each for each in (workers, gil, sizes, startup, cpus)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    names = parser.parse_args().parts
    denoise(next(frames(1, 64)), noise=5)
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
