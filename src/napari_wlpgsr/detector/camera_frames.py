"""Measures a camera's maps from dark and flat frames."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.errors import InputError, InputTypeError

_PIXELS_PER_READ = 2**22
# Shading wider than this many pixels is put down to the lamp and the optics, not to the gain.
_SHADING_SIDE = 33
# A flat must lie this many read-noise sigmas above the dark level.
_LEAST_LIGHT = 1.0
# A flat is saturated if this share of its pixels reach its highest value.
_SATURATED = 0.01


class _Moments(NamedTuple):
    """Each pixel's statistics over the frames of a stack."""

    mean: Doubles
    variance: Doubles
    highest: Doubles
    frames: int


def measure_maps(dark: Any, flats: Iterable[Any]) -> tuple[Doubles, Doubles, Doubles | None]:
    """Each pixel's offset and variance, and its gain if there are flats."""
    from scipy import ndimage

    unlit = _moments(_checked_stack(dark, "dark"))
    light, shot_variance, shot_light = np.zeros_like(unlit.mean), 0.0, 0.0
    for given in [flats] if getattr(flats, "ndim", 0) in (2, 3) else flats:
        stack = _checked_stack(given, "flat")
        if stack.shape[1:] != unlit.mean.shape:
            raise InputError(
                f"The flat frames have shape {stack.shape[1:]}, but the dark frames have "
                f"{unlit.mean.shape}."
            )
        lit = _moments(stack, unlit.mean)
        _check_exposure(lit, unlit)
        light += lit.frames * lit.mean
        shot_variance += (lit.frames - 1) * float(np.mean(lit.variance - unlit.variance))
        shot_light += (lit.frames - 1) * float(lit.mean.mean())
    if not shot_light:
        return unlit.mean, unlit.variance, None
    if shot_variance <= 0:
        raise InputError("Cannot measure the gain: the flat frames are no noisier than dark ones.")
    # One pixel's variance would need thousands of frames to give its gain. Its mean needs few.
    shading = ndimage.uniform_filter(light, _SHADING_SIDE)
    response = np.divide(light, shading, out=np.ones_like(light), where=shading > 0)
    return unlit.mean, unlit.variance, shot_variance / shot_light * response.clip(0)


def _checked_stack(stack: Any, kind: str) -> Any:
    stack = stack if hasattr(stack, "shape") else np.asarray(stack)
    if len(stack.shape) != 3 or stack.shape[0] < 2 or 0 in stack.shape:
        raise InputError(
            f"The {kind} frames must be a stack of 2 or more, as (frames, rows, columns), "
            f"but their shape is {tuple(stack.shape)}."
        )
    if stack.dtype.kind not in "iuf":
        raise InputTypeError(f"The {kind} frames must hold integers or floats, not {stack.dtype}.")
    return stack


def _check_exposure(lit: _Moments, unlit: _Moments) -> None:
    if np.median(lit.mean) <= _LEAST_LIGHT * np.median(unlit.variance) ** 0.5:
        raise InputError("The flat frames are hardly brighter than the dark frames.")
    top = lit.highest == lit.highest.max()
    if top.sum() > max(_SATURATED * top.size, 8):
        raise InputError(f"The flat frames are saturated at {lit.highest.max():g}. Use less light.")


def _frames(stack: Any) -> Iterator[Doubles]:
    step = max(_PIXELS_PER_READ // (stack.shape[1] * stack.shape[2]), 1)
    for first in range(0, stack.shape[0], step):
        frames = np.asarray(stack[first : first + step], np.float64)
        if not np.isfinite(frames).all():
            raise InputError("Calibration frames must not hold NaN or infinite pixels.")
        yield from frames


def _moments(stack: Any, offset: Doubles | None = None) -> _Moments:
    """Given an offset, they are those of the light above it, without the lamp's flicker."""
    count = stack.shape[0]
    start = np.asarray(stack[0], np.float64) if offset is None else offset
    total, squares, with_lamp = np.zeros((3, *start.shape))
    highest, lamp = np.full(start.shape, -np.inf), []
    for frame in _frames(stack):
        np.maximum(highest, frame, out=highest)
        above = frame - start
        total += above
        squares += above * above
        if offset is not None:
            lamp.append(above.mean())
            with_lamp += lamp[-1] * above
    if offset is None:
        variance = (squares - total**2 / count) / (count - 1)
        return _Moments(start + total / count, variance.clip(0), highest, count)
    # What is left once each pixel is fitted as a multiple of its frame's mean.
    explained = with_lamp**2 / (np.square(lamp).sum() or 1.0)
    return _Moments(total / count, (squares - explained) / (count - 1), highest, count)
