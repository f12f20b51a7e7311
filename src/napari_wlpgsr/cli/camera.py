"""`wlpgsr camera`: measures a camera's maps from files of dark and flat frames."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.batch.inputs import find_inputs, paths_of
from napari_wlpgsr.batch.protection import check_not_input, check_replaceable
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.detector.camera import Camera
from napari_wlpgsr.diagnostics import warn
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.arrays import open_array

from .messages import say


class _Frames:
    """A file's planes as (frames, rows, columns), whatever it calls their axis."""

    ndim = 3

    def __init__(self, source: Source | FileStack) -> None:
        scene = source.scenes[0]
        self._data, layout = open_array(scene.data, scene.axes)
        long = [i for i, n in enumerate(layout.shape) if n > 1 and i not in layout.plane]
        if len(source.scenes) > 1 or len(long) != 1 or long[0] > min(layout.plane):
            held = f"{len(source.scenes)} images" if len(source.scenes) > 1 else "an image"
            raise InputError(
                f"{source.path} holds {held} of shape {layout.shape} ({layout.axes}). Calibration "
                "needs one series of 2 or more frames, of one channel."
            )
        self._axis, self.dtype = long[0], self._data.dtype
        self.shape = tuple(layout.shape[i] for i in (self._axis, *sorted(layout.plane)))

    def __getitem__(self, frames: int | slice) -> NDArray[Any]:
        if isinstance(frames, int):
            return self[frames : frames + 1][0]
        wanted = slice(*frames.indices(self.shape[0]))
        region = (
            wanted if i == self._axis else slice(0, n) for i, n in enumerate(self._data.shape)
        )
        return np.asarray(self._data[tuple(region)]).reshape(-1, *self.shape[1:])


def calibrate(dark: Path, flats: Sequence[Path], output: Path, overwrite: bool) -> None:
    """Each of `dark` and `flats` is a file, or a folder or a pattern with a file for each frame."""
    with contextlib.ExitStack() as stack:
        sources = []
        for path in (dark, *flats):
            paths = paths_of(find_inputs([path])[0])
            sources.append(source := FileStack(paths, "T") if len(paths) > 1 else Source(paths[0]))
            stack.push(source.__exit__)
            warn(*source.diagnostics())
        check_not_input(output, [file for source in sources for file in source.files])
        check_replaceable(output, overwrite)
        unlit, *lit = map(_Frames, sources)
        camera = Camera.from_frames(unlit, lit)
    camera.save(output)
    say(camera.summary())
    say(f"Saved the camera calibration to {output}")
