"""The paper's parameters. Importing this module does not load numba."""

import dataclasses
import importlib
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from napari_wlpgsr.diagnostics import Diagnostic, warn
from napari_wlpgsr.errors import InputError


class PaperRow(NamedTuple):
    """The parameters for one band of noise levels."""

    p: float
    c: float
    feedback: float
    delta: float
    rho: float
    patch_size: int
    group_size: int
    iterations: int


# By the highest sigma of each band, on a 0-255 scale. The last row is from the authors' demo.
# The iteration counts are ours: `python -m benchmarks.paper --stopping`.
_PAPER_TABLE = {
    20.0: PaperRow(1.0, 0.3, 0.1, 0.5, 2e-4, 6, 60, 9),
    30.0: PaperRow(0.85, 0.3, 0.2, 0.8, 2e-4, 7, 60, 10),
    40.0: PaperRow(0.8, 1.2, 0.1, 0.4, 6e-4, 7, 60, 18),
    50.0: PaperRow(0.75, 1.6, 0.1, 0.4, 2e-4, 7, 60, 23),
    math.inf: PaperRow(0.1, 1.5, 0.2, 1.0, 3e-3, 8, 80, 13),
}
PREFILTERS = ("auto", "bm3d", "gsr")

_WHOLE_NUMBERS = {
    "patch_size": (2, 16),
    "group_size": (2, 1024),
    "iterations": (1, 1000),
    "search_radius": (1, 128),
    "gst_iterations": (1, 1000),
}
_REAL_NUMBERS: dict[str, tuple[str, Callable[[float], bool]]] = {
    "p": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "c": ("positive", lambda value: value > 0),
    "feedback": ("from 0 to 1", lambda value: 0 <= value <= 1),
    "delta": ("positive", lambda value: value > 0),
    "rho": ("finite", lambda value: True),
    "data_range": ("positive", lambda value: value > 0),
}


@dataclass(frozen=True, kw_only=True)
class PaperSettings:
    """The parameters of the published algorithm. Pass an instance to `denoise` as `preset`.

    A parameter left at `None` takes the paper's value for the image's noise level.

    Parameters
    ----------
    p
        The exponent of the lp norm, above 0 and at most 1.
    c
        The scale of the weights. Larger values remove more noise.
    feedback
        The paper's lambda: the fraction of the residual that each iteration adds back (iterative
        regularisation).
    delta
        Scales the noise level that is re-estimated for later iterations.
    rho
        The threshold of adaptive patch search: patches are matched again when the structural
        similarity (SSIM) to the prefiltered image has risen by less than this.
    patch_size
        The width and height of a patch, in pixels.
    group_size
        The number of similar patches in a group (the paper's m).
    iterations
        The number of iterations. All of them run: there is no early stopping.
    search_radius
        How far to search for similar patches, in pixels in each direction.
    gst_iterations
        The number of iterations of generalised soft-thresholding (GST; the paper's J).
    aps
        Whether to use adaptive patch search (APS), which starts by matching patches in a
        prefiltered image. Without it, every iteration matches patches in its own input.
    prefilter
        The prefilter for adaptive patch search: ``"bm3d"``, ``"gsr"`` (the ``"fast"`` preset) or
        ``"auto"``, which uses BM3D if it is installed, and otherwise ``"gsr"`` with a warning.
    data_range
        The intensity range that corresponds to the paper's scale of 0 to 255. The default is 255
        for 8-bit images, and otherwise a robust estimate of the signal's range.
    """

    p: float | None = None
    c: float | None = None
    feedback: float | None = None
    delta: float | None = None
    rho: float | None = None
    patch_size: int | None = None
    group_size: int | None = None
    iterations: int | None = None
    search_radius: int = 30
    gst_iterations: int = 2
    aps: bool = True
    prefilter: str = "auto"
    data_range: float | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))


def with_prefilter(preset: PaperSettings) -> PaperSettings:
    """The same settings, naming the prefilter that will really run."""
    if preset.prefilter == "gsr" or not preset.aps:
        return preset
    try:
        importlib.import_module("bm3d")
    except (ImportError, OSError) as error:
        problem = f"The bm3d package cannot be loaded ({error}); the 'bm3d' extra installs it."
        if preset.prefilter == "bm3d":
            raise ImportError(f"{problem} Or use prefilter='gsr'.") from error
        warn(Diagnostic(f"{problem} Prefiltering with the fast preset instead."))
        return dataclasses.replace(preset, prefilter="gsr")
    return dataclasses.replace(preset, prefilter="bm3d")


def paper_row(settings: PaperSettings, sigma: float) -> PaperRow:
    """The parameters for noise of `sigma` on a 0-255 scale, with the user's own put in."""
    # The margin keeps a sigma of exactly 20 in its band after rounding on the way here.
    row = next(row for top, row in _PAPER_TABLE.items() if sigma <= top * (1 + 1e-6))
    chosen = {name: getattr(settings, name) for name in PaperRow._fields}
    return row._replace(**{name: value for name, value in chosen.items() if value is not None})


def _checked(name: str, value: object) -> object:
    if name in _WHOLE_NUMBERS:
        least, most = _WHOLE_NUMBERS[name]
        if isinstance(value, numbers.Integral) and least <= int(value) <= most:
            return int(value)
        rule = f"a whole number from {least} to {most}"
    elif name in _REAL_NUMBERS:
        rule, holds = _REAL_NUMBERS[name]
        if isinstance(value, numbers.Real) and math.isfinite(value) and holds(float(value)):
            return float(value)
    elif name == "prefilter":
        if isinstance(value, str) and value.lower() in PREFILTERS:
            return value.lower()
        rule = "'auto', 'bm3d' or 'gsr'"
    else:
        if value in (True, False):
            return bool(value)
        rule = "True or False"
    raise InputError(f"PaperSettings: {name} must be {rule}, not {value!r}.")
