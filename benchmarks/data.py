"""The benchmark images, and how results are scored."""

import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import skimage
import tifffile
from numpy.typing import NDArray

DATA = Path(os.environ.get("WLPGSR_DATA", Path(__file__).parents[2] / "shared" / "data"))

Image = NDArray[Any]


class Pair(NamedTuple):
    """A real micrograph and its truth, with its row of `pairs/index.csv`."""

    noisy: Image
    truth: Image
    peak: float
    row: dict[str, str]


def read(path: Path) -> Image:
    """Read a TIFF or PNG, without the product's help."""
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set WLPGSR_DATA to the benchmark data's folder.")
    return tifffile.imread(path) if path.suffix == ".tif" else iio.imread(path)


def pairs(split: str | None = None) -> list[Pair]:
    """The single-plane pairs, or those of one split."""
    folder = DATA / "pairs"
    with (folder / "index.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["axes"] == "YX"]
    return [
        Pair(
            read(folder / row["noisy"]), read(folder / row["truth"]) * 1.0, float(row["peak"]), row
        )
        for row in rows
        if split in (None, row["split"])
    ]


def set12() -> list[Image]:
    """The twelve standard photographs."""
    return [read(DATA / "set12" / f"{number:02}.png") * 1.0 for number in range(1, 13)]


def photograph(name: str) -> Image:
    """An image that ships with scikit-image, as grey levels from 0 to 255."""
    image = getattr(skimage.data, name)()
    return skimage.color.rgb2gray(image) * 255 if image.ndim == 3 else image * 1.0


def with_noise(clean: Image, sigma: float, seed: int) -> Image:
    """Add white Gaussian noise, without clipping."""
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def psnr(result: Image, truth: Image, peak: float = 255.0) -> float:
    """Peak signal-to-noise ratio in dB."""
    return float(-10 * np.log10(np.mean(np.square(result - truth.astype(np.float64))) / peak**2))
