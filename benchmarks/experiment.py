"""A whole experiment in one run: the cost of a plate, and how well an odd input is noticed.

python -m benchmarks.experiment plate misfits
"""

import argparse
import itertools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr

from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample, measure_channels
from napari_wlpgsr.pipeline.pooling import Pool, misfits

from .data import Image, pairs
from .scale import command, cpu_seconds, frames

SIDE = 256


def write_plate(path: Path, fields: int) -> None:
    """96 wells, each with so many fields of one channel."""
    rows, columns = "ABCDEFGH", [f"{n:02}" for n in range(1, 13)]
    places = list(itertools.product(range(len(rows)), range(len(columns))))
    wells = [
        {"path": f"{rows[r]}/{columns[c]}", "rowIndex": r, "columnIndex": c} for r, c in places
    ]
    root, images = zarr.open_group(path, mode="w", zarr_format=2), frames(96 * fields, SIDE)
    lines = {"rows": [{"name": n} for n in rows], "columns": [{"name": n} for n in columns]}
    root.attrs["plate"] = lines | {"wells": wells}
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [0.5, 0.5]}]}
    for well in wells:
        group = root.require_group(well["path"])
        group.attrs["well"] = {"images": [{"path": str(n)} for n in range(fields)]}
        for number in range(fields):
            field = group.create_group(str(number))
            field.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
            field.create_array("0", data=next(images))


def plate(_: str | None) -> None:
    """From 96 to 960 fields, with a shared noise model."""
    print("| Fields | Output | Peak GB | Seconds | CPU seconds a field |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for fields in (1, 10):
            write_plate(source := Path(folder, "plate.zarr"), fields)
            for suffix in (".ome.zarr", ".ome.tif"):
                start, flags = cpu_seconds(), ["--scenes", "together", "--shared-noise"]
                peak, seconds = command(source, f"{fields}{suffix}", *flags)
                each = (cpu_seconds() - start) / (96 * fields)
                print(f"| {96 * fields} | `{suffix}` | {peak:.2f} | {seconds:.0f} | {each:.3f} |")
            shutil.rmtree(source)


def named_as_odd(wells: list[Image]) -> list[bool]:
    """Which wells `--shared-noise` would warn of."""
    samples = [draw_sample(*open_array(well, "YX"), Options()) for well in wells]
    pool = Pool(len(wells), None)
    for sample in samples:
        pool.add(sample)
    models = [measurement.model for measurement in pool.measure()]
    options = Options(noise=models)
    repaired = (draw_sample(*open_array(well, "YX"), options) for well in wells)
    return [bool(misfits(measure_channels(sample, None), models)) for sample in repaired]


def odd_inputs(split: str | None) -> None:
    """The quarters of each real micrograph are four wells of one detector. One is then changed."""
    changes = {
        "Nothing": lambda well, dark, span: well,
        "Gain x 1.5": lambda well, dark, span: dark + 1.5 * (well - dark),
        "Gain x 2": lambda well, dark, span: dark + 2 * (well - dark),
        "Gain x 0.5": lambda well, dark, span: dark + 0.5 * (well - dark),
        "Offset raised by the median signal": lambda well, dark, span: well + span,
    }
    images = [pair.noisy * 1.0 for pair in pairs(split) if min(pair.noisy.shape) >= 256]
    print(f"{len(images)} micrographs")
    print("| Changed in one of four | It is named | Of the other three, named |\n|---|---|---|")
    for title, change in changes.items():
        named = []
        for number, image in enumerate(images):
            halves = np.array_split(image[:512, :512], 2)
            wells = [quarter for half in halves for quarter in np.array_split(half, 2, axis=1)]
            dark, odd = np.quantile(image, 0.01), number % 4
            wells[odd] = change(wells[odd], dark, np.median(image) - dark)
            named.append(np.roll(named_as_odd(wells), -odd))
        shares = np.mean(named, axis=0)
        print(f"| {title} | {shares[0]:.0%} | {shares[1:].mean():.0%} |", flush=True)


def main() -> None:
    """Run the command."""
    parts = {"plate": plate, "misfits": odd_inputs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--split", choices=["tune", "test"], help="Of the real micrographs.")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options.split)


if __name__ == "__main__":
    main()
