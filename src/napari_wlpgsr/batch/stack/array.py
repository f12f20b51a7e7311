"""The lazy array over a recording's files."""

import bisect
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.tiles import Region, region_shape

from .members import Member, MemberReader


class StackArray:
    """Its leading axes choose the files, and the others lie within each. It can be pickled."""

    def __init__(
        self,
        series: list[list[Member]],
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        leading: int,
        along: int,
    ) -> None:
        """Each series runs `along` one leading axis. They are in the order of the others."""
        self.shape, self.dtype, self.ndim, self.reader = shape, dtype, len(shape), MemberReader()
        self._series, self._leading, self._along = series, leading, along
        self._starts = [[0, *itertools.accumulate(m.length for m in row)] for row in series]

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = tuple(slice(*part.indices(n)) for part, n in zip(region, self.shape, strict=True))
        out = np.empty(region_shape(region), self.dtype)
        others = [axis for axis in range(self._leading) if axis != self._along]
        by_series = np.moveaxis(out, self._along, len(others))
        for place in np.ndindex(by_series.shape[: len(others)]):
            number = 0
            for axis, index in zip(others, place, strict=True):
                number = number * self.shape[axis] + region[axis].start + index
            self._fill(by_series[place], number, region[self._along], region[self._leading :])
        return out

    def _fill(self, out: NDArray[Any], series: int, steps: slice, inner: Region) -> None:
        starts = self._starts[series]
        for at in range(
            bisect.bisect(starts, steps.start) - 1, bisect.bisect_left(starts, steps.stop)
        ):
            member, start = self._series[series][at], starts[at]
            first, stop = max(steps.start, start), min(steps.stop, starts[at + 1])
            if (axis := member.block_axis) is None:
                block = self.reader.read(member, inner)
            else:
                wanted = (*inner[:axis], slice(first - start, stop - start), *inner[axis:])
                block = np.moveaxis(self.reader.read(member, wanted), axis, 0)
            out[first - steps.start : stop - steps.start] = block
