"""The command's own costs: starting up for one image, and a folder on one worker and on two.

    python -m benchmarks.command

Both are wall times, so they need a quiet machine with two cores. They take about two minutes.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.sample import fluorescence_phantom

_REPEATS = 7
_FOLDER_REPEATS = 2
# The side of each image, and how many a folder holds.
_FOLDERS = ((512, 40), (256, 100))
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
    """One 512x512 file, at the defaults.

    The imports are timed in two ways: as a whole process that does nothing else, and as the bare
    statement with the garbage collector off, as in the command. The second leaves more to the rest.
    """
    image = fluorescence_phantom().noisy
    tifffile.imwrite(folder / "one.tif", image)
    rows = [
        (
            _seconds(lambda: _command(folder, "one.tif", "-o", "result.tif")),
            _seconds(lambda: denoise(image)),
            _seconds(lambda: _python(folder, "-c", "import numpy, numba, tifffile")),
            float(_python(folder, "-c", _TIME_IMPORTS)),
        )
        for _ in range(1 + _REPEATS)
    ]
    total, denoising, *imports = map(statistics.median, zip(*rows[1:], strict=True))
    print(
        "| Imports timed as | In all (s) | Denoising (s) | NumPy, numba, tifffile (s) | The rest |"
    )
    print("|---|---|---|---|---|")
    for name, seconds in zip(("A process", "A statement"), imports, strict=True):
        rest = 1 - (denoising + seconds) / total
        print(f"| {name} | {total:.2f} | {denoising:.2f} | {seconds:.2f} | {rest:.0%} |")


def _fill(source: Path, side: int, count: int) -> None:
    source.mkdir()
    images = [fluorescence_phantom(seed).noisy for seed in range(4)]
    for number in range(count):
        corner = number * 37 % (len(images[0]) - side + 1)
        crop = images[number % 4][corner : corner + side, corner : corner + side]
        tifffile.imwrite(source / f"{number}.tif", np.rot90(crop, number // 4))


def _by_function(source: Path, workers: int) -> None:
    denoise_file(source, source.parent / "out", overwrite=True, workers=workers)


def _by_command(source: Path, workers: int, target: str = "out") -> None:
    _command(source.parent, source.name, "-o", target, "--workers", str(workers))


def _two_commands(source: Path) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(_by_command, source, 1), ["first", "second"]))


def folders(folder: Path) -> None:
    """A folder of single planes. Two separate processes show what the machine itself allows."""
    print("| Folder | Run by | One worker (s) | Two (s) | Speed-up |\n|---|---|---|---|---|")
    for side, count in _FOLDERS:
        _fill(source := folder / f"in{side}", side, count)
        rows = {}
        for name, run in {"`denoise_file`": _by_function, "The command": _by_command}.items():
            times = [
                [_seconds(partial(run, source, workers)) for workers in (1, 2)]
                for _ in range(_FOLDER_REPEATS)
            ]
            rows[name] = np.min(times, axis=0)
        both = _seconds(partial(_two_commands, source))
        rows["Two commands at once, per folder"] = rows["The command"][0], both / 2
        for name, (one, two) in rows.items():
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
