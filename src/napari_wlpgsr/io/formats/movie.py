"""Movies, through imageio-ffmpeg, in the pixel type that they were recorded in.

bioio's plugin would turn every movie into 8-bit RGB.
"""

import contextlib
import importlib.util
import re
import subprocess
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


def can_read(path: Path) -> bool:
    """Whether it is named as a movie, and FFmpeg is installed."""
    return path.suffix.lower() in SUFFIXES and bool(importlib.util.find_spec("imageio_ffmpeg"))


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
    # By default FFmpeg would repeat frames to fill a gap in time.
    is_old = re.match(r"n?[0-4]\.|n?5\.0", imageio_ffmpeg.get_ffmpeg_version())
    as_stored = ["-vsync" if is_old else "-fps_mode", "passthrough"]
    frames = imageio_ffmpeg.read_frames(
        str(path), pix_fmt=pixel_format, bits_per_pixel=bits, output_params=as_stored
    )
    times = _times(path, imageio_ffmpeg.get_ffmpeg_exe())
    known = Metadata(dropped=("frame rate",) * (count > 1))
    if len(times) == count > 1:
        interval = round(float(np.median(np.diff(times))), 9)
        known = Metadata(steps={"T": Step(interval, "s")}, times=times)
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

        data = PagedArray(shape, dtype, len(shape) - 1, read)
        yield [Scene(data, "TYXS"[: len(shape)], known)]


def _times(path: Path, program: str) -> tuple[float, ...]:
    """Each frame's seconds, from FFmpeg's list of packets. The rate that it prints is rounded."""
    listing = ["-map", "0:v:0", "-c", "copy", "-f", "framecrc", "-"]
    command = [program, "-nostdin", "-i", str(path), *listing]
    text = subprocess.run(command, capture_output=True, check=False).stdout.decode("latin-1")
    if not (tick := re.search(r"^#tb 0: (\d+)/(\d+)", text, re.MULTILINE)):
        return ()
    # Where a packet has no time to be shown at, that is the lowest integer.
    packets = re.findall(r"^0, *(-?\d+), *(-?\d+),", text, re.MULTILINE)
    column = int(all(int(shown) > -(2**62) for _, shown in packets))
    ticks = sorted(int(packet[column]) for packet in packets)
    return tuple((n - ticks[0]) * int(tick[1]) / int(tick[2]) for n in ticks)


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
