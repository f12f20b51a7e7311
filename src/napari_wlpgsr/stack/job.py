"""Everything that a run has decided."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_wlpgsr.gsr.settings import PaperSettings
from napari_wlpgsr.noise.model import NoiseModel

from .axes import Layout
from .tiles import Grid, tile_grid


@dataclass(frozen=True)
class Job:
    """A checked request. It is small and picklable, and holds no pixels."""

    layout: Layout
    models: tuple[NoiseModel, ...]
    preset: str | PaperSettings
    strength: float
    dtype: np.dtype[Any]
    across: int | None
    """The axis along which neighbouring planes are used."""
    paper_sigmas: tuple[float, ...]
    """Each channel's noise on the paper's 0-255 scale; zero for the tuned presets."""

    @cached_property
    def grid(self) -> Grid:
        """The tiles that the work is cut into."""
        return tile_grid(self.layout, self.across)
