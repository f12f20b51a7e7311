"""Makes the pictures of docs/checking.md: `python scripts/checking_pictures.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr import assess
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.contents import HALVES, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.running import compute
from napari_wlpgsr.sample import fluorescence_phantom

PICTURES = Path(__file__).parents[1] / "docs" / "images"
SIDE = 160


def draw(light: NDArray[np.float64], name: str) -> None:
    """One exposure of a specimen, in photons, and all that can be said of its result."""
    noisy = np.random.default_rng(0).poisson(light)
    plan = make_plan(*open_array(noisy, None), Options())
    made, _ = compute(noisy, plan, 1, None, contents=(RESULT, UNCERTAINTY, *HALVES))
    low, high = np.quantile(made[RESULT], (0.001, 0.999))
    panels = {
        "Raw": (noisy, "gray", 0, np.quantile(noisy, 0.999)),
        "Result": (made[RESULT], "gray", low, high),
        "Truth": (light, "gray", low, high),
        "Half exposure 1": (made[HALVES[0]], "gray", low, high),
        "Half exposure 2": (made[HALVES[1]], "gray", low, high),
        "Uncertainty (half the range)": (made[UNCERTAINTY], "magma", 0, (high - low) / 2),
    }
    figure = Figure(figsize=(9, 6.4), dpi=80, layout="constrained")
    for axes, (title, (image, colours, least, most)) in zip(
        figure.subplots(2, 3).flat, panels.items(), strict=True
    ):
        axes.imshow(image, cmap=colours, vmin=least, vmax=most)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(PICTURES / name)
    print(f"{name}, {light.mean():.2g} photons in a pixel: {assess(noisy)[0]}")


def main() -> None:
    """Cells in ordinary dim light, and a tissue with under a photon in a pixel."""
    cells = fluorescence_phantom().truth[60 : 60 + SIDE, 60 : 60 + SIDE]
    draw(1 + 30 * (cells - cells.min()) / np.ptp(cells), "trusted.png")
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(SIDE, SIDE)), 3)
    draw(0.4 * np.exp(0.33 * field / field.std()), "guesswork.png")


if __name__ == "__main__":
    main()
