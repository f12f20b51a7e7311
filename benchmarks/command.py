"""The command's own costs: starting up for one image, and a folder on one worker and on two.

    python -m benchmarks.command

Both are wall times, so they need a quiet machine with two cores. They take about a minute.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.sample import fluorescence_phantom

_REPEATS = 7
_FOLDER_REPEATS = 3
# The side of each image, and how many a folder holds.
_FOLDERS = ((512, 24), (256, 64))
_TIME_IMPORTS = """
import gc, time
gc.disable()
start = time.perf_counter()
import numpy, numba, tifffile
print(time.perf_counter() - start)
"""


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _python(folder: Path, *arguments: str) -> str:
    """As installed: with compiled bytecode, whatever this shell says."""
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, text=True
    )
    return done.stdout


def _command(folder: Path, *arguments: str) -> str:
    return _python(folder, "-m", "napari_wlpgsr", "denoise", *arguments, "--overwrite")


def start_up(folder: Path) -> None:
    """One 512x512 file, at the defaults. Imports are timed as the command runs them."""
    image = fluorescence_phantom().noisy
    tifffile.imwrite(folder / "one.tif", image)
    rows = [
        (
            _seconds(lambda: _command(folder, "one.tif", "-o", "result.tif")),
            _seconds(lambda: denoise(image)),
            float(_python(folder, "-c", _TIME_IMPORTS)),
        )
        for _ in range(1 + _REPEATS)
    ]
    total, denoising, imports = map(statistics.median, zip(*rows[1:], strict=True))
    print("| A warm `wlpgsr denoise` of 512x512 | Seconds | Share |\n|---|---|---|")
    parts = {
        "Denoising, with the noise estimate": denoising,
        "Importing NumPy, numba and tifffile": imports,
        "Everything else": total - denoising - imports,
        "In all": total,
    }
    for name, seconds in parts.items():
        print(f"| {name} | {seconds:.2f} | {seconds / total:.0%} |")


def folders(folder: Path) -> None:
    """A folder of single planes, through the function and through the command."""
    print("| Folder | Run by | One worker (s) | Two (s) | Speed-up |\n|---|---|---|---|---|")
    for side, count in _FOLDERS:
        source = folder / f"in{side}"
        source.mkdir()
        for number in range(count):
            image = fluorescence_phantom(number % 4).noisy
            corner = number * 37 % (len(image) - side + 1)
            crop = image[corner : corner + side, corner : corner + side]
            tifffile.imwrite(source / f"{number}.tif", np.rot90(crop, number // 4))

        def by_function(workers: int, source: Path = source) -> None:
            denoise_file(source, folder / "out", overwrite=True, workers=workers)

        def by_command(workers: int, source: Path = source) -> None:
            _command(folder, source.name, "-o", "out", "--workers", str(workers))

        for name, run in {"`denoise_file`": by_function, "The command": by_command}.items():
            rows = [
                [_seconds(partial(run, workers)) for workers in (1, 2)]
                for _ in range(_FOLDER_REPEATS)
            ]
            one, two = map(statistics.median, zip(*rows, strict=True))
            print(
                f"| {count} of {side}x{side} | {name} | {one:.2f} | {two:.2f} | {one / two:.2f} |"
            )


def main() -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory() as name:
        start_up(Path(name))
        print()
        folders(Path(name))


if __name__ == "__main__":
    main()
