"""The command's pictures. They need no display."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from numpy.typing import NDArray

from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.options import OptionError


def check_picture_name(path: Path) -> None:
    """Refuse a suffix that matplotlib cannot write."""
    if path.suffix[1:].lower() not in ("", *FigureCanvasBase.get_supported_filetypes()):
        raise OptionError(f"Cannot save a plot as {path.suffix}. Use .png, .pdf or .svg.")


def before_and_after(noisy: NDArray[Any], denoised: NDArray[Any], title: str) -> Figure:
    """Input and result on one grey scale, and their difference."""
    figure = Figure(figsize=(12, 4.4), dpi=100, layout="constrained")
    low, high = np.quantile(denoised, [0.001, 0.999])
    residual = noisy - denoised
    limit = 3 * residual.std()
    panels = [
        (title, noisy, "gray", low, high),
        ("Denoised", denoised, "gray", low, high),
        ("Residual (input - denoised)", residual, "gray", -limit, limit),
    ]
    for axes, (name, image, colours, least, most) in zip(
        figure.subplots(1, 3), panels, strict=True
    ):
        axes.imshow(image, cmap=colours, vmin=least, vmax=most)
        axes.set_title(name)
        axes.set_axis_off()
    return figure


def noise_figure(measurements: Sequence[Measurement], names: Sequence[str]) -> Figure:
    """For each channel, the variance against intensity, and the spectrum."""
    figure = Figure(figsize=(10, 3.6 * len(measurements)), layout="constrained")
    rows = figure.subplots(len(measurements), 2, squeeze=False, width_ratios=(3, 2))
    for (curve, spectrum), measurement, name in zip(rows, measurements, names, strict=True):
        title = textwrap.fill(f"{name}: {measurement.model.summary()}", 64)
        curve.set_title(title, fontsize=10, parse_math=False)
        _draw_curve(curve, measurement)
        power = np.array(measurement.model.spectrum or [[1.0]])
        limits = {"vmin": min(power.min(), 0.5), "vmax": max(power.max(), 2.0)}
        shown = spectrum.imshow(
            power, origin="lower", extent=(0, 0.5, 0, 0.5), norm="log", **limits
        )
        spectrum.set(xlabel="Frequency in X (cycles per pixel)", ylabel="Frequency in Y")
        spectrum.set_title(
            "Noise spectrum" if measurement.model.correlated else "Noise spectrum: white",
            fontsize=10,
        )
        figure.colorbar(shown, label="Relative noise power")
    return figure


def _draw_curve(axes: Axes, measurement: Measurement) -> None:
    model, points = measurement
    axes.set(xlabel="Intensity", ylabel="Noise variance")
    if points.level.size == 0:
        return
    levels = np.linspace(points.level[0], points.level[-1], 200)
    fit = model.sigma_at(levels) ** 2
    axes.errorbar(
        points.level, points.variance, points.error, fmt=".", elinewidth=0.6, label="Measured"
    )
    axes.plot(levels, fit, label="Model")
    axes.set_ylim(0, 1.3 * max(fit.max(), np.median(points.variance)))
    axes.legend()
