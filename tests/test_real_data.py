import csv
import warnings

import numpy as np
import pytest
import tifffile

from benchmarks.data import psnr, read
from napari_wlpgsr import NoiseWarning, PaperSettings, denoise, denoise_file
from napari_wlpgsr.files.formats import read_scenes

MICRONS = {"um": 1, "µm": 1, "micron": 1, "microns": 1, "nm": 1e-3}


def test_a_widefield_frame_goes_from_24_to_over_37_db(data, tmp_path):
    (path,) = denoise_file(data / "pairs/w2s/061_0_noisy.tif", tmp_path / "out.tif")
    assert psnr(tifffile.imread(path), read(data / "pairs/w2s/061_0_truth.tif")) > 37


def test_a_colour_cameras_correlated_noise_is_removed(data):
    noisy, truth = (
        read(data / f"pairs/fmd/WideField_BPAE_B_{name}.png") for name in ("1_noisy", "truth")
    )
    result = denoise(noisy)
    assert psnr(result, truth) > 37
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.002)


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


def test_every_tiff_keeps_its_shape_and_pixel_size(data, tmp_path):
    with (data / "files/index.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["file"].endswith(".tif")]
    assert len(rows) > 15
    for row in rows:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoiseWarning)
            (path,) = denoise_file(data / "files" / row["file"], tmp_path, preset="fast")
        result, source = tifffile.imread(path), tifffile.imread(data / "files" / row["file"])
        assert "x".join(map(str, result.shape)) == row["shape"]
        assert source.min() <= result.min() <= result.max() <= source.max()
        assert abs(result.mean(dtype=float) - source.mean(dtype=float)) < 0.01 * source.std(
            dtype=float
        )
        if row["pixel_x"]:
            step = read_scenes(path)[0].steps["X"]
            expected = float(row["pixel_x"]) * MICRONS[row["unit"]]
            assert step.size * MICRONS[step.unit] == pytest.approx(expected, rel=1e-3), row["file"]
