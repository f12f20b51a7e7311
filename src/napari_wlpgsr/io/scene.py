"""One image of a file and what is known about it, whatever the format."""

import dataclasses
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple


class Step(NamedTuple):
    """The distance between neighbouring pixels, planes or frames."""

    size: float
    unit: str


@dataclass(frozen=True)
class Channel:
    """What is known of one index along C."""

    name: str = ""
    colour: tuple[int, int, int] | None = None
    """Red, green and blue, from 0 to 255."""
    display_range: tuple[float, float] | None = None
    excitation_nm: float | None = None
    emission_nm: float | None = None


@dataclass(frozen=True)
class Metadata:
    """What readers fill and writers drain. Every field may be empty."""

    name: str = ""
    steps: dict[str, Step] = field(default_factory=dict)
    """By axis letter."""
    origins: dict[str, float] = field(default_factory=dict)
    """Where the first pixel lies, by axis letter, in the unit of the axis's step."""
    channels: tuple[Channel, ...] = ()
    """One for each index along C, or one in all if there is no C."""
    times: tuple[float, ...] = ()
    """For each index along T, the seconds since the start of the acquisition."""
    stage_position: dict[str, float] = field(default_factory=dict)
    """By axis letter, in micrometres."""
    acquired: datetime | None = None
    info: str = ""
    """Free text that came with the image."""
    zero_is_white: bool = False
    record: dict[str, Any] | None = None
    """Our provenance record, if the image is one of our results."""
    format: str = ""
    """The name of the format that the image came from."""
    native: dict[str, Any] = field(default_factory=dict)
    """Header fields that only the writer of that format understands."""
    companions: tuple[Path, ...] = ()
    """Other files that hold some of its pixels or metadata."""
    notes: tuple[str, ...] = ()
    """What is missing from the file, or was left out of it. The user is warned of each."""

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

    def with_metadata(self, **changes: Any) -> "Scene":
        """The scene with some fields of its metadata replaced."""
        return dataclasses.replace(self, metadata=dataclasses.replace(self.metadata, **changes))

    def with_axes(self, axes: str) -> "Scene":
        """The scene under other letters. A length's step and origin follow its axis."""
        lengths = {
            old: new for old, new in zip(self.axes, axes, strict=True) if {old, new} <= set("ZYX")
        }

        def renamed(values: dict[str, Any]) -> dict[str, Any]:
            return values | {new: values[old] for old, new in lengths.items() if old in values}

        steps, origins = renamed(self.metadata.steps), renamed(self.metadata.origins)
        return dataclasses.replace(self, axes=axes).with_metadata(steps=steps, origins=origins)

    def as_residual(self) -> "Scene":
        """The scene without what describes its values, which does not suit a residual of it."""
        channels = (dataclasses.replace(c, display_range=None) for c in self.metadata.channels)
        native = self.metadata.native if self.metadata.format == "mrc" else {}
        return self.with_metadata(channels=tuple(channels), native=native)
