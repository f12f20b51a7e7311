"""One image of a file, whatever the format."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


class Step(NamedTuple):
    """The distance between neighbouring pixels, planes or frames."""

    size: float
    unit: str


@dataclass(frozen=True)
class Scene:
    """Pixels, and what the file says about them."""

    data: Any
    """Anything with a shape and a dtype that gives an array for a tuple of slices."""
    axes: str
    steps: dict[str, Step] = field(default_factory=dict)  # By axis letter.
    origins: dict[str, float] = field(default_factory=dict)  # In the unit of the axis's step.
    channel_names: tuple[str, ...] = ()
    name: str = ""
    info: str = ""
    """Free text that came with the image."""
    format: str = ""
    """The name of the format that it came from, if that is one we write."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Display settings and header fields that only that format's writer understands."""
    zero_is_white: bool = False
    companions: tuple[Path, ...] = ()
    """Other files that hold some of its pixels or metadata."""
    notes: tuple[str, ...] = ()
    """What is missing from the file, or was left out of it. The user is warned of each."""
