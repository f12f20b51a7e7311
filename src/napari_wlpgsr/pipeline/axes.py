"""Which axes form the plane, and which hold channels."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from napari_wlpgsr.errors import InputError, InputTypeError

UNNAMED = "Q"
"""The letter of an axis that nobody named, as in tifffile. It may repeat."""

BANDS = ("C", "L", "H")
"""The letters of channels, wavelengths and lifetime bins."""

_MOST_UNNAMED_CHANNELS = 8
_LETTER_OF_NAME = {
    **{letter.lower(): letter for letter in "TCZYXSL"},
    **dict.fromkeys(("time", "frame", "frames", "timepoint"), "T"),
    **dict.fromkeys(("channel", "channels", "ch"), "C"),
    **dict.fromkeys(("depth", "plane", "pln", "slice"), "Z"),
    **dict.fromkeys(("row", "rows", "height"), "Y"),
    **dict.fromkeys(("col", "column", "columns", "width"), "X"),
    **dict.fromkeys(("rgb", "sample", "samples"), "S"),
    **dict.fromkeys(("wavelength", "lambda"), "L"),
    "rgba": "A",
    "position": "P",
}


@dataclass(frozen=True)
class Layout:
    """The meaning of an array's axes."""

    axes: str
    shape: tuple[int, ...]
    bands: int | None = None
    """The axis whose planes are denoised together, each with its own noise model."""

    @property
    def plane(self) -> tuple[int, int]:
        """The two axes that patches lie in: rows first, columns second."""
        if "Y" in self.axes and "X" in self.axes:
            return self.axes.index("Y"), self.axes.index("X")
        first, second = [i for i, letter in enumerate(self.axes) if letter in "ZYX"]
        return first, second

    @property
    def samples(self) -> int | None:
        """The axis of samples within a pixel, which is never cut into tiles."""
        return next((i for i, letter in enumerate(self.axes) if letter in "SA"), None)

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes of samples and bands, of which a tile holds all."""
        return tuple(axis for axis in (self.samples, self.bands) if axis is not None)

    @property
    def has_alpha(self) -> bool:
        """Whether the last sample is opacity."""
        return "A" in self.axes

    @property
    def is_colour(self) -> bool:
        """Whether the samples are red, green and blue, which are denoised together."""
        return self.samples is not None and self.shape[self.samples] - self.has_alpha == 3

    @property
    def channel_axes(self) -> tuple[int, ...]:
        """The axes along which each index has its own noise model."""
        return tuple(
            i
            for i, (letter, length) in enumerate(zip(self.axes, self.shape, strict=True))
            if letter in "CSA"
            or i == self.bands
            or (letter == UNNAMED and length <= _MOST_UNNAMED_CHANNELS)
        )

    @property
    def stack_axes(self) -> tuple[int, ...]:
        """The axes along which planes share a noise model."""
        return tuple(
            i for i in range(len(self.shape)) if i not in (*self.plane, *self.channel_axes)
        )

    @property
    def channel_count(self) -> int:
        """How many noise models the array has."""
        return math.prod(self.shape[i] for i in self.channel_axes)

    @property
    def plane_count(self) -> int:
        """How many planes each channel has."""
        return math.prod(self.shape[i] for i in self.stack_axes)

    def plane_numbers(self, region: Sequence[slice], order: Sequence[int]) -> list[int]:
        """The place among its channel's planes of each plane in a region, along these axes."""
        numbers = [0]
        for axis in (*(a for a in self.stack_axes if a not in order), *order):
            stride = math.prod(self.shape[a] for a in self.stack_axes if a > axis)
            indices = range(region[axis].start, region[axis].stop)
            numbers = [number + i * stride for number in numbers for i in indices]
        return numbers

    def channel_of(self, position: Sequence[int]) -> int:
        """The number of the channel that holds a position in the array."""
        number = 0
        for axis in self.channel_axes:
            number = number * self.shape[axis] + position[axis]
        return number

    def pixel_channels(self, position: Sequence[int]) -> list[int]:
        """The channels of all the samples in the pixel at a position."""
        region = [slice(at, at + 1) for at in position]
        if self.samples is not None:
            region[self.samples] = slice(0, self.shape[self.samples])
        return self.channels_in(region)

    def channels_in(self, region: Sequence[slice]) -> list[int]:
        """The channels that a region holds."""
        spans = (
            range(part.start, part.stop) if axis in self.channel_axes else [part.start]
            for axis, part in enumerate(region)
        )
        return list(map(self.channel_of, itertools.product(*spans)))

    def channel_origins(self) -> Iterator[tuple[int, ...]]:
        """The first position of each channel; of the first sample only, where there are several."""
        varied = set(self.channel_axes) - {self.samples}
        return itertools.product(
            *(range(n if i in varied else 1) for i, n in enumerate(self.shape))
        )


