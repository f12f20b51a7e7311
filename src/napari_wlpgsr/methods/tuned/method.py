"""The tuned presets as a method: each plane alone, or with its nearest neighbours."""

from dataclasses import dataclass

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.noise.whitening import WhiteStack
from napari_wlpgsr.spectral.dct import dct
from napari_wlpgsr.spectral.volumes import noise_floor

from .multiscale import denoise_white
from .scales import is_volume
from .schedules import pass_halo, tuned_schedule

PASS_TILING = Tiling(halo=pass_halo(), plane_halo=2, planes=(6, 32), values=4_500_000)
"""Slabs of a few planes, which bound the memory of the passes."""
_LEAST_VARIANCE = 0.75


@dataclass(frozen=True)
class TunedMethod:
    """A few passes at each scale."""

    name, tiling, as_published = "passes", PASS_TILING, False

    preset: str
    volume: bool = False
    """Whether the planes are slices in depth."""

    def denoise(self, white: WhiteStack, advance: Advance) -> Floats:
        """The estimate."""
        if not self.volume:
            return denoise_tuned(white.planes, self.preset, advance, calm=True)
        unit = np.float32(noise_left_by_stabilising(white))
        planes = white.planes / unit
        return unit * denoise_tuned(planes, self.preset, advance, volume=True, calm=True)


def noise_left_by_stabilising(white: WhiteStack) -> float:
    """At a few photons, a stabilised variance is under 1, as a volume's finest detail shows.

    It returns the sigma. That is never over 1, so detail of the specimen cannot raise it.
    """
    is_plain = all(model.slopes[0] and not model.correlated for model in white.models)
    if not is_plain or white.holes.any() or min(white.planes.shape) < 2:
        return 1.0
    floor = noise_floor(dct(white.planes, 3)) * white.strength**2
    return float(np.clip(floor, _LEAST_VARIANCE, 1)) ** 0.5


def denoise_tuned(
    noisy: Floats, preset: str, advance: Advance, *, volume: bool = False, calm: bool = False
) -> Floats:
    """`denoise_white` with a preset's schedules."""
    volume = volume and is_volume(noisy)
    alone, across = tuned_schedule(preset), tuned_schedule(preset, "volume" if volume else "across")
    return denoise_white(noisy, alone, advance, across, volume=volume, calm=calm)
