"""One image of a file and what is known about it, whatever the format."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from napari_wlpgsr.pipeline.axes import Layout

Colour: TypeAlias = tuple[int, int, int]
"""Red, green and blue, from 0 to 255."""

Picks: TypeAlias = dict[int, Sequence[int]]
"""The indices that are wanted along some axes, by the axis's place."""


class Step(NamedTuple):
    """The distance between neighbouring pixels, planes or frames."""

    size: float
    unit: str


@dataclass(frozen=True)
class Channel:
    """What is known of one index along C."""

    name: str = ""
    colour: Colour | None = None
    display_range: tuple[float, float] | None = None
    excitation_nm: float | None = None
    emission_nm: float | None = None
    lut: bytes | None = None
    """256 reds, greens and blues, if its lookup table is no ramp from black to one colour."""


class Plane(NamedTuple):
    """When and where one plane was recorded, in seconds and micrometres."""

    t: int
    z: int
    c: int
    time: float | None = None
    exposure: float | None = None
    position_x: float | None = None
    position_y: float | None = None
    position_z: float | None = None


class ValueCalibration(NamedTuple):
    """What the stored values stand for: one of ImageJ's functions, of which 0 is a line."""

    function: int
    coefficients: tuple[float, ...]
    unit: str


class Plate(NamedTuple):
    """A multi-well plate, with the names of all its rows and columns."""

    name: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    acquisitions: tuple[dict[str, Any], ...] = ()
    """As OME-Zarr lists them."""


class Well(NamedTuple):
    """Where on a plate an image was taken."""

    plate: Plate
    row: str
    column: str
    field: str
    acquisition: int | None = None

    @property
    def path(self) -> str:
        """Such as "B/03/0", which is its place in an OME-Zarr."""
        return f"{self.row}/{self.column}/{self.field}"


@dataclass(frozen=True)
class Metadata:
    """What readers fill and writers drain. Every field may be empty."""

    name: str = ""
    steps: dict[str, Step] = field(default_factory=dict)
    """By axis letter."""
    origins: dict[str, float] = field(default_factory=dict)
    """Where the first pixel lies, by axis letter, in the unit of the axis's step."""
    channels: tuple[Channel, ...] = ()
    """One for each index along C. Without C: one for each along L, or one in all."""
    times: tuple[float, ...] = ()
    """For each index along T, the seconds since the start of the acquisition."""
    stage_position: dict[str, float] = field(default_factory=dict)
    """By axis letter, in micrometres."""
    planes: tuple[Plane, ...] = ()
    """More detail than `times` and `stage_position`, where the file has it."""
    well: Well | None = None
    plane_labels: tuple[str, ...] = ()
    """One for each plane, with C varying fastest and T slowest."""
    acquired: datetime | None = None
    info: str = ""
    """Free text that came with the image."""
    value_calibration: ValueCalibration | None = None
    zero_is_white: bool = False
    orientation: int = 1
    """TIFF's code for how viewers should turn or mirror the stored pixels. 1 is not at all."""
    picks: Picks = field(default_factory=dict)
    """Which part of the file's image this is. It is empty for the whole."""
    record: dict[str, Any] | None = None
    """Our provenance record, if the image is one of our results."""
    format: str = ""
    """The name of the format that the image came from."""
    native: dict[str, Any] = field(default_factory=dict)
    """Header fields that only the writer of that format understands."""
    native_content: tuple[str, ...] = ()
    """What those fields hold, in words, for the warning when another format is written."""
    dropped: tuple[str, ...] = ()
    """What the file holds that no output will, in words, for the same warning."""
    companions: tuple[Path, ...] = ()
    """Other files that hold some of its pixels or metadata."""
    notes: tuple[str, ...] = ()
    """What is missing from the file, or was left out of it. The user is warned of each."""
    axes_note: str = ""
    """Why its axes may be wrong. A user who has not given them is warned."""

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Each channel's name, or nothing if none has one."""
        names = tuple(channel.name for channel in self.channels)
        return names if any(names) else ()


@dataclass(frozen=True)
class Scene:
    """An array with its axes and metadata."""

    data: Any
    """Anything with a shape and a dtype that gives an array for a tuple of slices."""
    axes: str
    metadata: Metadata = field(default_factory=Metadata)
    levels: tuple[Any, ...] = ()
    """The coarser levels of its pyramid, from the largest to the smallest, with the same axes."""

    def length(self, axis: str) -> int:
        """The length along an axis, which is 1 if there is no such axis."""
        return int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1

    @property
    def pixel_size(self) -> Step | None:
        """The side of a pixel in the plane, if it is known and the pixel is square to 5%."""
        plane = Layout(self.axes, self.data.shape).plane
        down, along = (self.metadata.steps.get(self.axes[axis]) for axis in plane)
        if down and along and down.unit == along.unit:
            return along if math.isclose(down.size, along.size, rel_tol=0.05) else None
        return None

    def with_metadata(self, **changes: Any) -> "Scene":
        """The scene with some fields of its metadata replaced."""
        return dataclasses.replace(self, metadata=dataclasses.replace(self.metadata, **changes))

    def with_notes(self, *notes: str) -> "Scene":
        """The scene with more to warn of."""
        return self.with_metadata(notes=(*self.metadata.notes, *notes))

    def with_axes(self, axes: str) -> "Scene":
        """The scene under other letters. A length's step and origin follow its axis."""
        lengths = {
            old: new for old, new in zip(self.axes, axes, strict=True) if {old, new} <= set("ZYX")
        }

        def renamed(values: dict[str, Any]) -> dict[str, Any]:
            return values | {new: values[old] for old, new in lengths.items() if old in values}

        steps, origins = renamed(self.metadata.steps), renamed(self.metadata.origins)
        return dataclasses.replace(self, axes=axes).with_metadata(steps=steps, origins=origins)

    def with_other_values(self) -> "Scene":
        """The scene without what describes its values, as for a residual or an uncertainty."""
        channels = (dataclasses.replace(c, display_range=None) for c in self.metadata.channels)
        return self.with_metadata(channels=tuple(channels), value_calibration=None)


def wells_of(scenes: Sequence[Scene]) -> list[Well]:
    """Each scene's, if they are all fields of one plate."""
    wells = [scene.metadata.well for scene in scenes if scene.metadata.well]
    is_plate = len(wells) == len(scenes) and all(well.plate == wells[0].plate for well in wells)
    return wells if is_plate else []
