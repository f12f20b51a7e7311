"""Measures the noise of a patterned image, at the frequencies that the pattern leaves free.

Those are the floor of its spectrum, as in minimum statistics. It assumes noise that is white, or
smeared along one axis, and reads too much where harmonics fill the whole spectrum.
"""

import numpy as np
from numpy import fft
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.spectral.cells import Cells, cell_radius, find_bumps, levelled
from napari_wlpgsr.spectral.spectra import CLEAR_FLOOR, Spectra, floor_cells, has_white_floor
from napari_wlpgsr.variance import measure_by_level, select_trimmed

from .blocks import FEWEST_BLOCKS, OVERLAP, SIDE, block_means, intensity_bins
from .curve import NO_POINTS, SYSTEMATIC_ERROR, Points
from .model import NoiseModel

# In cycles per pixel: bumps under the first do not disturb the estimate from small blocks,
# which reads the noise above the second.
_LOWEST_BUMP, _FINE = 0.09, 0.3
# Bumps matter when they add this share to the fine detail.
_NOTABLE = 0.06
# Texture has this many times a floor's power in this band.
_TEXTURE, _TEXTURE_BAND = 6.0, (0.1, 0.2)
_UNDER_STREAKS = 0.25  # A smear along scan lines leaves less of the spectrum flat.
# A scanner's lag makes a ridge too. It falls by less than these factors: at so many cycles per
# pixel from its crest, and in all.
_NARROW_RIDGE, _BESIDE_RIDGE, _TALL_RIDGE = 4.5, 0.09, 50.0
# In cycles per pixel. A narrower floor may be only a valley between the pattern's harmonics.
_NARROW_FLOOR = 0.15
_LEAST_FLOOR = 0.08  # The same, as a share of the spectrum.
_UNFADED = 0.9  # Blocks count while they keep this share of their power.


def has_pattern(spectra: Spectra, least: float = _NOTABLE) -> bool:
    """Whether the spectrum has bumps that small blocks would take for noise."""
    power, radius = spectra.cells.power, cell_radius(len(spectra.cells.power))
    bumps, under = find_bumps(spectra.cells)
    # Noise has side lobes too, where it was interpolated, but they are far under its usual power.
    bumps &= radius > _LOWEST_BUMP
    strong = bumps & (power > np.median(power))
    # Small blocks spread some of a coarse pattern's power to their finest frequencies.
    excess = (power - under) * np.minimum(radius / _FINE, 1) ** 4
    return bool(excess[strong].sum() > least * under[radius > _FINE].sum())


def is_white_under_texture(spectra: Spectra) -> bool:
    """Whether a white floor lies under far stronger coarser detail."""
    power, radius = spectra.cells.power, cell_radius(len(spectra.cells.power))
    coarser = power[(radius > _TEXTURE_BAND[0]) & (radius < _TEXTURE_BAND[1])].mean()
    return (
        has_white_floor(spectra) and coarser > _TEXTURE * power[floor_cells(spectra.cells)].mean()
    )


def is_white_under_streaks(spectra: Spectra, model: NoiseModel) -> bool:
    """Whether a model's spectrum is a narrow ridge over a white floor, as that of fibres is."""
    if model.spectrum is None or np.max(model.spectrum) <= _TEXTURE * np.min(model.spectrum):
        return False
    power = spectra.cells.power
    across, beside = np.abs(fft.fftfreq(len(power))) > _FINE, round(_BESIDE_RIDGE * len(power))
    profiles = (view[across].mean(axis=0) for view in (power, power.T))
    narrow = any(profile[0] > _NARROW_RIDGE * profile[max(beside, 1)] for profile in profiles)
    tall = np.max(model.spectrum) > _TALL_RIDGE * np.min(model.spectrum)
    return (
        (narrow or tall)
        and has_white_floor(spectra)
        and floor_cells(spectra.cells).mean() > _UNDER_STREAKS
    )


def _line_smear(cells: Cells) -> Doubles | None:
    """Each cell's relative noise power, if a smear along one axis explains a sloping floor."""
    frequency = np.abs(fft.fftfreq(len(cells.power)))
    terms, outer = np.c_[np.ones(frequency.size), np.sin(np.pi * frequency) ** 2], frequency > 0.2
    best, widest = None, max(CLEAR_FLOOR, 1.5 * floor_cells(cells).mean())
    for axis in (0, 1):
        profile = np.quantile(levelled(cells), CLEAR_FLOOR, axis=axis)
        # The specimen lifts the low frequencies, where noise levels off.
        continued = np.exp(
            terms @ np.linalg.lstsq(terms[outer], np.log(profile[outer]), rcond=None)[0]
        )
        continued = np.maximum(continued, profile[outer][0])
        profile = np.minimum(profile, np.where(outer, profile, continued))
        smear = np.broadcast_to(np.expand_dims(profile / profile.mean(), axis), cells.power.shape)
        if (share := floor_cells(cells._replace(power=cells.power / smear)).mean()) > widest:
            best, widest = smear, share
    return best


def measure_floor(spectra: Spectra, *, smeared: bool) -> tuple[Points, Doubles | None]:
    """The variance by intensity, read at the weakest frequencies, and any spectrum of the noise.

    It has one only if the noise may be `smeared` along scan lines.
    """
    cells, response, table = spectra.cells, np.ones(()), None
    if smeared and (smear := _line_smear(cells)) is not None:
        cells, response = cells._replace(power=cells.power / smear), smear**-0.5
        table = smear[: len(smear) // 2, : len(smear) // 2]
    floor = floor_cells(cells)
    share, width = floor.mean(), round(_NARROW_FLOOR * len(floor))
    is_wide = ndimage.minimum_filter(floor, width, mode="wrap").any()
    texture = float(share < _LEAST_FLOOR or not is_wide)
    columns = []
    for (plane, _), fade, noise in zip(
        spectra.pairs, spectra.fades, spectra.filtered(floor * response), strict=True
    ):
        level, power, weight = block_means(plane), block_means(noise**2), block_means(fade**2)
        usable = (weight > _UNFADED) & np.isfinite(level)
        columns.append([power[usable] / weight[usable], level[usable]])
    measures, looks = np.hstack(columns), SIDE**2 * share / 2
    if measures.shape[1] < FEWEST_BLOCKS:
        return NO_POINTS, table
    # Sharp edges reach every frequency, but lie in few blocks.
    bins, select = intensity_bins(measures[1]), select_trimmed(looks, 0.5)
    (power, level), size = measure_by_level(measures, bins, select)[0], bins.sizes
    variance = power / share * spectra.unit**2
    # Narrow bands mix the noise of neighbouring blocks, whatever their intensity.
    error = variance * np.hypot(np.sqrt(OVERLAP / (looks * size)), SYSTEMATIC_ERROR / share**0.5)
    return Points(level, variance, error, np.full(size.shape, texture), size.astype(float)), table
