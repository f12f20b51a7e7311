"""Where the long groups are likely to do badly, so that the local passes are tried there first."""

from typing import NamedTuple, TypeAlias

import numpy as np

from napari_wlpgsr.compute.arrays import Floats

Place: TypeAlias = tuple[slice, ...]


class BlockActivity(NamedTuple):
    """The activity in each block of a window."""

    centres: Floats
    amounts: Floats
    """By block and frame: the components that are active, and the signal that was left out."""
    fine_pattern: bool
    """Whether something regular changes that is too fine for the groups to see."""

    def at(self, place: Place) -> Floats:
        """For each frame, the most activity in the blocks at, or nearest to, rows and columns."""
        starts, stops = np.array([(part.start, part.stop) for part in place]).T
        centres = self.centres[:, -2:]
        outside = np.maximum(starts - centres, centres - stops).max(axis=1).clip(0)
        return self.amounts[outside == outside.min()].max(axis=0)
