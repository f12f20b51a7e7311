"""How far one channel's result can be trusted, in figures and in words."""

import math
from dataclasses import dataclass

from napari_wlpgsr.noise.wording import rounded


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """How well one channel is denoised, estimated from the data without a ground truth.

    `assess` returns one per channel. Printing it shows the figures and any warnings. The figures
    assume that the noise model is correct, and do not account for objects so faint that they were
    removed with the noise.

    .. versionadded:: 0.4

    Attributes
    ----------
    noise
        The noise of the input, as a root mean square (RMS) in the image's units.
    error
        The RMS error that remains in the result, in the same units.
    gain_db
        The ratio of `noise` to `error` in decibels: the expected gain in signal-to-noise ratio
        (SNR or PSNR). It is unrelated to the camera's gain.
    resolution
        The period, in pixels, of the finest detail that the data supports, by Fourier ring
        correlation. It is 2 at best, and infinite if no detail is resolved.
    repeatability
        The expected correlation between this result and that of a second exposure: 1 if all its
        structure would be reproduced, and 0 if none would.
    warnings
        Reasons to doubt the result or these figures.
    pixel_size
        The pixel size and its unit, or `None` if unknown.
    """

    noise: float
    error: float
    gain_db: float
    resolution: float
    repeatability: float
    warnings: tuple[str, ...] = ()
    pixel_size: tuple[float, str] | None = None

    @property
    def exposure_factor(self) -> float:
        """How many times longer an equally clean exposure would be, from `gain_db`."""
        return float(10 ** (self.gain_db / 10))

    def brief(self) -> str:
        """Return the equivalent exposure and the resolution, in a few words."""
        if not self.noise:
            return "no measurable noise"
        return f"{self._exposure_in_words()}, {self._detail_in_words(in_pixels=False)}"

    def summary(self) -> str:
        """Return all the figures on one line, without the warnings."""
        if not self.noise:
            return "No measurable noise, so the image is left unchanged"
        return (
            f"Noise {rounded(self.noise)}, remaining error {rounded(self.error)}: SNR gain "
            f"{self.gain_db:+.1f} dB, {self._exposure_in_words()}; "
            f"{self._detail_in_words(in_pixels=True)}; repeatability {self.repeatability:.2f}"
        )

    def __str__(self) -> str:
        return "\n  ".join([self.summary(), *self.warnings])

    def _exposure_in_words(self) -> str:
        factor = float(f"{self.exposure_factor:.2g}")
        return (
            f"like an exposure {factor:g} times as long"
            if factor > 1
            else "no cleaner than the input"
        )

    def _detail_in_words(self, *, in_pixels: bool) -> str:
        if not math.isfinite(self.resolution):
            return "no detail is resolved"
        pixels = f"{self.resolution:.1f} pixels"
        if self.pixel_size is None:
            return f"resolution {pixels}"
        length = f"{rounded(self.resolution * self.pixel_size[0])} {self.pixel_size[1]}"
        return f"resolution {length}" + f" ({pixels})" * in_pixels
