"""Large files: a TIFF over 4 GB, the first plane of a 100 GB file, and blocks of a long movie.

    python -m benchmarks.files large first blocks

Files are simulated, in a temporary folder. `large` needs 9 GB there. `first` writes only headers,
so it needs a file system with sparse files.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import tifffile
import zarr

from napari_wlpgsr import denoise_file
from napari_wlpgsr.io.output import stored_record, write_scene
from napari_wlpgsr.io.placement import blank
from napari_wlpgsr.io.registry import format_of_file
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.io.writer import OutputSpec

SIDE = 2048
FIRST_PLANE = """
import pathlib, sys, time
from napari_wlpgsr.io.source import Source
wall, cpu = time.perf_counter(), time.process_time()
Source(pathlib.Path(sys.argv[1])).scenes[0].data[:1, :, :]
print(f"{time.perf_counter() - wall:.2f} | {time.process_time() - cpu:.2f}")
"""


def planes(count: int) -> Iterator[np.ndarray]:
    """Planes that all differ, so that one in the wrong place is noticed."""
    base = np.random.default_rng(0).integers(0, 4096, (SIDE, SIDE), np.uint16)
    return (base + np.uint16(number) for number in range(count))


def large(folder: Path, gigabytes: float) -> None:
    """A BigTIFF goes through `denoise_file` at strength 0, and tifffile checks every pixel."""
    count = int(gigabytes * 1e9 / (2 * SIDE**2)) + 1
    options = {"shape": (count, SIDE, SIDE), "dtype": np.uint16, "metadata": {"axes": "TYX"}}
    tifffile.imwrite(folder / "in.tif", planes(count), bigtiff=True, **options)
    print("| Format | GB | BigTIFF | Seconds | Planes equal | Our reader agrees | Record |")
    print("|---|---|---|---|---|---|---|")
    for name in ("ome-tiff", "imagej"):
        start = time.perf_counter()
        copy = {"noise": 0, "strength": 0, "dtype": "same", "format": name}
        (path,) = denoise_file(folder / "in.tif", folder / name, **copy)
        seconds, stored = time.perf_counter() - start, tifffile.memmap(path, mode="r")
        with Source(path) as source, tifffile.TiffFile(path) as tiff:
            is_big, ours, equal, agree = tiff.is_bigtiff, source.scenes[0].data, 0, 0
            for t, plane in enumerate(planes(count)):
                equal += np.array_equal(stored[t], plane)
                agree += np.array_equal(ours[t : t + 1, :, :][0], plane)
        print(
            f"| {name} | {path.stat().st_size / 1e9:.2f} | {is_big} | {seconds:.0f} "
            f"| {equal} of {count} | {agree} of {count} | {bool(stored_record(path))} |"
        )
        del stored
        path.unlink()


def empty_files(folder: Path, shape: tuple[int, int, int]) -> Iterator[Path]:
    """A movie of zeros in each format that can be written without its pixels."""
    empty = {"shape": shape, "dtype": np.uint16}
    kinds = {
        "plain.tif": {"bigtiff": True, "metadata": None},
        "imagej.tif": {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
        "movie.ome.tif": {"bigtiff": True, "metadata": {"axes": "TYX"}},
    }
    for name, options in kinds.items():
        tifffile.imwrite(folder / name, **empty, **options)
    mrcfile.new_mmap(folder / "movie.mrc", shape, mrc_mode=6).close()
    zarr.create_array(folder / "movie.zarr", chunks=(1, *shape[1:]), **empty)
    with h5py.File(folder / "movie.h5", "w") as file:
        file.create_dataset("data", chunks=(1, *shape[1:]), **empty)
    return (folder / name for name in (*kinds, "movie.mrc", "movie.zarr", "movie.h5"))


def first(folder: Path, gigabytes: float) -> None:
    """From opening to the first plane, in a new process, with loading the format's library."""
    print("| File | Shape | Seconds | CPU seconds |\n|---|---|---|---|")
    for side in (SIDE, 512):
        shape = (int(gigabytes * 1e9 / (2 * side**2)) + 1, side, side)
        (folder / str(side)).mkdir()
        for path in empty_files(folder / str(side), shape):
            times = subprocess.check_output([sys.executable, "-c", FIRST_PLANE, path], text=True)
            print(f"| {path.name} | {shape} | {times.strip()} |")


def blocks(folder: Path, frames: int) -> None:
    """Read a block of 300 x 300 pixels through all frames, and write one of that size."""
    movie = np.broadcast_to(next(planes(1))[:1024, :1024] % 64, (frames, 1024, 1024))
    region = np.s_[:, 300:600, 300:600]
    tifffile.imwrite(folder / "zlib.tif", iter(movie), shape=movie.shape, dtype="u2", compression=8)
    names = ["movie.tif", "movie.ome.tif", "movie.mrc", "movie.zarr"]
    for name in names:
        write_scene(folder / name, Scene(movie, "TYX"))
    print("| File | CPU seconds to read | Peak memory over the block's |\n|---|---|---|")
    for name in [*names, "zlib.tif"]:
        with Source(folder / name) as source:
            start = time.process_time()
            block = source.scenes[0].data[region]
            seconds = time.process_time() - start
        with Source(folder / name) as source:
            tracemalloc.start()
            source.scenes[0].data[region]
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert np.array_equal(block, movie[region])
        print(f"| {name} | {seconds:.2f} | {peak / block.nbytes:.2f} |")
    print("\n| File | CPU seconds to write, in float32 |\n|---|---|")
    result = Scene(blank(movie.shape, np.dtype(np.float32)), "TYX")
    for name in names:
        path = folder / f"result_{name}"
        spec = OutputSpec(path, result, "", block.shape, print, path.name)
        writer = format_of_file(path).create(spec)
        values, start = block.astype(np.float32), time.process_time()
        writer.write((slice(0, frames), *region[1:]), values)
        print(f"| {name} | {time.process_time() - start:.2f} |")


def main() -> None:
    """Print a table for each part that is named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["large", "first", "blocks"])
    parser.add_argument("--scale", type=float, default=1, help="Shrinks the files, for a trial.")
    arguments = parser.parse_args()
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            if part == "blocks":
                blocks(Path(folder), int(500 * arguments.scale))
            else:
                run, gigabytes = (large, 4.4) if part == "large" else (first, 100)
                run(Path(folder), gigabytes * arguments.scale)
        print()


if __name__ == "__main__":
    main()
