import numpy as np
import pytest
from scipy import fft

from benchmarks import faults, phantoms
from benchmarks.data import photograph, psnr, with_noise
from napari_wlpgsr import NoiseModel, denoise
from napari_wlpgsr.methods.tuned.scales import sharpness
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.restore.spots import restore_spots


@pytest.mark.parametrize("preset", TUNED)
def test_one_preset_serves_micrographs_and_sharp_images(phantom, preset):
    noisy, truth = (each[:256, :256] for each in phantom)
    assert psnr(denoise(noisy, preset=preset), truth) > psnr(noisy, truth) + 12
    clean = photograph("camera")[::2, ::2]
    noisy = with_noise(clean, 25, seed=0)
    assert psnr(denoise(noisy, preset=preset), clean) > 28.3


def test_sharpness_tells_noise_from_detail(rng):
    noise = rng.standard_normal((256, 256))
    assert sharpness(fft.dctn(noise, norm="ortho")) < 0.05
    assert sharpness(fft.dctn(noise + photograph("grass")[:256, :256] / 10, norm="ortho")) > 0.9


@pytest.mark.parametrize(
    "make",
    [
        lambda: phantoms.spots(20),
        lambda: phantoms.spots(20, spacing=12),
        lambda: phantoms.filaments(10),
    ],
    ids=["lone spots", "dense spots", "filaments"],
)
def test_faint_structures_keep_their_flux_and_none_are_invented(rng, make):
    truth = make()
    kept = phantoms.kept(truth, denoise(rng.poisson(truth.truth)))
    assert 0.9 < kept.flux < 1.1
    assert 0.8 < kept.peak < 1.1
    assert kept.false_spots <= 2


def test_the_phantom_score_sees_erased_and_invented_spots():
    truth = phantoms.spots(20)
    result = np.full_like(truth.truth, phantoms.BACKGROUND)
    result[8, 8] += 10
    assert phantoms.kept(truth, result) == (0, 0, 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_erased_spot_comes_back_whether_bright_or_dark(rng, sign):
    spot = sign * 4 * np.exp(-np.sum((np.indices((64, 64)) - 30) ** 2, axis=0) / 4.5)
    noisy = (spot + rng.standard_normal(spot.shape)).astype(np.float32)
    rescued = restore_spots(noisy, np.zeros_like(noisy))
    assert rescued[30, 30] == pytest.approx(spot[30, 30], rel=0.3)
    assert not rescued[:20].any()


def test_spots_under_a_pixel_wide_keep_their_height(rng):
    spots = faults.small_spots(np.zeros((192, 192)), 12 * 10, rng)
    noisy = rng.poisson(100 + spots)
    result = denoise(noisy, noise=NoiseModel.poisson_gaussian(1), preset="fast")
    kept = 1 + np.sum((result - noisy) * spots) / np.sum(spots**2)
    assert kept > 0.92


@pytest.mark.parametrize("sigma", [1, 1.5])
def test_a_spot_that_gets_its_height_back_gains_no_flux(rng, sigma):
    truth = phantoms.spots(30, sigma=sigma)
    kept = phantoms.kept(truth, denoise(rng.poisson(truth.truth), preset="fast"))
    assert kept.flux == pytest.approx(1, abs=0.06)
    assert kept.peak == pytest.approx(1, abs=0.08)


def test_wide_spots_that_were_kept_get_little_noise_back(rng):
    spots = (phantoms.spots(8).truth - phantoms.BACKGROUND).astype(np.float32)
    crest = phantoms.spots(8).crest
    rescued = restore_spots(rng.normal(spots).astype(np.float32), spots)
    assert np.std((rescued - spots)[crest]) < 0.55


def test_a_noisy_pixel_is_not_rescued_as_a_spot():
    noisy = np.zeros((64, 64), np.float32)
    noisy[30, 30] = 9
    assert not restore_spots(noisy, np.zeros_like(noisy)).any()
