import numpy as np
import pytest
from scipy import ndimage, signal

from benchmarks.hard_cases import PATTERNS, fringes, modulation_kept, specimen, striation
from benchmarks.patterns import gain
from napari_wlpgsr import denoise, estimate_noise
from napari_wlpgsr.restore.scan_offset import lost_scan_offsets
from napari_wlpgsr.spectral.spectra import spectra_of


def check(rng, name, scene, photons, least_gain):
    light, pattern = (photons * each for each in PATTERNS[name](specimen(scene)))
    noisy = rng.poisson(light)
    result = denoise(noisy, axes="TYX"[-noisy.ndim :], preset="fast", dtype="f4")
    assert modulation_kept(result, light, pattern) == pytest.approx(1, abs=0.1)
    assert gain(result, noisy, light) > least_gain


@pytest.mark.parametrize("name", [name for name in PATTERNS if name != "Lattice of 3.3 pixels"])
def test_a_pattern_stays_while_the_noise_goes(rng, name):
    check(rng, name, "cells", 50, least_gain=4)


@pytest.mark.parametrize(
    "name",
    [
        "Fringes of 3 pixels",
        "Bayer mosaic",
        "Bent striation of 3 pixels",
        "Scan offset of 7 pixels",
    ],
)
@pytest.mark.parametrize(("photons", "least_gain"), [(5, 6), (2000, 2)])
def test_a_pattern_stays_in_dim_and_in_bright_light(rng, name, photons, least_gain):
    check(rng, name, "cells", photons, least_gain)


@pytest.mark.parametrize("name", ["Fringes of 2.2 pixels", "Scan offset of 1 pixel"])
def test_a_pattern_that_shows_only_on_sparse_spots_stays(rng, name):
    check(rng, name, "spots", 10, least_gain=7)


@pytest.mark.parametrize("sigma", [0.15, 0.3])
def test_a_striation_in_one_part_brings_no_noise_to_the_rest(rng, sigma):
    flat = specimen("flat")
    light = np.hstack([striation(flat, 3).light, flat])
    noise = sigma * rng.normal(size=light.shape)
    result = denoise(light + noise, noise=sigma, preset="fast")
    assert result[:, -128:].std() < 0.08 * sigma
    assert modulation_kept(result, light, light - 0.6) > 0.9


def test_a_line_shift_that_chance_could_give_brings_back_no_noise(rng):
    estimate = 100 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 4).astype(np.float32)
    comb = np.gradient(estimate, axis=1) * (-1) ** np.arange(128)[:, None]
    comb /= np.linalg.norm(comb)
    noise = rng.normal(size=comb.shape)
    residual = noise + (6.5 - np.sum(noise * comb)) * comb
    (lost,) = lost_scan_offsets(residual.astype(np.float32)[None], estimate[None]).values()
    assert np.square(lost).sum() < 60


@pytest.mark.parametrize("smear", [0, 0.6])
def test_the_noise_between_fringes_is_measured(rng, smear):
    light = 500 * fringes(specimen("cells"), 3, 0.2).light
    noise = ndimage.gaussian_filter(rng.standard_normal(light.shape), (0, smear))
    (model,) = estimate_noise(light + np.sqrt(light) * noise / noise.std())
    assert model.correlated == (smear > 0)
    np.testing.assert_allclose(model.sigma_at([60, 350]), np.sqrt([60, 350]), rtol=0.1)


def test_a_pattern_does_not_make_results_depend_on_how_they_are_computed(rng):
    noisy = rng.poisson(8 * np.tile(fringes(specimen("cells"), 3, 0.2).light[:64], 4))
    whole = denoise(noisy, preset="fast", workers=1)
    again = denoise(noisy, noise=estimate_noise(noisy), preset="fast", workers=2)
    np.testing.assert_array_equal(whole, again)


def test_no_pattern_is_found_in_small_planes_of_noise(rng):
    result = denoise(rng.normal(0, 5, (40, 40, 40)), axes="TYX", noise=5, preset="fast")
    assert result.std(axis=(1, 2)).max() < 0.7


def test_a_spectrum_fades_holes_over_twelve_pixels(rng):
    whole = rng.normal(size=(90, 131))
    holed = whole.copy()
    holed[0, 0] = holed[30:40, -3:] = holed[-1, 60] = holed[50, 50] = np.nan
    border, fade = spectra_of([(whole, whole), (holed, holed)]).fades
    distance = np.minimum(ndimage.distance_transform_cdt(np.isfinite(holed)), 12)
    np.testing.assert_allclose(fade, border * np.sin(np.pi / 24 * distance) ** 2, atol=1e-6)


@pytest.mark.parametrize(("radius", "photons"), [(28, 100), (20, 10), (30, 3), (45, 10)])
@pytest.mark.filterwarnings("error::napari_wlpgsr.NoiseWarning")
def test_the_noise_of_a_cell_on_black_is_no_pattern(rng, radius, photons):
    distance = np.hypot(*np.mgrid[-80:112, -100:92])
    light = photons * ndimage.gaussian_filter(1.0 * (distance < radius), 4)
    for _ in range(4):
        noisy = rng.poisson(light)
        assert gain(denoise(noisy, preset="fast"), noisy, light) > 9


@pytest.mark.parametrize("lag", [0.4, 0.5, 0.65])
@pytest.mark.filterwarnings("error::napari_wlpgsr.NoiseWarning")
def test_a_scanner_lag_is_no_streaks(rng, lag):
    light = 20 * specimen("cells")
    noisy, truth = (signal.lfilter([1 - lag], [1, -lag], v) for v in (rng.poisson(light), light))
    assert gain(denoise(noisy, preset="fast"), noisy, truth) > 8


@pytest.mark.filterwarnings("error::napari_wlpgsr.NoiseWarning")
def test_what_fills_a_mask_is_no_pattern(rng):
    inside = specimen("cells", 256) > 0.4
    noisy = rng.normal(50, 3, inside.shape)
    assert denoise(noisy * inside, preset="fast")[inside].std() < 0.25
