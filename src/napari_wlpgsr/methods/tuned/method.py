"""The tuned presets as a method: each plane alone, or with its nearest neighbours."""

from dataclasses import dataclass

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.noise.whitening import WhiteStack
from napari_wlpgsr.spectral.volumes import noise_floor, volume_spectrum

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
        spectrum = volume_spectrum(white.planes)
        unit = np.float32(noise_left_by_stabilising(white, spectrum))
        planes, spectrum = white.planes / unit, np.divide(spectrum, unit, out=spectrum)
        return unit * denoise_tuned(
            planes, self.preset, advance, volume=True, calm=True, spectrum=spectrum
        )


def noise_left_by_stabilising(white: WhiteStack, spectrum: Floats) -> float:
    """At a few photons, a stabilised variance is under 1, as a volume's finest detail shows.

    It returns the sigma. That is never over 1, so detail of the specimen cannot raise it.
    """
    is_plain = all(model.slopes[0] and not model.correlated for model in white.models)
    if not is_plain or white.holes.any() or min(white.planes.shape) < 2:
        return 1.0
    floor = noise_floor(spectrum) * white.strength**2
    return float(np.clip(floor, _LEAST_VARIANCE, 1)) ** 0.5


def denoise_tuned(
    noisy: Floats,
    preset: str,
    advance: Advance,
    *,
    volume: bool = False,
    calm: bool = False,
    spectrum: Floats | None = None,
) -> Floats:
    """`denoise_white` with a preset's schedules. `spectrum` is `volume_spectrum`'s, if known."""
    alone = tuned_schedule(preset)
    if volume and len(noisy) > 1:
        spectrum = volume_spectrum(noisy) if spectrum is None else spectrum
        if is_volume(spectrum):
            deep = tuned_schedule(preset, "volume")
            return denoise_white(
                noisy, alone, advance, deep, volume=True, calm=calm, spectrum=spectrum
            )
    return denoise_white(noisy, alone, advance, tuned_schedule(preset, "across"), calm=calm)
