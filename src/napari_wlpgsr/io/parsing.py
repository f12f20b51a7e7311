"""Values from the loose text of headers. What cannot be understood counts as unknown."""

import math
import re
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .scene import Colour, ValueCalibration

COLOURS: dict[str, Colour] = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "magenta": (255, 0, 255),
    "cyan": (0, 255, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, SyntaxError)
"""What picking apart a malformed header raises. XML's ParseError is a SyntaxError."""


def number(value: Any) -> float | None:
    """A finite number. A decimal comma is understood."""
    try:
        found = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def numbers_by_axis(axes: str, values: Any, factor: float = 1.0) -> dict[str, float]:
    """Those of the values that are numbers, each under its axis."""
    pairs = zip(axes, map(number, values), strict=False)
    return {axis: value * factor for axis, value in pairs if value is not None}


def value_range(low: Any, high: Any) -> tuple[float, float] | None:
    """A display range, if both ends are numbers in order."""
    low, high = number(low), number(high)
    return (low, high) if low is not None and high is not None and low < high else None


def linear_calibration(factor: Any, offset: Any, unit: str) -> ValueCalibration | None:
    """What stored values stand for, if that is not themselves."""
    line = number(offset) or 0.0, number(factor) or 1.0
    return None if line == (0, 1) else ValueCalibration(0, line, unit)


def hex_colour(text: Any) -> Colour | None:
    """From RRGGBB or AARRGGBB, with or without a hash."""
    match = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(text).strip().lower())
    return as_colour(bytes.fromhex(match[1])) if match else None


def as_colour(values: Any, full: float = 255) -> Colour:
    """From the first three of some numbers that run from 0 to `full`."""
    red, green, blue = (min(max(round(float(v) * 255 / full), 0), 255) for v in values[:3])
    return red, green, blue


def ramp(colour: Colour) -> NDArray[np.uint8]:
    """The lookup table from black to a colour, as three rows of 256."""
    return np.rint(np.outer(colour, np.linspace(0, 1, 256))).astype(np.uint8)


def natural_key(name: str) -> list[str | int]:
    """Sorts "frame2" before "frame10"."""
    parts = enumerate(re.split(r"([0-9]+)", name))
    return [int(part) if number % 2 else part.casefold() for number, part in parts]


def iso_time(text: Any) -> datetime | None:
    """A date and time in ISO 8601."""
    try:
        return datetime.fromisoformat(str(text).strip())
    except ValueError:
        return None
