"""Time courses with white unit noise: rotated until they are sparse, then denoised."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats

from .kernels import haar_shrink

_LEVELS = 6
# A Haar coefficient under this many sigmas is dropped, unless its whole level is busy.
_THRESHOLD = 3.0


def varimax(columns: Floats, rounds: int = 5) -> Floats:
    """The rotation that makes the columns sparse. Being a rotation, it leaves their noise white."""
    rotation = np.eye(columns.shape[1], dtype=np.float32)
    if len(rotation) < 2:
        return rotation
    columns = columns / max(float(np.abs(columns).max()), 1e-20)
    for _ in range(rounds):
        turned = columns @ rotation
        squares = turned * turned
        left, _, right = np.linalg.svd(columns.T @ (turned * (squares - squares.mean(axis=0))))
        rotation = left @ right
    return rotation


def denoise_courses(courses: Floats) -> Floats:
    """Denoise each column. Haar wavelets keep an onset in its frame, and what is strong whole."""
    frames = len(courses)
    levels = min(_LEVELS, max(frames.bit_length() - 2, 0))
    if not (levels and courses.size):
        return courses
    margin = 2**levels
    rows = np.concatenate([courses[margin - 1 :: -1], courses, courses[: -margin - 1 : -1]]).T
    rows = np.ascontiguousarray(rows, np.float32)
    data, pilot = np.empty((2, levels + 2, rows.shape[1]), np.float32)
    haar_shrink(rows, _THRESHOLD, data, pilot)
    return np.ascontiguousarray(rows[:, margin:-margin].T)
