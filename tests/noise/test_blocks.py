import numpy as np
import pytest
from scipy import fft

from napari_wlpgsr.noise.blocks import block_dct


@pytest.mark.parametrize("count", [0, 5, 32, 77])
def test_every_block_gets_its_dct(count, rng):
    blocks = rng.normal(100, 10, (count, 8, 8))
    expected = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(count, 64)
    found = block_dct(blocks.reshape(count, 64))
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], atol=1e-9)
