"""What is known about one channel's noise."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.diagnostics import NoiseWarning as NoiseWarning  # 0.3.0 pickled it from here.
from napari_wlpgsr.errors import InputError, checked_number
from napari_wlpgsr.spectral.tables import mean_power

from .wording import describe, summarise


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """One channel's noise: its variance at each intensity, and its spatial correlation.

    Get one from `estimate_noise`, `load_noise`, `NoiseModel.gaussian` or
    `NoiseModel.poisson_gaussian`, and pass it to `denoise` as `noise`. Printing it describes the
    noise in full, and `summary` in one line.

    Attributes
    ----------
    levels
        The intensities at which the variance is given, in increasing order and in image units.
    variances
        The noise variance at each of `levels`. It is interpolated linearly between them.
    slopes
        The slopes of the variance curve below the first level and above the last.
    spectrum
        The noise power spectrum by (vertical, horizontal) frequency, or `None` for white noise. Of
        n rows, row k is at k / n of the Nyquist frequency, and likewise for the columns.
    colour_correlation
        For one colour of an RGB image, the correlation of its noise with that of each colour.
        Otherwise `None`.
    offset
        The intensity without any light (the dark level), or `None` if unknown.
    doubts
        Reasons why the estimate may be wrong. A doubtful estimate errs towards too little noise.
    defects
        The stripes, periodic interference (pickup) and bad pixels that were found. It is false if
        there are none. ``defects.summary()`` describes them, and ``defects.left`` lists what looked
        like a defect but may be specimen, and is not repaired. The rest of the model describes the
        noise that remains after the repair.

        .. versionadded:: 0.3
    estimated
        Whether the model was estimated from an image, rather than constructed from parameters.

        .. versionadded:: 0.3
    plane_gains
        The factors by which the planes of a stack were multiplied after acquisition, as by bleach
        correction: one for each of several equally long runs of planes. It is `None` if the noise
        does not change along the stack.

        .. versionadded:: 0.3
    enlargement
        The vertical and horizontal factors by which the image was upsampled by interpolation, or
        `None`. Such an image is denoised at its original size.

        .. versionadded:: 0.3
    """

    levels: tuple[float, ...]
    variances: tuple[float, ...]
    slopes: tuple[float, float] = (0.0, 0.0)
    spectrum: tuple[tuple[float, ...], ...] | None = None
    colour_correlation: tuple[float, ...] | None = None
    offset: float | None = None
    doubts: tuple[str, ...] = field(default=(), compare=False)
    defects: Defects = field(default_factory=Defects)
    estimated: bool = field(default=False, compare=False)
    plane_gains: tuple[float, ...] | None = None
    enlargement: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        levels, variances = self._freeze("levels", 1), self._freeze("variances", 1)
        if levels.shape != variances.shape or np.any(np.diff(levels) <= 0) or variances.min() < 0:
            raise InputError(
                "A noise model needs increasing levels, each with a variance of 0 or more."
            )
        if self._freeze("slopes", 1).size != 2 or min(self.slopes) < 0:
            raise InputError("A noise model needs two slopes of 0 or more.")
        if self.spectrum is not None and self._freeze("spectrum", 2).min() <= 0:
            raise InputError("A noise model's spectrum must be positive.")
        if (
            self.colour_correlation is not None
            and abs(self._freeze("colour_correlation", 1)).max() > 1
        ):
            raise InputError("A noise model's colour correlations must lie from -1 to 1.")
        if self.offset is not None:
            object.__setattr__(self, "offset", checked_number("offset", self.offset, signed=True))
        object.__setattr__(self, "doubts", tuple(map(str, self.doubts)))
        if self.plane_gains is not None and self._freeze("plane_gains", 1).min() <= 0:
            raise InputError("A noise model's plane gains must be positive.")
        if self.enlargement is not None:
            factors = self._freeze("enlargement", 1)
            if factors.size != 2 or factors.min() < 1:
                raise InputError("A noise model's enlargement must be two factors of 1 or more.")
        if not isinstance(self.defects, Defects) or not isinstance(self.estimated, bool):
            raise InputError("A noise model's defects must be Defects, and estimated a boolean.")

    def _freeze(self, name: str, dimensions: int) -> NDArray[np.float64]:
        try:
            values = np.asarray(getattr(self, name), np.float64)
        except OverflowError:  # An integer too large for a float.
            values = np.array(np.inf)
        if values.ndim != dimensions or values.size == 0 or not np.isfinite(values).all():
            kind = "list" if dimensions == 1 else "table"
            raise InputError(f"A noise model's {name} must be a {kind} of finite numbers.")
        rows = values.tolist()
        object.__setattr__(self, name, tuple(rows if dimensions == 1 else map(tuple, rows)))
        return values

    @classmethod
    def gaussian(cls, sigma: float) -> Self:
        """Make a model of signal-independent, white Gaussian noise.

        Parameters
        ----------
        sigma
            The standard deviation, in image units.
        """
        return cls(levels=(0.0,), variances=(checked_number("sigma", sigma) ** 2,))

    @classmethod
    def poisson_gaussian(cls, gain: float, offset: float = 0.0, read_sigma: float = 0.0) -> Self:
        """Make a model of shot noise plus read noise (Poisson-Gaussian noise).

        The variance at an intensity is ``gain * (intensity - offset) + read_sigma**2``.

        Parameters
        ----------
        gain
            Image units (counts) per photoelectron.
        offset
            The intensity without any light, in image units.
        read_sigma
            The standard deviation of the read noise, in image units.
        """
        gain, offset = checked_number("gain", gain), checked_number("offset", offset, signed=True)
        variance = checked_number("read_sigma", read_sigma) ** 2
        return cls(levels=(offset,), variances=(variance,), slopes=(gain, gain), offset=offset)

    def sigma_at(self, level: ArrayLike) -> Any:
        """Return the standard deviation of the noise at an intensity, in image units.

        Parameters
        ----------
        level
            An intensity, which gives a float, or an array of intensities, which gives an array.
        """
        at = np.asarray(level, np.float64)
        variance = np.interp(at, self.levels, self.variances)
        variance += self.slopes[0] * np.minimum(at - self.levels[0], 0)
        variance += self.slopes[1] * np.maximum(at - self.levels[-1], 0)
        sigma = np.sqrt(np.maximum(variance, 0))
        return sigma if sigma.ndim else float(sigma)

    @property
    def gain(self) -> float | None:
        """The slope of variance against intensity. For shot noise, counts per photoelectron.

        It is 0 for signal-independent noise, and `None` if the curve is not a straight line.
        """
        slope = self.slopes[0]
        line = self.variances[0] + slope * np.subtract(self.levels, self.levels[0])
        straight = slope == self.slopes[1] and np.allclose(line, self.variances, rtol=1e-4, atol=0)
        return slope if straight else None

    @property
    def correlated(self) -> bool:
        """Whether the noise is spatially correlated."""
        return self.spectrum is not None

    @property
    def noiseless(self) -> bool:
        """Whether the variance is zero at every intensity, so that denoising changes nothing."""
        return max(*self.variances, *self.slopes) == 0

    def summary(self) -> str:
        """Describe the noise and any defects in one line."""
        return summarise(self)

    def __str__(self) -> str:
        return describe(self)


def white_part(model: NoiseModel) -> NoiseModel:
    """The white noise that lies under all of a model's spectrum."""
    if model.spectrum is None:
        return model
    table = np.array(model.spectrum)
    white = scaled_model(model, float(table.min()) / mean_power(table))
    return replace(white, spectrum=None, enlargement=None, plane_gains=model.plane_gains)


def scaled_model(model: NoiseModel, factor: float) -> NoiseModel:
    """The model of one plane whose variance is `factor` times the curve's."""
    if factor == 1 and model.plane_gains is None:
        return model
    return replace(
        model,
        variances=tuple(factor * variance for variance in model.variances),
        slopes=(factor * model.slopes[0], factor * model.slopes[1]),
        plane_gains=None,
    )
