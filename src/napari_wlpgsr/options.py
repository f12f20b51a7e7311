"""The options that decide a result: each one's default, check and wording, once.

Signatures, the command's flags, the widgets' fields and the provenance record derive from them.
"""

import dataclasses
import inspect
import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .detector.camera import Camera
from .errors import InputError, InputTypeError
from .methods.paper.settings import PaperSettings, with_prefilter
from .methods.tuned.schedules import TUNED
from .noise.model import NoiseModel
from .noise.storage import as_record

Noise: TypeAlias = float | NoiseModel | Sequence[float | NoiseModel] | None
_Function = TypeVar("_Function", bound=Callable[..., Any])

PRESETS = (*TUNED, "paper")


class OptionError(InputError):
    """An option has a value that no image could suit."""


class Spec(NamedTuple):
    """How one option is checked and shown."""

    check: Callable[[Any], Any]
    """Returns the value in its one canonical form, or raises `OptionError`."""
    label: str
    help: str
    """For the command's help and the widget's tooltip."""
    choices: Mapping[str, Any] | None = None
    """The usual values, by their titles in the widget."""
    record: Callable[[Any], Any] = lambda value: value
    """Turns a canonical value into plain JSON types."""
    opposite: str | None = None
    """The flag that turns it off, if it is true or false."""
    values: str = ""
    """What the command's help adds about the values, which the widget shows by their titles."""


def _option(default: Any, spec: Spec) -> Any:
    return dataclasses.field(default=default, metadata={"spec": spec})


def _checked_noise(noise: Any) -> tuple[NoiseModel, ...] | None:
    if noise is None:
        return None
    many = isinstance(noise, list | tuple) or np.ndim(noise) == 1
    return tuple(map(_as_model, noise if many else [noise]))


def _as_model(given: Any) -> NoiseModel:
    try:
        return given if isinstance(given, NoiseModel) else NoiseModel.gaussian(given)
    except ValueError:
        raise OptionError(
            f"noise must be a sigma of 0 or more, a NoiseModel, or a list of either, not {given!r}."
        ) from None


def _checked_preset(preset: Any) -> str | PaperSettings:
    if isinstance(preset, PaperSettings):
        return with_prefilter(preset)
    if not (isinstance(preset, str) and preset.lower() in PRESETS):
        raise OptionError(
            f"preset must be one of {', '.join(PRESETS)} or a PaperSettings, not {preset!r}."
        )
    return preset.lower() if preset.lower() in TUNED else with_prefilter(PaperSettings())


def _checked_strength(strength: Any) -> float | tuple[float, ...]:
    many = isinstance(strength, list | tuple) or np.ndim(strength) == 1
    values = list(strength) if many else [strength]
    if not (
        values and all(isinstance(v, numbers.Real) and 0 <= float(v) < math.inf for v in values)
    ):
        raise OptionError(
            "strength must be a finite number of 0 or more, or a list with one for each channel, "
            f"not {strength!r}."
        )
    return tuple(map(float, values)) if len(values) > 1 else float(values[0])


def _checked_across(across: Any) -> str | None:
    spellings = {name.lower(): name for name in ("auto", "Z", "T", "TZ", "C", "L", "H")}
    if not (across is None or (isinstance(across, str) and across.lower() in spellings)):
        raise OptionError(
            "across must be 'auto', None, 'Z' or 'T', 'TZ' for both, or 'C', 'L' or 'H' for "
            f"channels, wavelengths or lifetime bins, not {across!r}."
        )
    return across and spellings[across.lower()]


def _checked_dtype(wanted: Any) -> str | None:
    if isinstance(wanted, str) and len(wanted) > 3:  # In shorter codes, case has a meaning.
        wanted = wanted.lower()
    if wanted is None or (isinstance(wanted, str) and wanted == "same"):
        return wanted
    try:
        dtype = np.dtype(wanted)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise OptionError(f"dtype must be 'same', or an integer or float type, not {wanted!r}.")
    return dtype.name


def _checked_defects(defects: Any) -> str:
    if not (isinstance(defects, str) and defects.lower() in ("remove", "keep")):
        raise OptionError(f"defects must be 'remove' or 'keep', not {defects!r}.")
    return defects.lower()


def _checked_camera(camera: Any) -> Camera | None:
    if isinstance(camera, str | os.PathLike):
        return Camera.load(camera)
    if not (camera is None or isinstance(camera, Camera)):
        raise OptionError(
            f"camera must be a Camera or the path of a camera file, not {type(camera).__name__}."
        )
    return camera


