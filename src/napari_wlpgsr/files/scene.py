"""One image of a file, whatever the format."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Step(NamedTuple):
    """The distance between neighbouring pixels, planes or frames."""

    size: float
    unit: str


@dataclass(frozen=True)
class Scene:
    """Pixels, and what the file says about them."""

    data: NDArray[Any]
    axes: str
    steps: dict[str, Step] = field(default_factory=dict)  # By axis letter.
    channel_names: tuple[str, ...] = ()
    imagej_display: dict[str, Any] = field(default_factory=dict)
    is_ome: bool = False
    zero_is_white: bool = False
