"""The paper's weights and generalized soft-thresholding (GST), in units of the noise level."""

import math

from napari_wlpgsr.compute.jit import inline
from napari_wlpgsr.compute.vector import (
    Vector,
    absolute,
    bits_as_number,
    floor,
    number_as_bits,
    sqrt,
    where,
)

_TINY = 1e-20
_TWO_ROOT_TWO = 2.0 * math.sqrt(2.0)


@inline
def power(base: Vector, exponent: float) -> Vector:
    """`base ** exponent` for a positive base, to about 2e-4 of its value."""
    rough = bits_as_number(base) * 2.0**-23 - 127.0
    part = rough - floor(rough)
    bend = 0.43807325 + part * (-0.23669342 + part * 0.0803073)
    log2 = (rough + part * (1.0 - part) * bend) * exponent
    part = log2 - floor(log2)
    rough = log2 - part * (1.0 - part) * (0.30410988 + part * 0.07944154)
    return number_as_bits((rough + 127.0) * 2.0**23)


@inline
def weight(variance: Vector, noise_floor: float, c: float) -> Vector:
    """The weights of equation 4: w = c * 2 sqrt(2) / sigma_i.

    sigma_i^2 is the variance above the noise floor.
    """
    signal = variance - noise_floor
    return c * _TWO_ROOT_TWO / sqrt(where(signal > _TINY, signal, _TINY))


@inline
def threshold(w: Vector, p: float) -> Vector:
    """tau_p^GST(w): coefficients up to this size become zero (equation 6)."""
    root = power(2.0 * (1.0 - p) * w + _TINY, 1.0 / (2.0 - p))
    return root + w * p * power(root, p - 1.0)


@inline
def gst(gamma: Vector, w: Vector, tau: Vector, p: float, iterations: int) -> Vector:
    """Algorithm 1: T_p^GST(gamma; w), the minimiser of (alpha - gamma)^2 / 2 + w |alpha|^p.

    The loop iterates to the root of equation 7.
    """
    size = alpha = absolute(gamma)
    for _ in range(iterations):
        alpha = size - w * p * power(where(alpha > _TINY, alpha, _TINY), p - 1.0)
    return where(size > tau, where(gamma < 0.0, 0.0 - alpha, alpha), 0.0)
