"""Checks of the numbers that a noise model is made of."""

import math
import numbers
import reprlib

import numpy as np

from napari_wlpgsr.errors import InputError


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
