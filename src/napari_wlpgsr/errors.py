"""The exceptions for input that the user can fix. Any other ValueError or TypeError is a bug."""

import math
import numbers
import reprlib

import numpy as np


class InputError(ValueError):
    """An image, a file or a setting cannot be used. The message says why."""


class InputTypeError(TypeError):
    """An image or a setting is of a type that cannot be used. The message says why."""


def checked_number(name: str, value: object, *, signed: bool = False) -> float:
    """`value` as a float, or a `ValueError` that names it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        number = float(value) if isinstance(value, numbers.Real) else math.nan
    except OverflowError:
        number = math.nan
    if math.isfinite(number) and (signed or number >= 0):
        return number
    wanted = "a finite number" + ("" if signed else " of 0 or more")
    raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}.")
