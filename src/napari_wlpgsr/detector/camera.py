"""A camera's calibration: each pixel's offset, read noise and gain."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_wlpgsr.errors import InputError

from .camera_file import MOST_PIXELS, read_maps, write_maps
from .camera_frames import measure_maps

# No detector counts this high, and float32 still holds the square.
_LARGEST = {"offset": 1e15, "variance": 1e30, "gain": 1e15}


class Camera:
    """A per-pixel camera calibration: maps of offset, read-noise variance and gain.

    Make one with `from_maps`, `from_frames` or `load`, and pass it to `denoise` as `camera`. The
    maps are valid for one readout mode, gain setting and binning. Cameras with equal maps compare
    equal.

    .. versionadded:: 0.3

    Attributes
    ----------
    offset
        Each pixel's mean in dark frames, in image units. All maps are read-only float32 arrays.
    variance
        Each pixel's variance in dark frames, which is its read noise squared.
    gain
        Each pixel's gain in image units per photoelectron, or `None` if unknown.
    digest
        A SHA-256 checksum of the maps, which identifies them in a result's provenance record.
    """

    def __init__(
        self, offset: ArrayLike, variance: ArrayLike, gain: ArrayLike | None = None
    ) -> None:
        given = {"offset": offset, "variance": variance} | ({} if gain is None else {"gain": gain})
        maps = _checked_maps(given)
        self.offset, self.variance, self.gain = maps["offset"], maps["variance"], maps.get("gain")
        digest = hashlib.sha256(repr(self.shape).encode())
        for values in maps.values():
            digest.update(values.data)
        self.digest = digest.hexdigest()

    @classmethod
    def from_maps(
        cls, offset: ArrayLike, variance: ArrayLike, gain: ArrayLike | None = None
    ) -> Self:
        """Make a calibration from existing maps, such as the manufacturer's.

        The maps must have the same shape. A single number stands for a uniform map.

        Parameters
        ----------
        offset
            Each pixel's mean in dark frames, in image units.
        variance
            Each pixel's variance in dark frames.
        gain
            Each pixel's gain in image units per photoelectron. A gain of 0 marks a dead pixel.
        """
        return cls(offset, variance, gain)

    @classmethod
    def from_frames(cls, dark: Any, flats: Iterable[Any] = ()) -> Self:
        """Measure a calibration from dark frames and, optionally, flat-field frames.

        The stacks are read a few frames at a time, so they may be lazy arrays.

        Parameters
        ----------
        dark
            Frames taken without light, as an array of (frames, rows, columns). Take 100 or more.
        flats
            Stacks of frames under smooth, steady illumination, one stack for each intensity. They
            are needed only to measure the gain.
        """
        return cls(*measure_maps(dark, flats))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Load a calibration from a file written by `save` or ``wlpgsr camera``.

        Raises
        ------
        ValueError
            If the file is not a camera calibration, is damaged or is too large.
        """
        maps = read_maps(path)
        try:
            return cls(**maps)
        except ValueError as error:
            raise InputError(f"{path} is damaged. {error}") from error

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the maps as an ``.npz`` archive at exactly `path`, replacing any file there."""
        gain = {} if self.gain is None else {"gain": self.gain}
        write_maps(path, {"offset": self.offset, "variance": self.variance, **gain})

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and columns of the maps."""
        return self.offset.shape[0], self.offset.shape[1]

    def check_fit(self, plane: tuple[int, int], origin: tuple[int, int] | None) -> None:
        """Raise `ValueError` unless the maps cover a plane of this shape that starts there.

        :meta private:
        """
        shapes = f"The calibration maps have shape {self.shape}, but the image planes have {plane}"
        if origin is None and plane != self.shape:
            raise InputError(
                f"{shapes}. If the image is a crop, give its first row and column on the maps "
                "as camera_origin (--camera-origin)."
            )
        if origin is not None and (np.add(origin, plane) > self.shape).any():
            raise InputError(f"{shapes}, so a crop at {origin} extends beyond the maps.")

    def as_record(self) -> dict[str, Any]:
        """What tells this camera from any other, in plain JSON types.

        :meta private:
        """
        return {"shape": list(self.shape), "gain": self.gain is not None, "sha256": self.digest}

    def summary(self) -> str:
        """Describe the calibration in one line, with the median of each map."""
        text = f"Camera of {self.shape[0]} x {self.shape[1]} pixels: "
        text += f"offset {np.median(self.offset):.6g}, "
        text += f"read noise {np.median(self.variance) ** 0.5:.3g} "
        text += f"(at most {self.variance.max() ** 0.5:.3g}), "
        return text + ("gain unknown" if self.gain is None else f"gain {np.median(self.gain):.3g}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Camera(shape={self.shape}, digest={self.digest[:32]!r})"


def _checked_maps(given: dict[str, ArrayLike]) -> dict[str, NDArray[np.float32]]:
    arrays = {name: np.asarray(values) for name, values in given.items()}
    shapes = {values.shape for values in arrays.values() if values.ndim}
    shape = shapes.pop() if len(shapes) == 1 else ()
    if len(shape) != 2 or not 0 < shape[0] * shape[1] <= MOST_PIXELS:
        found = ", ".join(f"{name} has {values.shape}" for name, values in arrays.items())
        raise InputError(
            f"A camera's maps must all have the same 2D shape, with at most {MOST_PIXELS:,} "
            f"pixels, but {found}."
        )
    maps = {}
    for name, values in arrays.items():
        most = _LARGEST[name]
        least = -most if name == "offset" else 0
        if values.dtype.kind not in "iuf" or not (
            least <= float(values.min()) and float(values.max()) <= most
        ):
            raise InputError(f"A camera's {name} must hold numbers from {least:g} to {most:g}.")
        maps[name] = np.array(np.broadcast_to(values, shape), "<f4", order="C")
        maps[name].flags.writeable = False
    if "gain" in maps and 2 * np.count_nonzero(maps["gain"]) <= maps["gain"].size:
        raise InputError("A camera's gain must be above 0 in most of its pixels.")
    return maps
