from functools import partial

import numpy as np
import pytest

from benchmarks import volume_faithfulness
from benchmarks.data import psnr
from benchmarks.volume_scenes import exposed, lifetimes, spectral, stains
from napari_wlpgsr import NoiseModel, PaperSettings, assess, denoise

alone = partial(denoise, axes="CYX")
together = partial(denoise, axes="CYX", across="C")


@pytest.fixture
def bands(rng):
    return exposed(rng, spectral(rng, 12, (64, 80), 2), 12)


def test_twenty_bands_of_a_few_dyes_gain_4_db(rng):
    noisy, truth = exposed(rng, spectral(rng, 20, (160, 160)), 15)
    assert psnr(together(noisy), truth) > psnr(alone(noisy), truth) + 4


@pytest.mark.parametrize("letter", "LH")
def test_each_band_has_its_own_noise_model_whatever_its_letter(rng, letter):
    noisy, truth = exposed(rng, lifetimes(rng, 10, (96, 96)), 20)
    gains = np.geomspace(1, 300, 10)[:, None, None]
    result = denoise(np.moveaxis(noisy * gains, 0, 2), axes=f"YX{letter}", across=letter)
    np.testing.assert_array_equal(np.moveaxis(result, 2, 0), together(noisy * gains))
    assert psnr(np.moveaxis(result, 2, 0) / gains, truth) > psnr(alone(noisy), truth) + 2


@pytest.mark.parametrize(("height", "size"), [(8, 1.3), (4, 2), (3, 4)])
def test_what_is_in_one_band_stays_there(height, size):
    kept, leaked = volume_faithfulness.one_band(together, height, size)
    assert kept > 0.85
    assert leaked < 0.08


def test_separate_stains_get_exactly_their_own_results(rng):
    noisy, _ = exposed(rng, stains(rng, 6, (96, 96)), 10)
    np.testing.assert_array_equal(together(noisy), alone(noisy))


def test_so_does_a_stain_among_bands(rng, bands):
    noisy = np.concatenate([bands[0], exposed(rng, stains(rng, 1, (64, 80)), 12)[0]])
    joint, own = together(noisy), alone(noisy)
    np.testing.assert_array_equal(joint[-1], own[-1])
    assert psnr(joint[:-1], bands[1]) > psnr(own[:-1], bands[1]) + 2


@pytest.mark.parametrize("letter", "CLH")
def test_auto_never_joins_bands_that_have_a_name(bands, letter):
    run = partial(denoise, bands[0], axes=f"{letter}YX", preset="fast")
    np.testing.assert_array_equal(run(across="auto"), run())


@pytest.mark.filterwarnings("ignore:.* in channel 0")
def test_blank_bands_holes_and_saturation_harm_no_other_band(bands):
    noisy, truth = bands
    faulty = noisy.copy()
    faulty[0], faulty[3, 10:30, 10:30], faulty[6, 40:55, 40:70] = 0, np.nan, 60
    result, fine = together(faulty), [1, 2, 4, 5, 7, 8]
    assert not result[0].any()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(faulty))
    assert np.all(result[6, 40:55, 40:70] == 60)
    assert psnr(result[fine], truth[fine]) > psnr(together(noisy)[fine], truth[fine]) - 1.5


def test_each_plane_of_a_series_has_its_own_bands(bands):
    run = partial(together, noise=NoiseModel.poisson_gaussian(1), preset="fast")
    series = np.stack([bands[0], bands[0][:, ::-1]], axis=1)
    np.testing.assert_array_equal(run(series, axes="CTYX")[:, 1], run(bands[0][:, ::-1]))


def test_the_paper_preset_joins_them_too(bands):
    noisy, truth = bands
    preset = PaperSettings(prefilter="gsr", iterations=3, search_radius=4)
    assert (
        psnr(together(noisy, preset=preset), truth) > psnr(alone(noisy, preset=preset), truth) + 1
    )


def test_the_assessment_sees_the_gain(bands):
    found = (assess(bands[0], axes="LYX", across=across) for across in ("L", None))
    joint, own = ([channel.gain_db for channel in each] for each in found)
    assert (len(joint), len(own)) == (12, 1)
    assert np.mean(joint) > own[0] + 1


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_lifetime_bins_with_hardly_a_photon_are_denoised_too(rng):
    truth = 0.3 * lifetimes(rng, 48, (96, 96))
    noisy = rng.poisson(truth).astype(np.uint8)
    joint, own = (denoise(noisy, axes="HYX", across=across) for across in ("H", None))
    assert psnr(joint, truth) > psnr(own, truth) + 0.5
    assert psnr(joint[-8:], truth[-8:]) > psnr(own[-8:], truth[-8:])
