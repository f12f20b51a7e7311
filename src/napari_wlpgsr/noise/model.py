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
    `NoiseModel.poisson_gaussian`, and print it to see what it holds.

    Attributes
    ----------
    levels, variances
        The variance curve runs straight between these points, in image units.
    slopes
        The curve's slope below the first point and above the last.
    spectrum
        Noise power by (vertical, horizontal) frequency, or `None` for white noise. Of n rows,
        row k stands for k / n of the Nyquist frequency; columns likewise.
    colour_correlation
        For one sample of a colour image, its noise's correlation with each sample's.
    offset
        The level without light, if it is known.
    doubts
        Why the estimate may be wrong. It then errs towards too little noise.
    defects
        The stripes, pickup and bad pixels that were found. The rest of the model describes the
        noise that is left once they are repaired.

        .. versionadded:: 0.3
    estimated
        Whether the model was measured in an image, and not stated.

        .. versionadded:: 0.3
    plane_gains
        Factors by which a recording's planes were multiplied after detection, as by bleach
        correction, one for each equal stretch of it. `None` if its noise does not change.

        .. versionadded:: 0.3
    enlargement
        The factors by which the image was interpolated down and along its rows, or `None`. It is
        denoised at the size that it had before.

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
                "A noise model needs rising levels, each with a variance of 0 or more."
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
        """White noise with standard deviation `sigma`, in image units, at every intensity."""
        return cls(levels=(0.0,), variances=(checked_number("sigma", sigma) ** 2,))

    @classmethod
    def poisson_gaussian(cls, gain: float, offset: float = 0.0, read_sigma: float = 0.0) -> Self:
        """Shot noise and read noise: variance = gain * (level - offset) + read_sigma**2.

        `gain` is in image units per photoelectron; the others are in image units.
        """
        gain, offset = checked_number("gain", gain), checked_number("offset", offset, signed=True)
        variance = checked_number("read_sigma", read_sigma) ** 2
        return cls(levels=(offset,), variances=(variance,), slopes=(gain, gain), offset=offset)

    def sigma_at(self, level: ArrayLike) -> Any:
        """The noise's standard deviation at an intensity, or at each of an array of them."""
        at = np.asarray(level, np.float64)
        variance = np.interp(at, self.levels, self.variances)
        variance += self.slopes[0] * np.minimum(at - self.levels[0], 0)
        variance += self.slopes[1] * np.maximum(at - self.levels[-1], 0)
        sigma = np.sqrt(np.maximum(variance, 0))
        return sigma if sigma.ndim else float(sigma)

    @property
    def gain(self) -> float | None:
        """Variance per unit of intensity, or `None` where the curve is not a straight line."""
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
        """Whether the model holds no noise, so that denoising changes nothing."""
        return max(*self.variances, *self.slopes) == 0

    def summary(self) -> str:
        """One line in plain words."""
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
