"""The tuned presets as a method: each plane alone, or with its nearest neighbours."""

from dataclasses import dataclass

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.noise.whitening import WhiteStack

from .multiscale import denoise_white
from .schedules import pass_halo, tuned_schedule

PASS_TILING = Tiling(halo=pass_halo(), plane_halo=2, planes=(6, 32), values=4_500_000)
"""Slabs of a few planes, which bound the memory of the passes."""


@dataclass(frozen=True)
class TunedMethod:
    """A few passes at each scale."""

    name, tiling, as_published = "passes", PASS_TILING, False

    preset: str

    def denoise(self, white: WhiteStack, advance: Advance) -> Floats:
        """The estimate."""
        alone, across = tuned_schedule(self.preset), tuned_schedule(self.preset, across=True)
        return denoise_white(white.planes, alone, advance, across, calm=True)
