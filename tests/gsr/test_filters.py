import numpy as np
import pytest
from scipy import fft, ndimage, signal

from napari_wlpgsr.compute import filters
from napari_wlpgsr.compute.quantiles import quantiles
from napari_wlpgsr.spectral.dct import dct, inverse_dct

SHAPES = [(1, 1), (1, 70), (3, 2), (40, 63), (9, 64), (5, 65), (2, 30, 200)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", [1, 8, 9, 49, 151])
def test_box_and_tent_agree_with_scipy(rng, shape, side):
    image = rng.normal(0, 1, shape)
    box = ndimage.uniform_filter(image, side, axes=(-2, -1))
    np.testing.assert_allclose(filters.box_mean(image, side), box, atol=1e-5)
    if side % 2:
        tent = ndimage.uniform_filter(box, side, axes=(-2, -1))
        np.testing.assert_allclose(filters.tent_mean(image, side), tent, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_the_gaussian_agrees_with_scipy(rng, shape, mode):
    image = rng.normal(0, 1, shape)
    expected = ndimage.gaussian_filter(image, 2.3, truncate=3, mode=mode, axes=(-2, -1))
    result = filters.gaussian_mean(image, 2.3, 3, mirror=mode == "reflect")
    np.testing.assert_allclose(result, expected, atol=1e-5)


def test_windows_spread_from_their_corners(rng):
    corners, down, along = rng.random((20, 150)), rng.random(4), rng.random(7)
    expected = signal.convolve2d(corners, np.outer(down, along))[:20, :150]
    np.testing.assert_allclose(filters.spread(corners, down, along), expected, atol=1e-5)


@pytest.mark.parametrize("window", [(1, 1), (3, 2), (1, 30), (126, 1)])
def test_a_box_sum_agrees_with_scipy(rng, window):
    mask = rng.random((40, 70)) < 0.5
    expected = ndimage.correlate(1 * mask, np.ones(window, int), mode="constant")
    np.testing.assert_array_equal(filters.box_sum(mask, window), expected)


@pytest.mark.parametrize("planes", [1, 3, 70])
def test_the_gaussian_in_depth_agrees_with_scipy(rng, planes):
    volume = rng.normal(0, 1, (planes, 5, 7)).astype(np.float32)
    expected = ndimage.gaussian_filter1d(volume, 2.0, axis=0, truncate=2.5)
    np.testing.assert_allclose(filters.gaussian_in_depth(volume, 2.0, 2.5), expected, atol=1e-5)


@pytest.mark.parametrize("length", [1, 2, 101])
def test_quantiles_agree_with_numpy(rng, length):
    values, shares = rng.normal(0, 1, (3, length)), (0, 0.002, 0.5, 0.98, 1)
    np.testing.assert_allclose(quantiles(values, *shares), np.quantile(values, shares, axis=1))


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (2, 5, 16), (3, 17, 45), (5, 71, 102), (2, 128, 225), (1, 521, 34)]
)
def test_the_dct_agrees_with_scipy(rng, shape, axes):
    image, along = rng.normal(0, 1, shape).astype(np.float32), range(-axes, 0)
    spectrum = dct(image, axes)
    assert spectrum.dtype == np.float32
    np.testing.assert_allclose(spectrum, fft.dctn(image, axes=along, norm="ortho"), atol=2e-5)
    for sides in (shape[-axes:], tuple(2 * side + 1 for side in shape[-axes:])):
        expected = fft.idctn(spectrum, s=sides, axes=along, norm="ortho")
        np.testing.assert_allclose(inverse_dct(spectrum, sides), expected, atol=2e-5)
