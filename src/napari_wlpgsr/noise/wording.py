"""A noise model in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .model import NoiseModel

# Neighbours that share less of their noise than this are called independent.
_NOTABLE_CORRELATION = 0.02


def rounded(value: float) -> str:
    """Three digits, or the whole number where people would not write an exponent."""
    return f"{value:.0f}" if 999 < abs(value) < 1e7 else f"{value:.3g}"


def summarise(model: NoiseModel) -> str:
    """One line for someone who wants no details."""
    if model.noiseless:
        return "No measurable noise"
    if model.gain == 0:
        text = f"Even noise of sigma {rounded(model.sigma_at(0))}"
    elif model.gain is not None:
        text = f"Shot noise with gain {rounded(model.gain)}"
    else:
        sigmas = np.sqrt(model.variances)
        span = f"{rounded(sigmas.min())} to {rounded(sigmas.max())}"
        text = f"Noise that varies with brightness, sigma {span}"
    return text + (", shared between neighbouring pixels" if model.correlated else "")


def describe(model: NoiseModel) -> str:
    """The summary, then one line for each fact."""
    facts = [] if model.noiseless else [*_detector_facts(model), _correlation_fact(model)]
    if model.colour_correlation is not None:
        shared = ", ".join(f"{value:.2f}" for value in model.colour_correlation)
        facts.append(f"correlation with each colour: {shared}")
    facts += [f"doubtful: {doubt}" for doubt in model.doubts]
    return "\n  ".join([summarise(model), *facts])


def _detector_facts(model: NoiseModel) -> list[str]:
    if model.gain == 0:
        return []
    darkest, brightest = model.levels[0], model.levels[-1]
    dark_sigma = model.sigma_at(darkest)
    if model.offset is not None:
        return [f"offset: {model.offset:.6g}", f"read noise: {model.sigma_at(model.offset):.3g}"]
    span = f"sigma: {dark_sigma:.3g} at level {darkest:.6g}, "
    span += f"{model.sigma_at(brightest):.3g} at level {brightest:.6g}"
    if model.gain is None:
        return [span, "gain, offset and read noise: none fits (gamma, clipping or processing)"]
    # An image shows only offset - read_sigma**2 / gain, so each is known within bounds.
    lowest = darkest - dark_sigma**2 / model.gain
    return [
        span,
        f"offset: {lowest:.6g} if there is no read noise, "
        f"{darkest:.6g} if the darkest part is unlit",
        f"read noise: at most {dark_sigma:.3g} (an image cannot tell it from the offset)",
    ]


def _correlation_fact(model: NoiseModel) -> str:
    if model.spectrum is None:
        return "not correlated"
    power = np.array(model.spectrum)
    shared = {}
    for name, profile in (("rows", power.mean(axis=0)), ("columns", power.mean(axis=1))):
        frequency = (np.arange(256) + 0.5) / 256
        fine = np.interp(frequency, np.arange(profile.size) / profile.size, profile)
        shared[name] = np.average(np.cos(np.pi * frequency), weights=fine)
    notable = [
        f"{v:.2f} along {name}" for name, v in shared.items() if abs(v) > _NOTABLE_CORRELATION
    ]
    return f"correlated with the next pixel: {', '.join(notable) or 'slightly'}"
