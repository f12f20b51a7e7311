"""Movies, through imageio-ffmpeg, in the pixel type that they were recorded in.

bioio's plugin would turn every movie into 8-bit RGB.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.raw import read_region
from napari_wlpgsr.io.scene import Metadata, Scene, Step
from napari_wlpgsr.pipeline.tiles import Index, Region

SUFFIXES = (".avi", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".ogg", ".wmv")


@contextlib.contextmanager
def open_movie(path: Path) -> Iterator[list[Scene]]:
    """Seeking in a movie is not exact, so frames are decoded in order, into a temporary file."""
    import imageio_ffmpeg

    with contextlib.closing(imageio_ffmpeg.read_frames(str(path))) as probe:
        about = next(probe)
    pixel_format, dtype, samples = _as_recorded(about["pix_fmt"])
    count = imageio_ffmpeg.count_frames_and_secs(str(path))[0]
    shape = (count, *about["size"][::-1], *samples)
    bits = 8 * dtype.itemsize * (3 if samples else 1)
    frames = imageio_ffmpeg.read_frames(str(path), pix_fmt=pixel_format, bits_per_pixel=bits)
    with contextlib.closing(frames), tempfile.TemporaryFile() as decoded:
        done = 0

        def read(index: Index, part: Region) -> Any:
            nonlocal done
            decoded.seek(0, 2)
            while done <= index[0]:
                if (frame := next(frames, None)) is None:
                    raise ValueError(f"it ends after {done} of its {count} frames")
                if not isinstance(frame, dict):  # The description comes first.
                    decoded.write(frame)
                    done += 1
            return read_region(decoded, 0, shape, dtype, (slice(index[0], index[0] + 1), *part))[0]

        steps = {"T": Step(1 / about["fps"], "s")} if about.get("fps") else {}
        data = PagedArray(shape, dtype, len(shape) - 1, read)
        yield [Scene(data, "TYXS"[: len(shape)], Metadata(steps=steps))]


def _as_recorded(stored: str) -> tuple[str, np.dtype[Any], tuple[int, ...]]:
    """For one of FFmpeg's pixel formats: the one to ask for, its type, and its samples."""
    if grey := re.match(r"gray(\d+)[lb]e", stored):
        return f"gray{grey[1]}le", np.dtype("<u2"), ()
    if stored.startswith("grayf32"):
        return "grayf32le", np.dtype("<f4"), ()
    if stored.startswith(("gray", "ya8", "mono")):
        return "gray", np.dtype("u1"), ()
    is_deep = re.search(r"(p\d+|48|64|16)[lb]e", stored)
    return ("rgb48le", np.dtype("<u2"), (3,)) if is_deep else ("rgb24", np.dtype("u1"), (3,))
