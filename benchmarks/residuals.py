"""Contact sheets of input, result and residual for every TIFF in the data's files and volumes.

The residual is divided by the model's sigma: it should be an even grey that shows no specimen.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from napari_wlpgsr import NoiseModel, NoiseWarning, denoise, estimate_noise
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.axes import parse_axes
from napari_wlpgsr.pipeline.tiles import as_planes

from .data import DATA, Image

PER_SHEET = 8
SIDE = 256


def middle_planes(path: Path) -> list[tuple[str, Image, Image, NoiseModel]]:
    """The middle plane of each channel, denoised with the whole stack's noise model."""
    with Source(path) as source:
        scene = source.scenes[0]
        layout = parse_axes(scene.axes, scene.data.shape)
        models = estimate_noise(scene.data, axes=scene.axes)
        middle = [
            slice(n // 2, n // 2 + 1) if i in layout.stack_axes else slice(None)
            for i, n in enumerate(layout.shape)
        ]
        noisy = scene.data[tuple(middle)]
    result = denoise(noisy, axes=scene.axes, noise=models)
    planes = zip(as_planes(noisy, layout), as_planes(result, layout), models, strict=True)
    return [(f"{path.name[:24]} {number}", *each) for number, each in enumerate(planes)]


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write; keep it outside the project")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", NoiseWarning)
    paths = sorted([*DATA.glob("files/*.tif"), *DATA.glob("volumes/*.tif")])
    planes = [plane for path in paths for plane in middle_planes(path)]
    for first in range(0, len(planes), PER_SHEET):
        figure = Figure(figsize=(2.5 * PER_SHEET, 10.4), dpi=100, layout="constrained")
        columns = figure.subplots(4, PER_SHEET, subplot_kw={"xticks": [], "yticks": []}).T
        for column, (name, noisy, result, model) in zip(columns, planes[first:], strict=False):
            crop = tuple(slice(max(n - SIDE, 0) // 2, (n + SIDE) // 2) for n in noisy.shape)
            sigma = np.maximum(model.sigma_at(result), np.sqrt(min(model.variances)) + 1e-30)
            residual = ((noisy - result) / sigma)[crop]
            low, high = np.quantile(noisy[crop], [0.002, 0.998])
            column[0].imshow(noisy[crop], "gray", vmin=low, vmax=high)
            column[1].imshow(result[crop], "gray", vmin=low, vmax=high)
            column[2].imshow(residual, "gray", vmin=-3, vmax=3)
            column[3].imshow(ndimage.gaussian_filter(residual, 1.5), "gray", vmin=-0.6, vmax=0.6)
            notes = ["correlated"] * model.correlated + ["doubtful"] * bool(model.doubts)
            column[0].set_title(
                f"{name}\n{' '.join(notes)} residual {residual.std():.2f}", fontsize=10
            )
        for axes, label in zip(
            columns[0], ("Input", "Result", "Residual", "Blurred residual"), strict=True
        ):
            axes.set_ylabel(label)
        figure.savefig(folder / f"residuals-{first // PER_SHEET}.png")


if __name__ == "__main__":
    main()