def _checked_origin(origin: Any) -> tuple[int, int] | None:
    if origin is None:
        return None
    pair = list(origin) if isinstance(origin, list | tuple) or np.ndim(origin) == 1 else []
    if len(pair) != 2 or not all(isinstance(n, numbers.Integral) and int(n) >= 0 for n in pair):
        raise OptionError(
            f"camera_origin must be a row and a column, whole numbers of 0 or more, not {origin!r}."
        )
    return int(pair[0]), int(pair[1])


def _checked_correlated(correlated: Any) -> bool | None:
    if not (correlated is None or isinstance(correlated, bool | np.bool_)):
        raise OptionError(f"correlated must be True, False or None, not {correlated!r}.")
    return None if correlated is None else bool(correlated)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """What decides a result, checked as far as that is possible without an image.

    Parameters
    ----------
    noise
        The noise to remove. By default it is estimated from the image. A number is the standard
        deviation (sigma) of Gaussian noise, in the image's units. It can also be a `NoiseModel`, or
        a list with a number or a model for each channel.
    preset
        ``"fast"``, ``"balanced"`` or ``"best"``, from the quickest to the most accurate.
        ``"paper"`` runs the published algorithm, of which the other three are shorter, tuned
        versions. A `PaperSettings` runs it with your own parameters.
    strength
        Scales the assumed noise level. Below 1, more faint detail and more noise are kept, and 0
        returns the input's values. A list gives one strength for each channel.

        .. versionchanged:: 0.4
            Accepts a list.
    across
        The axes along which planes are denoised jointly, which removes far more noise. By default
        each plane is denoised independently.

        - ``"T"``, ``"Z"`` or ``"TZ"``: a time-lapse, a z-stack, or a time-lapse of z-stacks.
        - ``"auto"``: whichever of T and Z have planes with shared structure, or else the only
          unnamed axis longer than 8, if its planes do.
        - ``"C"``, ``"L"`` or ``"H"``: the channels, wavelengths or lifetime bins of a spectral or
          lifetime image, each with its own noise model. ``"auto"`` never chooses these.

        .. versionchanged:: 0.4
            Accepts ``"TZ"``, ``"C"``, ``"L"`` and ``"H"``.
    dtype
        The data type of the result. The default is float32, or float64 if the input is float64 or
        has 32- or 64-bit integers. ``"same"`` keeps the input's type. Values are rounded and
        clipped to fit an integer type, and are never rescaled.
    defects
        ``"remove"`` repairs the stripes, periodic interference (pickup) and bad pixels that the
        noise model lists, and ``"keep"`` does not. An estimated model lists the defects that were
        found. A sigma, or a model that you construct, lists none.

        .. versionadded:: 0.3
    camera
        A per-pixel calibration: a `Camera`, or the path of its file. Differences in offset and gain
        between pixels (fixed-pattern noise) are corrected, and each pixel is weighted by its own
        read noise. The result stays in the image's units.

        .. versionadded:: 0.3
    camera_origin
        For a cropped image, the row and column of its first pixel in the camera's calibration maps.

        .. versionadded:: 0.3
    correlated
        Whether the noise is spatially correlated, as after smoothing or deconvolution. ``True``
        removes correlated noise without a warning. ``False`` removes only uncorrelated (white)
        noise. By default, correlated noise is removed only if the image gives evidence of it.

        .. versionadded:: 0.4
    """

    noise: Noise = _option(
        None,
        Spec(
            _checked_noise,
            "Noise",
            "The noise to remove. By default it is estimated from the image.",
            record=lambda models: models and as_record(models)["channels"],
        ),
    )
    preset: str | PaperSettings = _option(
        "balanced",
        Spec(
            _checked_preset,
            "Quality",
            "Higher quality takes longer. The published algorithm is the slowest.",
            {"Fast": "fast", "Balanced": "balanced", "Best": "best", "As published": "paper"},
            lambda preset: preset if isinstance(preset, str) else dataclasses.asdict(preset),
            values="Its preset is `paper`.",
        ),
    )
    strength: float | Sequence[float] = _option(
        1.0,
        Spec(
            _checked_strength,
            "Strength",
            "Scales the assumed noise level. 1 removes the estimated noise; lower it to keep more "
            "faint detail.",
            record=lambda strength: list(strength) if isinstance(strength, tuple) else strength,
            values="0 changes nothing. A list such as 1,0.5,0 gives one for each channel.",
        ),
    )
    across: str | None = _option(
        None,
        Spec(
            _checked_across,
            "Planes",
            "Denoise the frames of a time-lapse or the slices of a z-stack jointly, which removes "
            "far more noise.",
            {
                "Each alone": None,
                "Together": "auto",
                "Together in time": "T",
                "Together in Z": "Z",
                "Together in time and Z": "TZ",
                "Channels together": "C",
                "Wavelengths together": "L",
                "Lifetime bins together": "H",
            },
            values="T is time, Z depth, TZ both, and `auto` whichever of them has planes with "
            "shared structure. C, L and H are the channels, wavelengths or lifetime bins of a "
            "spectral or lifetime image. By default each plane is denoised independently.",
        ),
    )
    dtype: DTypeLike | None = _option(
        None,
        Spec(
            _checked_dtype,
            "Output type",
            "The result's data type, floating point by default. For an integer type, values are "
            "rounded and clipped, never rescaled.",
            {
                "Floating point": None,
                "Same as the input": "same",
                "16-bit": "uint16",
                "8-bit": "uint8",
            },
            values="`same` keeps the input's type, and any NumPy integer or float type works.",
        ),
    )
    defects: str = _option(
        "remove",
        Spec(
            _checked_defects,
            "Defects",
            "Repair or keep the detector defects that are found: stripes, periodic interference "
            "(pickup), and hot or dead pixels.",
            {"Remove": "remove", "Keep": "keep"},
        ),
    )
    camera: Camera | str | os.PathLike[str] | None = _option(
        None,
        Spec(
            _checked_camera,
            "Camera",
            "A calibration file from `wlpgsr camera`. It corrects fixed-pattern noise, and "
            "weights each pixel by its own read noise.",
            record=lambda camera: camera and camera.as_record(),
        ),
    )
    camera_origin: tuple[int, int] | None = _option(
        None,
        Spec(
            _checked_origin,
            "Crop origin",
            "For a cropped image, the row and column of its first pixel in the camera calibration.",
            record=lambda origin: origin and list(origin),
        ),
    )
    correlated: bool | None = _option(
        None,
        Spec(
            _checked_correlated,
            "Correlated",
            "Whether the noise is spatially correlated, as after smoothing or deconvolution.",
            {"Detect automatically": None, "Yes, correlated": True, "No, white noise": False},
            opposite="uncorrelated",
            values="`--correlated` removes such noise without a warning, and `--uncorrelated` "
            "removes only white noise. By default this is judged from the image.",
        ),
    )

    def __post_init__(self) -> None:
        for name, spec in SPECS.items():
            object.__setattr__(self, name, spec.check(getattr(self, name)))
        if self.camera is None and self.camera_origin is not None:
            raise OptionError("camera_origin needs a calibration: give camera (--camera) too.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """The options that a public function was called with."""
        for name in keywords.keys() - SPECS.keys():
            raise InputTypeError(
                f"Got an unexpected keyword argument {name!r}. The options are {', '.join(SPECS)}."
            )
        return cls(**keywords)

    @property
    def models(self) -> tuple[NoiseModel, ...] | None:
        """The noise models that were given, if any."""
        return _checked_noise(self.noise)

    @property
    def calibration(self) -> Camera | None:
        """The camera that was given, if any."""
        return _checked_camera(self.camera)

    def replace(self, **changes: Any) -> "Options":
        """The same, but for these options."""
        return dataclasses.replace(self, **changes)

    def result_dtype(self, source: np.dtype[Any]) -> np.dtype[Any]:
        """The type of the result for an image of type `source`, in native byte order."""
        if self.dtype is None:
            exact_in_float32 = source.itemsize <= (4 if source.kind == "f" else 2)
            return np.dtype(np.float32 if exact_in_float32 else np.float64)
        return np.dtype(source if self.dtype == "same" else self.dtype).newbyteorder("=")

    def as_record(self) -> dict[str, Any]:
        """Every option, in plain JSON types."""
        return {name: spec.record(getattr(self, name)) for name, spec in SPECS.items()}


SPECS: dict[str, Spec] = {
    option.name: option.metadata["spec"] for option in dataclasses.fields(Options)
}


def takes_options(function: _Function) -> _Function:
    """Show a function's `**options` as the keywords that they are, in its signature.

    Their descriptions take the place of `{options}` in its docstring.
    """
    signature = inspect.signature(function)
    own = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.kind is not parameter.VAR_KEYWORD
    ]
    parameters = [*own, *inspect.signature(Options).parameters.values()]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    described = inspect.cleandoc(Options.__doc__ or "").partition("----------\n")[2]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", described)
    return function
