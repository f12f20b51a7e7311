"""The bands of a spectral or lifetime image, denoised as the few components that they share.

It is the long groups' idea, with a spectrum in place of a time course: each component's map is an
image with far less noise than any band. It assumes that bands have independent noise.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.compute.matched_filter import around_spots, spot_heights
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.noise.whitening import WhiteStack
from napari_wlpgsr.spectral.bands import shared_signal

from .long_groups.courses import varimax
from .protocol import Denoise

# A band joins the others if, by Wiener's theory, its squared error falls by this factor, and if its
# own share in its estimate, the leverage, is under this. A stain of its own has a leverage of 1.
_LEAST_GAIN, _MOST_LEVERAGE = 1.2, 0.8
# Stabilising bends a bright spectrum into minor components. Leverage counts those over this share.
_MAJOR = 0.04
_FEWEST_BANDS = 4  # Fewer are as likely to be stains that overlap, which do better alone.
# A component is denoised if so many of its frequencies stand above the noise.
_FEWEST_FREQUENCIES = 12.0
# What a band has to itself is sought at these sigmas, in pixels, and must be this significant.
_OWN_SIZES, _SIGNIFICANT = (0.8, 1.5, 3.0, 6.0), 5.0
_REACH = 3.0
_SMOOTHED = 16.0  # At such sizes, the signal stands about this much higher over the noise.
_VARIMAX_ROUNDS = 30


def denoise_bands(bands: Sequence[WhiteStack], denoise: Denoise, advance: Advance) -> list[Floats]:
    """Each band's estimate. One that the others cannot help gets exactly its own."""
    joined = _worth_joining(bands)
    estimates = {
        number: denoise(band, part_of(advance, 1 / len(bands)))
        for number, band in enumerate(bands)
        if number not in joined
    }
    if joined:
        step = part_of(advance, len(joined) / len(bands))
        together = _denoise_together([bands[number] for number in joined], denoise, step)
        estimates |= dict(zip(joined, together[:, None], strict=True))
    return [estimates[number] for number in range(len(bands))]


def _worth_joining(bands: Sequence[WhiteStack]) -> list[int]:
    joined = list(range(len(bands)))
    while len(joined) >= _FEWEST_BANDS:
        signal = shared_signal(
            np.concatenate([bands[n].planes for n in joined]) * bands[0].strength
        )
        leverages = np.sum(signal.components(_FEWEST_FREQUENCIES, _MAJOR) ** 2, axis=1)
        helped = (signal.gains() > _LEAST_GAIN) & (leverages < _MOST_LEVERAGE)
        if helped.all():
            return joined
        joined = list(itertools.compress(joined, helped))
    return []


def _denoise_together(bands: list[WhiteStack], denoise: Denoise, advance: Advance) -> Floats:
    noisy = np.concatenate([band.planes for band in bands])
    means = noisy.mean(axis=(1, 2), keepdims=True, dtype=np.float64).astype(np.float32)
    noisy -= means
    mixed = bands[0]._replace(
        holes=np.all([band.holes for band in bands], axis=0),
        channels=[channel for band in bands for channel in band.channels],
        models=[model for band in bands for model in band.models],
    )
    # What lies in one band only would spread along the components' spectra, so it goes first.
    surprises, sigmas = _unpredicted(noisy, shared_signal(noisy * mixed.strength).covariance())
    own = sigmas * _where_evident(surprises, bands, denoise, part_of(advance, 0.25), single=True)
    noisy -= own
    spectra = _spectra(noisy, mixed.strength)
    maps = np.tensordot(spectra.T, noisy, 1)
    for plane in maps:
        plane[:] = denoise(mixed._replace(planes=plane[None]), part_of(advance, 0.5 / len(maps)))
    shared = np.tensordot(spectra, maps, 1)
    missed = _where_evident(noisy - shared, bands, denoise, part_of(advance, 0.25), single=False)
    return means + own + shared + missed


def _spectra(planes: Floats, strength: float) -> Floats:
    """Orthonormal columns that span the shared signal, turned so that their maps are sparse."""
    spectra = shared_signal(planes * strength).components(_FEWEST_FREQUENCIES).astype(np.float32)
    if not spectra.size:
        return spectra
    maps = np.tensordot(spectra.T, planes, 1)
    fine, coarse = (gaussian_mean(maps, size, _REACH, mirror=True)[:, ::2, ::2] for size in (1, 3))
    return spectra @ varimax((fine - coarse).reshape(len(maps), -1).T, _VARIMAX_ROUNDS)


def _unpredicted(planes: Floats, signal: Doubles) -> tuple[Floats, Floats]:
    """Each band less its regression on the others, with unit noise; and that noise's own sigma."""
    precision = np.linalg.inv(np.eye(len(planes)) + _SMOOTHED * signal)
    lengths = np.linalg.norm(precision, axis=1)
    surprises = np.tensordot((precision / lengths[:, None]).astype(np.float32), planes, 1)
    return surprises, (lengths / np.diag(precision)).astype(np.float32)[:, None, None]


def _where_evident(
    planes: Floats, bands: list[WhiteStack], denoise: Denoise, advance: Advance, *, single: bool
) -> Floats:
    """Estimates of planes that are mostly noise, and 0 wherever noise could explain them.

    With `single`, each place goes to one band: the others only show its echo.
    """
    shares = np.zeros_like(planes)
    for size in _OWN_SIZES:
        advance(0.0)
        heights = np.abs(spot_heights(planes, size))
        evident = heights > _SIGNIFICANT
        if single:
            evident &= heights == heights.max(axis=0)
        shares = np.maximum(shares, around_spots(evident, size))
    for plane, share, band in zip(planes, shares, bands, strict=True):
        step = part_of(advance, 1 / len(bands))
        if share.any():
            share *= denoise(band._replace(planes=plane[None]), step)[0]
        else:
            step(1.0)
    return shares