def parse_axes(axes: str | None, shape: tuple[int, ...]) -> Layout:
    """Check an axes string against a shape, or make the default one."""
    if axes is None:
        return Layout(complete_axes(UNNAMED * len(shape), shape), shape)
    if not isinstance(axes, str):
        raise InputTypeError(f"axes must be a string such as 'TCZYX', not {axes!r}.")
    letters = axes.upper()
    named = letters.replace(UNNAMED, "")
    if len(letters) != len(shape):
        problem = f"it needs {len(shape)} letters"
    elif not (letters.isascii() and letters.isalpha()):
        problem = "it may hold only letters"
    elif len(set(named)) < len(named) or {"S", "A"} <= set(named):
        problem = "each letter may be used once, and A (RGBA) cannot be used with S (RGB)"
    elif len(set(named) & set("ZYX")) < 2:
        problem = "it needs two of Z, Y and X for the plane"
    elif "A" in letters and shape[letters.index("A")] not in (2, 4):
        problem = "A is RGBA, or grey with alpha, so its length must be 4 or 2"
    else:
        return Layout(letters, shape)
    raise InputError(f"axes {axes!r} does not fit shape {shape}: {problem}.")


def automatic_axis(layout: Layout) -> int | None:
    """The axis that `across="auto"` considers: T, else Z, else the one long unnamed axis."""
    for letter in ("T", "Z", UNNAMED):
        found = [i for i in layout.stack_axes if layout.axes[i] == letter and layout.shape[i] > 1]
        if len(found) == 1 and not (letter == UNNAMED and {"T", "Z"} <= set(layout.axes)):
            return found[0]
    return None


def naming_across(layout: Layout, across: str) -> Layout:
    """The layout for `across`. Each letter that it lacks goes to the one unnamed axis that fits."""
    axes, shape = layout.axes, layout.shape
    if across == "auto":
        axis = automatic_axis(layout)
        if axis is None or axes[axis] != UNNAMED:
            return layout
        return Layout(axes[:axis] + ("Z" if "T" in axes else "T") + axes[axis + 1 :], shape)
    if across == "TZ" and axes.count(UNNAMED) == 2 and not {"T", "Z"} & set(axes):
        return Layout(axes.replace(UNNAMED, "T", 1).replace(UNNAMED, "Z"), shape)
    for letter in across:
        layout = _naming_letter(layout, letter, across)
    if across not in BANDS:
        return layout
    if layout.samples is not None and shape[layout.samples] > 1:
        raise InputError(
            f"across={across!r} is not possible with axes {axes!r}: the colours of an RGB image "
            "are already denoised jointly. Omit across."
        )
    return Layout(layout.axes, shape, layout.axes.index(across))


def _naming_letter(layout: Layout, letter: str, across: str) -> Layout:
    axes, shape = layout.axes, layout.shape
    if letter in axes:
        if axes.index(letter) in layout.plane:
            raise InputError(
                f"across={across!r} is not possible: with axes {axes!r}, Z is an axis of the "
                "image plane."
            )
        return layout
    unnamed = [i for i, name in enumerate(axes) if name == UNNAMED]
    for least in (0, 1, _MOST_UNNAMED_CHANNELS):
        if len(found := [i for i in unnamed if shape[i] > least]) == 1:
            return Layout(axes[: found[0]] + letter + axes[found[0] + 1 :], shape)
    named = f"an {letter}" if letter in "LH" else f"a {letter}"
    raise InputError(
        f"across={across!r} needs {named} axis, but the axes are {axes!r} for shape {shape}. Name "
        "that axis with --axes (axes=), or omit across."
    )


def axes_of_names(names: Sequence[Hashable]) -> str:
    """Letters for xarray dimensions or napari axis labels. Unknown names stay unnamed."""
    letters = ""
    for name in names:
        letter = _LETTER_OF_NAME.get(str(name).strip().lower(), UNNAMED)
        letters += UNNAMED if letter in letters else letter
    return letters


def complete_axes(axes: str, shape: tuple[int, ...], *, guess_samples: bool = True) -> str:
    """Name enough unnamed axes, from the end, to have a plane."""
    letters = list(axes)
    has_samples = bool({"S", "A"} & set(axes))
    looks_like_samples = len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > shape[-1]
    if guess_samples and looks_like_samples and letters[-1] == UNNAMED and not has_samples:
        letters[-1] = "S"
    unnamed = [i for i, letter in enumerate(letters) if letter == UNNAMED]
    for letter in "XY":
        if letter not in letters and unnamed and not {"Z", "X"} <= set(axes):
            letters[unnamed.pop()] = letter
    return "".join(letters)
