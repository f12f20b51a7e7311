import doctest
import subprocess
import sys

import numpy as np
import pytest

import napari_wlpgsr
from napari_wlpgsr import PaperSettings, api, denoise
from tests.naive import rms


def test_importing_loads_neither_qt_napari_nor_numba():
    code = "import sys, napari_wlpgsr as w; w.denoise, w.PaperSettings; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"qtpy", "PySide6", "napari", "numba", "bm3d"} & set(loaded.stdout.split())


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(napari_wlpgsr, name).__doc__ for name in napari_wlpgsr.__all__)


def test_the_docstring_examples_run():
    failed, attempted = doctest.testmod(api)
    assert failed == 0 < attempted


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("u1", "f4"),
        ("i2", "f4"),
        (">u2", "f4"),
        ("f2", "f4"),
        (">f4", "f4"),
        ("i4", "f8"),
        ("u8", "f8"),
        ("f8", "f8"),
    ],
)
def test_types_and_units(small, given, expected):
    values = small.clip(0, 255)
    image = values.astype(given)
    result = denoise(image, preset="fast")
    assert result.dtype == np.dtype(expected)
    np.testing.assert_array_equal(image, values)
    np.testing.assert_allclose(result, denoise(values * 1.0, preset="fast"), rtol=1e-6)


def test_other_types_are_reached_by_rounding_and_clipping(small):
    exact = denoise(small - 110.0, preset="fast")
    np.testing.assert_array_equal(
        denoise(small - 110.0, preset="FAST", dtype="UInt8"), exact.round().clip(0, 255)
    )
    assert denoise(small, preset="fast", dtype="same").dtype == np.uint16


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (3, -5000)])
def test_scaling_or_offsetting_the_input_does_so_to_the_result(small, scale, offset):
    result = (denoise(small * float(scale) + offset) - offset) / scale
    assert rms(result - denoise(small)) < 0.02 * 5


def test_strength_scales_the_assumed_noise(small):
    np.testing.assert_array_equal(denoise(small, strength=0), small)
    assert rms(denoise(small, noise=8, strength=0.75) - denoise(small, noise=6)) < 0.02 * 8
    assert rms(denoise(small, strength=0.5) - small) < 0.8 * rms(denoise(small) - small)


@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (37, 1), (2, 2), (8, 8), (5, 101), (31, 33)])
@pytest.mark.parametrize("preset", ["fast", "best", PaperSettings(prefilter="gsr")])
def test_tiny_and_thin_images_work(rng, shape, preset):
    noisy = rng.normal(10, 1, shape)
    result = denoise(noisy, noise=1, preset=preset)
    assert result.shape == shape
    assert rms(result - 10) <= rms(noisy - 10) + 1e-6


def test_masked_pixels_stay_masked_and_spoil_nothing(small):
    mask = np.zeros(small.shape, bool)
    mask[40:60, 50:55] = True
    wild = np.where(mask, np.arange(small.size).reshape(small.shape), small).astype(np.uint16)
    result = denoise(np.ma.array(wild, mask=mask), dtype="same")
    np.testing.assert_array_equal(result.mask, mask)
    np.testing.assert_array_equal(result.data[mask], wild[mask])
    assert rms((result - denoise(small)).compressed()) < 0.7


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (np.zeros(9), ValueError, "two or more axes"),
        (np.zeros((0, 9)), ValueError, "none empty"),
        (np.zeros((9, 9), bool), TypeError, "mask has no noise"),
        (np.zeros((9, 9), complex), TypeError, "real and imaginary"),
        ("cells.tif", TypeError, "denoise_file"),
    ],
)
def test_bad_images_are_explained(image, error, message):
    with pytest.raises(error, match=message):
        denoise(image)


@pytest.mark.parametrize(
    "bad",
    [
        {"noise": -1},
        {"noise": np.nan},
        {"noise": [1, 2]},
        {"noise": "auto"},
        {"preset": "slow"},
        {"strength": -1},
        {"strength": np.nan},
        {"dtype": "text"},
        {"dtype": bool},
        {"workers": 0},
        {"progress": "yes"},
        {"axes": 3},
        {"across": "Y"},
    ],
)
def test_bad_options_are_named(small, bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        denoise(small, **bad)


def test_nan_cannot_become_an_integer(small):
    with pytest.raises(ValueError, match="NaN"):
        denoise(np.where(np.eye(*small.shape), np.nan, small), dtype="uint16")
