"""How far one channel's result can be trusted, in figures and in words."""

import math
from dataclasses import dataclass

from napari_wlpgsr.noise.wording import rounded


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """What denoising does for one channel, as far as the data alone can tell.

    Get one from `assess`, and print it. The figures assume that the noise model is right, and
    cannot see objects that were too faint to survive.

    .. versionadded:: 0.4

    Attributes
    ----------
    noise
        The input's noise, as a root mean square (RMS) in the image's units.
    error
        The RMS error that is left in the result, in the same units.
    gain_db
        Their ratio in decibels, which is the expected rise in PSNR.
    resolution
        The period, in pixels, of the finest detail that the data supports. It is 2 at best, and
        infinite if no detail is supported.
    repeatability
        The correlation to expect between this result and that of another exposure: 1 if all that
        it shows would come out again, and 0 if none would.
    warnings
        Why the result, or these figures, should be doubted.
    pixel_size
        A pixel's size and its unit, if they are known.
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
        """How many times as long an exposure would need to be, to have so little noise."""
        return float(10 ** (self.gain_db / 10))

    def brief(self) -> str:
        """The gain and the finest detail, in a few words."""
        if not self.noise:
            return "no measurable noise"
        return f"{self._exposure_in_words()}, {self._detail_in_words(in_pixels=False)}"

    def summary(self) -> str:
        """All the figures on one line, in plain words."""
        if not self.noise:
            return "No measurable noise, so the image is left as it is"
        return (
            f"Noise {rounded(self.noise)}, error left {rounded(self.error)}: "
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
            return "no detail is supported"
        pixels = f"{self.resolution:.1f} pixels"
        if self.pixel_size is None:
            return f"detail down to {pixels}"
        length = f"{rounded(self.resolution * self.pixel_size[0])} {self.pixel_size[1]}"
        return f"detail down to {length}" + f" ({pixels})" * in_pixels
