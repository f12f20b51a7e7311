"""A noise model in words."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from napari_wlpgsr.detector.defects import Defects

from .doubts import reworded

# Neighbours that share less of their noise than this are called independent.
_NOTABLE_CORRELATION = 0.02


class _Model(Protocol):
    """What the wording reads of a `NoiseModel`, which documents each of these."""

    @property
    def levels(self) -> tuple[float, ...]: ...
    @property
    def variances(self) -> tuple[float, ...]: ...
    @property
    def spectrum(self) -> tuple[tuple[float, ...], ...] | None: ...
    @property
    def colour_correlation(self) -> tuple[float, ...] | None: ...
    @property
    def offset(self) -> float | None: ...
    @property
    def doubts(self) -> tuple[str, ...]: ...
    @property
    def defects(self) -> Defects: ...
    @property
    def plane_gains(self) -> tuple[float, ...] | None: ...
    @property
    def enlargement(self) -> tuple[float, float] | None: ...
    @property
    def gain(self) -> float | None: ...
    @property
    def noiseless(self) -> bool: ...
    def sigma_at(self, level: ArrayLike) -> Any: ...


def rounded(value: float) -> str:
    """Three digits, or the whole number where people would not write an exponent."""
    return f"{value:.0f}" if 999 < abs(value) < 1e7 else f"{value:.3g}"


def summarise(model: _Model) -> str:
    """One line for someone who wants no details."""
    return ". ".join([_noise_in_words(model), *map(_capitalised, _defect_facts(model.defects))])


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _defect_facts(defects: Defects) -> list[str]:
    facts = [f"defects: {defects.summary()}"] if defects else []
    return facts + ([f"not repaired: {'; '.join(defects.left)}"] if defects.left else [])


def _noise_in_words(model: _Model) -> str:
    if model.noiseless:
        return "No measurable noise"
    if model.gain == 0:
        text = f"Signal-independent noise with sigma {rounded(model.sigma_at(0))}"
    elif model.gain is not None:
        text = f"Shot noise with gain {rounded(model.gain)}"
    else:
        sigmas = np.sqrt(model.variances)
        span = f"{rounded(sigmas.min())} to {rounded(sigmas.max())}"
        text = f"Signal-dependent noise with sigma {span}"
    text += "" if model.spectrum is None else ", spatially correlated"
    if model.enlargement is not None:
        text += f" by {max(model.enlargement):.2g}-fold upsampling"
    return text + ("" if model.plane_gains is None else ", changing along the recording")


def describe(model: _Model) -> str:
    """The kind of noise, then one line for each fact."""
    facts = [] if model.noiseless else [*_detector_facts(model), _correlation_fact(model)]
    if model.colour_correlation is not None:
        shared = ", ".join(f"{value:.2f}" for value in model.colour_correlation)
        facts.append(f"noise correlation with each colour: {shared}")
    if model.plane_gains is not None:
        least, most = min(model.plane_gains), max(model.plane_gains)
        facts.append(f"planes multiplied by {least:.3g} to {most:.3g} after acquisition")
    facts += _defect_facts(model.defects)
    facts += [f"doubtful: {reworded(doubt)}" for doubt in model.doubts]
    return "\n  ".join([_noise_in_words(model), *facts])


def _detector_facts(model: _Model) -> list[str]:
    if model.gain == 0:
        return []
    darkest, brightest = model.levels[0], model.levels[-1]
    dark_sigma = model.sigma_at(darkest)
    if model.offset is not None:
        return [f"offset: {model.offset:.6g}", f"read noise: {model.sigma_at(model.offset):.3g}"]
    span = f"sigma: {dark_sigma:.3g} at intensity {darkest:.6g}, "
    span += f"{model.sigma_at(brightest):.3g} at intensity {brightest:.6g}"
    if model.gain is None:
        return [span, "gain, offset and read noise: unknown (gamma, clipping or processing)"]
    # An image shows only offset - read_sigma**2 / gain, so each is known within bounds.
    lowest = darkest - dark_sigma**2 / model.gain
    return [
        span,
        f"offset: {lowest:.6g} if there is no read noise, {darkest:.6g} if the darkest region "
        "received no light",
        f"read noise: at most {dark_sigma:.3g} (only dark frames separate it from the offset)",
    ]


def _correlation_fact(model: _Model) -> str:
    if model.spectrum is None:
        return "spatially uncorrelated (white)"
    power = np.array(model.spectrum)
    shared = {}
    for name, profile in (("rows", power.mean(axis=0)), ("columns", power.mean(axis=1))):
        frequency = (np.arange(256) + 0.5) / 256
        fine = np.interp(frequency, np.arange(profile.size) / profile.size, profile)
        shared[name] = np.average(np.cos(np.pi * frequency), weights=fine)
    notable = [
        f"{v:.2f} along {name}" for name, v in shared.items() if abs(v) > _NOTABLE_CORRELATION
    ]
    return f"correlation between adjacent pixels: {', '.join(notable) or 'slight'}"
