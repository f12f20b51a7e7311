"""Finds Gaussian spots in white noise of unit variance, and marks the ground around them."""

import math

import numpy as np
from scipy import ndimage

from .arrays import Floats, Mask
from .filters import gaussian_mean

_REACH = 3.0


def blurred_noise(size: float) -> float:
    """What a Gaussian blur with a sigma of `size` pixels leaves of unit noise."""
    return 1 / (2 * math.sqrt(math.pi) * size)


def spot_heights(planes: Floats, size: float) -> Floats:
    """The response to a spot with a sigma of `size` pixels, in sigmas of that response's noise."""
    # Mirrored pixels would count twice, and make noise at the border look significant.
    return gaussian_mean(planes, size, _REACH, mirror=False) * (1 / blurred_noise(size))


def around_spots(found: Mask, size: float, planes: int = 0) -> Floats:
    """1 within about 2.5 sizes and so many `planes` of what was found, then fading to 0."""
    if planes:
        found = ndimage.maximum_filter1d(found, 2 * planes + 1, axis=0)
    return np.minimum(40 * math.pi * size**2 * gaussian_mean(found, size, _REACH, mirror=False), 1)
