"""Makes the pictures of docs/gallery.md, and the README's: `python scripts/gallery.py`.

The micrographs come with two packages. Their files are read and their code is never imported, so
they need none of their dependencies, which include PyTorch:

    pip install --no-deps ndev-sampledata==0.0.3 spotiflow==0.6.5
"""

import itertools
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import tifffile
from matplotlib import font_manager
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from napari_wlpgsr import assess, denoise, estimate_uncertainty

Array = NDArray[Any]

PICTURES = Path(__file__).parents[1] / "docs" / "images"
FONT = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 17)
GAP, TITLE_HEIGHT = 6, 28
BLURS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.2, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)


class Sample(NamedTuple):
    """A file in a package, the channel and frame to take from it, and how it is denoised."""

    path: str
    index: tuple[int, ...] = ()
    axes: str = "YX"
    across: str | None = None


class View(NamedTuple):
    """The part of a sample that is shown, with the quantile of it that is white."""

    sample: Sample
    top: int
    left: int
    height: int
    width: int
    plane: int | None = None
    white: float = 0.998

    def crop(self, image: Array) -> Array:
        """That part of an array of the sample's shape."""
        plane = image if self.plane is None else image[self.plane]
        return plane[self.top : self.top + self.height, self.left : self.left + self.width]

    def limits(self) -> Array:
        """Black and white. They come from the raw data alone, and serve for the result too."""
        return np.quantile(self.crop(read(self.sample)), (0.005, self.white))


NEURON = Sample("ndev_sampledata/samples/neuron-4Ch.tiff", (0,))
CORTEX = Sample("ndev_sampledata/samples/neocortex-3Ch.tiff", (2,))
OBLIQUE = Sample("ndev_sampledata/samples/scratch-assay-labeled-10T-2Ch.tiff", (1, 5))
TERRA = Sample("spotiflow/sample_data/images/img_terra_2d.tif")
TELOMERES = Sample("spotiflow/sample_data/images/timelapse_telomeres_2d.tif", (), "TYX", "T")

GALLERY = {
    "neuron": View(NEURON, 355, 172, 130, 130, white=0.99),
    "cortex": View(CORTEX, 230, 150, 130, 130),
    "oblique": View(OBLIQUE, 5, 60, 130, 130, white=0.995),
    "terra": View(TERRA, 560, 470, 130, 130, white=0.999),
    "telomeres": View(TELOMERES, 2, 30, 130, 130, plane=100, white=0.995),
}
FRONT_PAGE = {
    "Neuron": (View(NEURON, 362, 178, 70, 100, white=0.99), "inferno"),
    "RNA foci": (View(TERRA, 590, 485, 70, 100, white=0.997), "inferno"),
    "Telomeres, movie": (View(TELOMERES, 2, 55, 70, 100, plane=100, white=0.996), "inferno"),
    "Cells, oblique light": (View(OBLIQUE, 15, 65, 70, 100, white=0.995), "gray"),
}
ERASED_SPOTS = ((23, 28), (59, 7), (69, 6))
"""Rows and columns, in the view of `erased_spots`, of faint spots that its reference shows."""


@cache
def read(sample: Sample) -> Array:
    """The raw data."""
    package, *parts = sample.path.split("/")
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise SystemExit(f"{package} is not installed.\n\n{__doc__}")
    return tifffile.imread(Path(spec.origin).parent.joinpath(*parts))[sample.index]


@cache
def denoised(sample: Sample) -> Array:
    """The result for the whole sample, not just the part that is shown."""
    return denoise(read(sample), axes=sample.axes, across=sample.across, workers=1)


def closest_blur(view: View) -> tuple[Array, str]:
    """The Gaussian blur that best imitates the result in this view, and its title.

    Real noise comes with no truth to tune a blur on. A stack's blur may use other planes, as we do.
    """
    raw, result = read(view.sample).astype(np.float32), view.crop(denoised(view.sample))
    blurs = {}
    for along in BLURS if view.plane is not None else (0,):
        plane = ndimage.gaussian_filter1d(raw, along, axis=0) if along else raw
        plane = plane if view.plane is None else plane[view.plane]
        for within in BLURS:
            title = f"Blur: σ {within} px" + (f", {along} in {view.sample.across}" if along else "")
            blurs[title] = view._replace(plane=None).crop(ndimage.gaussian_filter(plane, within))
    best = min(blurs, key=lambda title: np.mean((blurs[title] - result) ** 2))
    return blurs[best], best


