"""Tells, almost for free, that a result from very few photons may be mostly guesswork.

Under a photon per pixel, noise at coarse scales looks like smooth structure. This only screens for
that, by the result's contrast. The assessment measures it.
"""

from typing import Any

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.spectral.tables import shared_pixels

from .plan import Plan
from .tiles import Region, as_stack

# Structure with this power, in noise variances, is about as often the noise's as the specimen's.
_FAINT = 0.15
# Frames that show a new anatomy each have up to 0.66, and real pairs about 0.8 or more.
_STANDS_OUT = 0.72
# Contrasts in noise variances: twice that of an empty field's result, and just over those frames'.
_EMPTY, _CLEAR = 0.04**2, 0.3**2
_EVERY = 4  # Such results are smooth, so few pixels tell.


def guesswork(plan: Plan, channel: int) -> Diagnostic:
    """The warning, with what would help."""
    where = f" in channel {channel}" if len(plan.models) > 1 else ""
    frames = (
        "denoise frames or slices jointly (--across, across=, or Planes in the widget)"
        if not plan.together
        else "record more frames"
    )
    message = (
        f"The result{where} may be mostly guesswork: little of its structure stands out from the "
        f"noise, so another exposure would look different. To improve it, {frames}, bin pixels, "
        "or collect more light."
    )
    return Diagnostic(message, NoiseWarning, channel)


class Contrast:
    """Adds up, for each channel, how a result's parts depart from their own medians."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sums = np.zeros((len(plan.models), 4))
        has_photons = any(model.slopes[0] for model in plan.models)
        self.is_screened = has_photons and not plan.options.across and any(plan.strengths)
        """Whether `diagnostics` can tell. It does not know how much other planes have helped."""

    def add(self, region: Region, result: Any) -> None:
        """Count one more tile or crop."""
        layout, axes = self._plan.layout, range(len(region))
        some = tuple(slice(None, None, _EVERY if axis in layout.plane else 1) for axis in axes)
        stack = as_stack(result[some], layout, self._plan.together, np.float64)
        channels = layout.channels_in(region)
        for channel, planes in zip(channels, stack, strict=True):
            model, values = self._plan.models[channel], planes[np.isfinite(planes)]
            if values.size and not model.noiseless:
                self._sums[channel] += _sums_of(values, model)

    def stands_out(self, channel: int) -> bool:
        """Whether most of the contrast is plain to see against the noise, as sparse spots are."""
        *_, power, plain = self._sums[channel]
        return not plain < _STANDS_OUT * power

    def diagnostics(self) -> list[Diagnostic]:
        """A warning for each channel with under a photon per pixel, and only faint structure."""
        return [
            guesswork(self._plan, channel)
            for channel, (count, noise, power, _) in enumerate(self._sums)
            if self._plan.strengths[channel]
            and noise < count * self._plan.models[channel].slopes[0] ** 2
            and _EMPTY * noise < power < _CLEAR * noise
            and not self.stands_out(channel)
        ]


def _sums_of(values: Doubles, model: NoiseModel) -> tuple[float, float, float, float]:
    """Their count, and the sums of the noise's variance, their power, and its plain part."""
    with np.errstate(all="ignore"):  # What overflows is no faint structure.
        noise, power = model.sigma_at(values) ** 2, (values - np.median(values)) ** 2
        faint = _FAINT * shared_pixels(model.spectrum) * np.maximum(noise, 0.01 * noise.mean())
        return values.size, noise.sum(), power.sum(), np.nansum(power * (power / (power + faint)))
