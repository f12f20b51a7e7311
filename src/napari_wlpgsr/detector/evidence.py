"""What the search and the repair know of one channel."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats

from .planes import Scale, hide_stamp

Corner: TypeAlias = tuple[int, int]
"""The row and column of the whole plane at which a part of it starts."""


class Part(NamedTuple):
    """A part of the field, as (planes, rows, columns)."""

    corner: Corner
    planes: NDArray[Any]


class Evidence(NamedTuple):
    """A channel's sample, as `Scale.apply` makes it."""

    scale: Scale
    parts: list[Part]
    """The first is the best, and may have several planes. The others have one each."""
    field: int
    """The pixels in a whole plane."""

    @classmethod
    def of(cls, parts: Sequence[Part], field: int) -> Self:
        """From parts in image units. Planes with little data are left out."""
        scale = Scale.of(np.concatenate([part.planes[:, ::3, ::3].ravel() for part in parts]))
        scaled = [
            Part(at, _with_most_data(hide_stamp(scale.apply(planes), at))) for at, planes in parts
        ]
        if len(scaled) > 1 and np.isnan(scaled[0].planes[0]).mean() > 0.9:
            scaled.sort(key=lambda part: np.isnan(part.planes[0]).mean())
        return cls(scale, scaled, field)

    @property
    def frames(self) -> Floats:
        """The planes of the best part."""
        return self.parts[0].planes

    @property
    def planes(self) -> list[Floats]:
        """Every plane of every part."""
        return [plane for part in self.parts for plane in part.planes]

    @property
    def zero(self) -> float:
        """The value that stands for the image's 0."""
        return -self.scale.centre / self.scale.unit

    def whole_plane(self) -> Floats | None:
        """The first plane of every part, put together as (1, rows, columns), if none is missing."""
        if sum(part.planes[0].size for part in self.parts) != self.field:
            return None
        ends = np.max([np.add(corner, planes.shape[1:]) for corner, planes in self.parts], 0)
        whole = np.empty((1, *ends), np.float32)
        for (top, left), planes in self.parts:
            whole[0, top : top + planes.shape[1], left : left + planes.shape[2]] = planes[0]
        return whole

    def with_frames(self, frames: Floats, *, alone: bool = False) -> Self:
        """With other planes in the best part, and if `alone`, without the other parts."""
        others = [] if alone else self.parts[1:]
        return self._replace(parts=[self.parts[0]._replace(planes=frames), *others])


def _with_most_data(planes: Floats) -> Floats:
    data = np.isfinite(planes[:, ::4, ::4]).sum((1, 2))
    enough = 2 * data >= data.max()
    return planes if enough.all() else planes[enough]