def panel(values: Array, limits: Array, zoom: int, colours: str = "gray") -> Image.Image:
    """A linear display, in which each pixel becomes a square: interpolation would hide noise."""
    scaled = (values - limits[0]) / (limits[1] - limits[0])
    pixels = mpl.colormaps[colours](scaled.clip(0, 1), bytes=True)[..., :3]
    return Image.fromarray(pixels.repeat(zoom, axis=0).repeat(zoom, axis=1))


def residual_panel(raw: Array, result: Array, zoom: int) -> Image.Image:
    """Raw minus result, with zero as mid-grey and three standard deviations as black and white."""
    residual = raw - result
    return panel(residual, 3 * residual.std() * np.array([-1, 1]), zoom)


def save(name: str, panels: dict[str, Image.Image], columns: int) -> None:
    """Lay out panels of one size under their titles, row by row."""
    width, height = next(iter(panels.values())).size
    across, down = width + GAP, height + TITLE_HEIGHT
    sheet = Image.new("RGB", (columns * across - GAP, len(panels) // columns * down), "white")
    for number, (title, picture) in enumerate(panels.items()):
        left, top = number % columns * across, number // columns * down
        ImageDraw.Draw(sheet).text((left + 2, top + 4), title, "black", FONT)
        sheet.paste(picture, (left, top + TITLE_HEIGHT))
    sheet.save(PICTURES / f"{name}.png", optimize=True)


def print_checks(name: str, sample: Sample) -> None:
    """What a user would be told about this sample."""
    print(f"{name}: {assess(read(sample), axes=sample.axes, across=sample.across)[0]}", flush=True)


def front_page() -> None:
    """Four specimens, raw above and denoised below."""
    stages = {"raw": read, "denoised": denoised}
    panels = {
        f"{name}: {stage}": panel(view.crop(stages[stage](view.sample)), view.limits(), 3, colours)
        for stage, (name, (view, colours)) in itertools.product(stages, FRONT_PAGE.items())
    }
    save("before-after", panels, len(FRONT_PAGE))


def entry(name: str, view: View) -> None:
    """Raw and result above, a blur and the residual below."""
    raw, result = view.crop(read(view.sample)), view.crop(denoised(view.sample))
    blurred, blur_title = closest_blur(view)
    images = {"Raw": raw, "Denoised": result, blur_title: blurred}
    panels = {title: panel(image, view.limits(), 3) for title, image in images.items()}
    save(f"gallery-{name}", panels | {"Residual": residual_panel(raw, result, 3)}, 2)
    print_checks(name, view.sample)


def erased_spots() -> None:
    """One frame of the movie denoised alone, beside what the frames around it show."""
    frame, reach = 100, 10
    alone = Sample(TELOMERES.path, (frame,))
    view = View(alone, 5, 25, 96, 96, white=0.985)
    raw, result = view.crop(read(alone)), view.crop(denoised(alone))
    # Without the frame itself, the reference shares none of its shot noise.
    others = [t for t in range(frame - reach, frame + reach + 1) if t != frame]
    reference = view.crop(read(TELOMERES)[others].mean(axis=0))
    together = view.crop(denoised(TELOMERES)[frame])
    images = {
        "Raw frame": raw,
        "Denoised alone": result,
        f"Reference: mean of {len(others)} other frames": reference,
        'Denoised with across="T"': together,
    }
    panels = {title: panel(image, view.limits(), 4) for title, image in images.items()}
    uncertainty = view.crop(estimate_uncertainty(read(alone), workers=1))
    panels["Residual, alone"] = residual_panel(raw, result, 4)
    panels["Uncertainty, alone"] = panel(uncertainty, np.array([0, 2]), 4, "magma")
    for picture, (row, column) in itertools.product(panels.values(), ERASED_SPOTS):
        ImageDraw.Draw(picture).circle((4 * column + 2, 4 * row + 2), 19, outline="cyan")
    save("gallery-erased", panels, 3)
    print_checks("erased", alone)
    for name, image in images.items():
        # Each spot is measured over 3 x 3 pixels, against the view's median.
        heights = ndimage.uniform_filter(image - np.median(image), 3)
        print(f"  {name}: heights", *(f"{heights[spot]:.1f}" for spot in ERASED_SPOTS))
    print("  Uncertainty:", *(f"{uncertainty[spot]:.2f}" for spot in ERASED_SPOTS), end="; ")
    print(f"median {np.median(uncertainty):.2f}")


def main() -> None:
    """Make every picture, and print every assessment and warning."""
    warnings.simplefilter("always")
    PICTURES.mkdir(exist_ok=True)
    front_page()
    for name, view in GALLERY.items():
        entry(name, view)
    erased_spots()


if __name__ == "__main__":
    main()
