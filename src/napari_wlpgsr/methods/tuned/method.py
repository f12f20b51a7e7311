"""The tuned presets as a method: each plane alone, or with its nearest neighbours."""

from dataclasses import dataclass
from typing import Self

from napari_wlpgsr.methods.protocol import Advance, Tile, Tiling, Whole

from .schedules import pass_halo, tuned_schedule

PASS_TILING = Tiling(halo=pass_halo(), plane_halo=2, planes=(6, 32), values=4_500_000)


@dataclass(frozen=True)
class TunedMethod:
    """A few passes at each scale."""

    name = "passes"

    preset: str

    @property
    def tiling(self) -> Tiling:
        """Slabs of a few planes, which bound the memory of the passes."""
        return PASS_TILING

    def prepared(self, whole: Whole) -> Self:
        """It needs nothing of the whole."""
        return self

    def denoise(self, tile: Tile, advance: Advance) -> None:
        """Denoise in place."""
        from napari_wlpgsr.pipeline.stages import denoise_guarded

        from .multiscale import denoise_white

        alone, across = tuned_schedule(self.preset), tuned_schedule(self.preset, across=True)
        denoise_guarded(tile, lambda y, _, step: denoise_white(y, alone, step, across), advance)
