import numpy as np
import pytest
from scipy import fft

from napari_wlpgsr.noise.blocks import block_dct, block_pixels, measure_blocks


@pytest.mark.parametrize("count", [0, 5, 32, 77])
def test_every_block_gets_its_dct(count, rng):
    blocks = rng.normal(100, 10, (count, 8, 8))
    expected = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(count, 64)
    found = block_dct(blocks.reshape(count, 64))
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], atol=1e-9)


def test_blocks_without_nan_get_their_level_and_power(rng):
    intensity, noisy = rng.normal(100, 10, (2, 30, 45))
    noisy[:8, :8] = 3
    intensity[20, 30] = noisy[20, 30] = np.nan
    usable = np.isfinite(block_pixels(noisy)).all(axis=1)
    blocks = measure_blocks([(intensity, noisy), (intensity[:7], noisy[:7])])
    np.testing.assert_allclose(blocks.level, block_pixels(intensity)[usable].mean(axis=1))
    expected = block_dct(block_pixels(noisy)[usable]) ** 2
    np.testing.assert_allclose(blocks.power[:, 1:], expected[:, 1:], atol=1e-8)
    assert not blocks.power[0].any()
