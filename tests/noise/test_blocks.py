import numpy as np
import pytest
from scipy import fft

from napari_wlpgsr.noise.blocks import (
    block_coefficients,
    block_dct,
    block_means,
    block_pixels,
    measure_blocks,
)
from napari_wlpgsr.spectral.dct import dct_basis


@pytest.mark.parametrize("count", [0, 5, 32, 77])
def test_every_block_gets_its_dct(count, rng):
    blocks = rng.normal(100, 10, (count, 8, 8))
    expected = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(count, 64)
    found = block_dct(blocks.reshape(count, 64))
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], atol=1e-9)


@pytest.mark.parametrize(("offset", "sigma"), [(100, 10), (1e10, 1), (0, 1e-40), (0, 1e40)])
def test_blocks_without_nan_get_their_level_and_power(offset, sigma, rng):
    intensity, noisy = rng.normal(offset, sigma, (2, 30, 45))
    noisy[:8, :8] = offset + sigma / 3
    intensity[20, 30] = noisy[20, 30] = np.nan
    usable = np.isfinite(block_pixels(noisy)).all(axis=1)
    blocks = measure_blocks([(intensity, noisy), (intensity[:7], noisy[:7])])
    np.testing.assert_allclose(blocks.level, block_pixels(intensity)[usable].mean(axis=1))
    expected = block_dct(block_pixels(noisy)[usable]) ** 2
    found = blocks.weighted_sums(np.eye(64)).T
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], 1e-5, 1e-5 * sigma**2)
    assert not found[0].any()


@pytest.mark.parametrize("axis", [0, 1])
def test_blocks_have_no_power_along_an_axis_that_is_constant(axis, rng):
    lines = np.expand_dims(rng.normal(100, 10, 24), axis).repeat(24, axis)
    power = measure_blocks([(lines, lines)]).power.reshape(-1, 8, 8)
    assert not power.take(range(1, 8), axis + 1).any()
    assert power.take(0, axis + 1)[:, 1:].all()


def test_large_blocks_get_their_mean_and_some_coefficients(rng):
    image = rng.normal(100, 10, (53, 70))
    blocks = block_pixels(image, 16).reshape(-1, 16, 16)
    np.testing.assert_allclose(block_means(image, 16), blocks.mean(axis=(1, 2)))
    expected = fft.dctn(blocks, axes=(1, 2), norm="ortho")[:, :5, :5]
    np.testing.assert_allclose(block_coefficients(image, dct_basis(16)[:5]), expected, atol=1e-9)
