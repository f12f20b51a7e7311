import numpy as np
import pytest
import tifffile

from benchmarks import faults
from benchmarks.data import psnr, read
from benchmarks.detector import specimens
from benchmarks.hard_cases import modulation_kept
from benchmarks.invention import colour_camera_marks, two_photon_marks
from napari_wlpgsr import NoiseWarning, PaperSettings, denoise, denoise_file, estimate_noise


def test_a_widefield_frame_goes_from_24_to_over_37_db(data, tmp_path):
    (path,) = denoise_file(data / "pairs/w2s/061_0_noisy.tif", tmp_path / "out.tif")
    assert psnr(tifffile.imread(path), read(data / "pairs/w2s/061_0_truth.tif")) > 37


def test_a_colour_cameras_correlated_noise_is_removed(data):
    noisy, truth = (
        read(data / f"pairs/fmd/WideField_BPAE_B_{name}.png") for name in ("1_noisy", "truth")
    )
    with pytest.warns(NoiseWarning, match="seems to be filtered"):
        result = denoise(noisy)
    assert psnr(result, truth) > 37
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.002)


def test_real_results_have_no_false_marks(data):
    with pytest.warns(NoiseWarning, match="guesswork"):
        assert two_photon_marks("balanced") <= 1
    with pytest.warns(NoiseWarning):
        # Merely turning the frames gives 2 to 7. The fault that this guards against gives 87.
        assert colour_camera_marks("balanced", "G") <= 8


def test_a_smoothed_file_says_why_little_is_removed(data):
    with pytest.warns(NoiseWarning, match="was smoothed.*correlated=True"):
        denoise(read(data / "files/imagej_tzcyx.tif"), axes="TZCYX", preset="fast")


def test_photons_in_a_short_two_photon_stack_are_no_hot_pixels(data):
    movie = read(data / "series/twophoton_kidney_repeats.tif")
    assert not estimate_noise(movie[::2], axes="TYX")[0].defects


def test_a_mosaic_that_fades_along_both_axes_is_no_filter(data):
    specimen = faults.lit(specimens()[0], 200)
    ground, mosaic = faults.look_alikes(specimen, np.random.default_rng(0))["A Bayer mosaic"]
    noisy = faults.exposed(ground + mosaic).plain
    assert modulation_kept(denoise(noisy, preset="fast"), noisy, mosaic) > 0.98


def test_the_papers_house(data):
    clean = read(data / "paper/house.png")
    noisy = clean + 20 * np.load(data / "paper/noise.npy")
    result = denoise(noisy, noise=20, preset=PaperSettings(data_range=255))
    assert psnr(result.clip(0, 255), clean) == pytest.approx(34.08, abs=0.15)


def test_a_clean_textured_plant_keeps_its_detail_and_its_saturation(data):
    image = read(data / "files/imagej_12bit_saturated.tif")
    with pytest.warns(NoiseWarning, match="nearly clean"):
        result = denoise(image)
    assert np.diff(result).std() > 0.97 * np.diff(image * 1.0).std()
