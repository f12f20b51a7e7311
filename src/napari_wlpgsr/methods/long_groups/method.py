"""Whole recordings as a method."""

from dataclasses import dataclass
from typing import Self

from napari_wlpgsr.methods.protocol import Advance, Tile, Tiling, Whole
from napari_wlpgsr.methods.tuned.method import PASS_TILING

_SHORT = 96
# A short stack is cut as for the passes, which do most of the work there, but never in depth.
SHORT_TILING = Tiling(halo=PASS_TILING.halo, planes=(32, _SHORT), values=40_000_000, overlap=12)
# A window's few working copies take about 0.7 GB.
LONG_TILING = Tiling(
    halo=24, longest_side=256, planes=(128, 400), values=40_000_000, overlap=32, narrow=True
)


@dataclass(frozen=True)
class RecordingMethod:
    """Long groups, local passes or single planes, whichever suits each region."""

    name = "recording"

    preset: str
    planes: int

    @property
    def tiling(self) -> Tiling:
        """Windows of many frames, which fade into each other."""
        return SHORT_TILING if self.planes <= _SHORT else LONG_TILING

    def prepared(self, whole: Whole) -> Self:
        """It needs nothing of the whole: each window follows its own motion."""
        return self

    def denoise(self, tile: Tile, advance: Advance) -> None:
        """Denoise in place."""
        from napari_wlpgsr.pipeline.recording.window import denoise_window

        denoise_window(tile, self.preset, advance)
