"""The detector defects that a noise model names: their kinds and strengths, but not their places.

Places are found in the image that is being repaired, so a model suits an image of any size.
"""

from dataclasses import dataclass, field
from typing import Any, Self

from napari_wlpgsr.errors import InputError, checked_number

MOST_PICKUPS = 8
MOST_OCTAVES = 8
# Stripes are called fixed if more than this share of their variance repeats in each frame.
_MOSTLY = 0.8


def _check(owner: object, *names: str, signed: bool = False, most: float = 1e100) -> None:
    for name in names:
        value = checked_number(name, getattr(owner, name), signed=signed)
        if abs(value) > most:
            raise InputError(f"A defect's {name} must be at most {most:g}, not {value:g}.")
        object.__setattr__(owner, name, value)


@dataclass(frozen=True, kw_only=True)
class Stripes:
    """An offset for each row, or for each column.

    Attributes
    ----------
    sigmas
        For each octave of frequency, finest first, the standard deviation of white offsets that
        have the same power there, in image units. The last holds for all coarser octaves.
    strength
        The offsets' standard deviation, in sigmas of the noise.
    fixed_share
        The share of their variance that repeats in each frame, or `None` if that is not known.
    """

    sigmas: tuple[float, ...]
    strength: float
    fixed_share: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.sigmas) <= MOST_OCTAVES:
            raise InputError(f"Stripes need from 1 to {MOST_OCTAVES} sigmas.")
        object.__setattr__(self, "sigmas", tuple(checked_number("sigma", s) for s in self.sigmas))
        _check(self, "strength")
        if self.fixed_share is not None:
            _check(self, "fixed_share", most=1)

    def in_words(self, lines: str) -> str:
        """Such as "row stripes, 0.6 sigma", where `lines` is "row"."""
        text, share = f"{lines} stripes, {self.strength:.2g} sigma", self.fixed_share
        if share is None or 1 - _MOSTLY <= share <= _MOSTLY:
            return text
        return text + (", fixed pattern" if share > _MOSTLY else ", new in each frame")


@dataclass(frozen=True, kw_only=True)
class Pickup:
    """A sine wave that is added to the image, with a phase of its own in each frame.

    Attributes
    ----------
    down, along
        Its frequency down the columns and along the rows, in cycles per pixel. `down` is `None`
        if each row has a phase of its own.
    amplitude, strength
        Its amplitude, in image units and in sigmas of the noise.
    """

    down: float | None
    along: float
    amplitude: float
    strength: float

    def __post_init__(self) -> None:
        _check(self, "along", *(() if self.down is None else ("down",)), signed=True, most=1)
        _check(self, "amplitude", "strength")
        if not (self.down or self.along):
            raise InputError("Pickup needs a frequency other than 0.")

    def in_words(self) -> str:
        """Such as "periodic interference (pickup) every 8.4 pixels, 0.5 sigma"."""
        period = 1 / abs(complex(self.along, self.down or 0))
        return (
            f"periodic interference (pickup) every {period:.3g} pixels, {self.strength:.2g} sigma"
        )


@dataclass(frozen=True, kw_only=True)
class BadPixels:
    """Single pixels that stand out more sharply than optics allow. Counts are for one plane.

    Attributes
    ----------
    hot, dead, flickering
        Pixels that are too bright, too dark, and too noisy.
    spikes
        Outliers at new places in each frame. A single image cannot tell them from the others.
    share
        The share of a plane's pixels that are outliers in that plane. The rarer they are, the
        further a pixel must stand out to be repaired.
    """

    hot: int = 0
    dead: int = 0
    flickering: int = 0
    spikes: float = 0.0
    share: float = 0.0

    def __post_init__(self) -> None:
        for name in ("hot", "dead", "flickering"):
            _check(self, name)
            object.__setattr__(self, name, round(getattr(self, name)))
        _check(self, "spikes")
        _check(self, "share", most=1)

    def in_words(self) -> list[str]:
        """Such as "41 hot pixels", for each kind that there is."""
        counts = {"hot": self.hot, "dead": self.dead, "flickering": self.flickering}
        words = [f"{n} {kind} pixel{'s' * (n != 1)}" for kind, n in counts.items() if n]
        if self.spikes:
            count = f"{self.spikes:.0f}" if self.spikes >= 10 else f"{self.spikes:.2g}"
            words.append(f"{count} spike{'s' * (count != '1')} in each frame")
        return words


@dataclass(frozen=True, kw_only=True)
class Defects:
    """What the detector adds to one channel, besides noise. It is false if that is nothing.

    Attributes
    ----------
    rows, columns, pickup, pixels
        The defects found, which `defects="remove"` repairs.
    left
        What looked like a defect but may be the specimen, and is not repaired.
    """

    rows: Stripes | None = None
    columns: Stripes | None = None
    pickup: tuple[Pickup, ...] = ()
    pixels: BadPixels | None = None
    left: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if len(self.pickup) > MOST_PICKUPS:
            raise InputError(f"A noise model may list at most {MOST_PICKUPS} pickup frequencies.")
        object.__setattr__(self, "pickup", tuple(self.pickup))
        object.__setattr__(self, "left", tuple(map(str, self.left)))

    @classmethod
    def from_record(cls, record: Any) -> Self:
        """The inverse of `dataclasses.asdict`."""
        parts = dict(record)
        for name, kind in (("rows", Stripes), ("columns", Stripes), ("pixels", BadPixels)):
            parts[name] = None if parts.get(name) is None else kind(**parts[name])
        parts["pickup"] = [Pickup(**wave) for wave in parts.get("pickup", ())]
        return cls(**parts)

    def __bool__(self) -> bool:
        return bool(self.rows or self.columns or self.pickup or self.pixels)

    def summary(self) -> str:
        """Such as "row stripes, 0.6 sigma; 41 hot pixels". It is empty if there are none."""
        lines = {"row": self.rows, "column": self.columns}
        words = [stripes.in_words(name) for name, stripes in lines.items() if stripes]
        words += [pickup.in_words() for pickup in self.pickup]
        return "; ".join(words + (self.pixels.in_words() if self.pixels else []))
