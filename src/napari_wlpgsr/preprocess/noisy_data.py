"""The first stage, for tiles and samples alike: only the pixels that hold noisy data go on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.progress import Checkpoint

from .masks import find_mask
from .repeats import distinct_lines


class NoisyData:
    """(samples, planes, rows, columns) without repeated lines, and with NaN where they are masked.

    It works in place, unless lines repeat. `shared` is, for each sample, how many pixels share
    their noise.
    """

    def __init__(
        self, stack: NDArray[Any], checkpoint: Checkpoint, shared: Sequence[float] | None = None
    ) -> None:
        self._stack = self.planes = stack
        self._lines, self._masked = {}, []
        # Repeated pixels would pass for constant regions, so they go first.
        for axis in (-2, -1):
            if (lines := distinct_lines(self.planes, axis)) is not None:
                self.planes, self._lines[axis] = self.planes.take(lines[0], axis), lines[1]
        for planes, pixels in zip(self.planes, shared or [1.0] * len(stack), strict=True):
            for plane in planes:
                checkpoint()
                if (mask := find_mask(plane, pixels)).any():
                    self._masked.append((plane, mask, plane[mask]))
                    plane[mask] = np.nan

    @property
    def is_on_detector_grid(self) -> bool:
        """Whether each pixel still lies where the detector's did, so that it can be repaired."""
        return not self._lines

    def put_back(self) -> None:
        """Write `planes` to the stack, with its masked values and its repeats as they were."""
        for plane, mask, values in self._masked:
            plane[mask] = values
        if self._lines:
            self._stack[:] = self.with_repeats(self.planes)

    def with_repeats(self, planes: NDArray[Any]) -> NDArray[Any]:
        """An array of the shape of `planes`, with its lines repeated as the stack's are."""
        for axis, places in self._lines.items():
            planes = planes.take(places, axis)
        return planes
