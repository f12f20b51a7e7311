import numpy as np
import pytest
from scipy import fft, ndimage, signal

from napari_wlpgsr.compute import buffers, cosine, filters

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


@pytest.mark.parametrize("shape", [*SHAPES, (83, 166), (64, 577)])
def test_the_dct_agrees_with_scipy_at_any_length(rng, shape):
    image, options = rng.normal(0, 1, shape), {"axes": (-2, -1), "norm": "ortho"}
    np.testing.assert_allclose(cosine.dct(image), fft.dctn(image, **options), atol=1e-5)
    np.testing.assert_allclose(cosine.inverse_dct(image), fft.idctn(image, **options), atol=1e-5)
    sides = 2 * shape[-2], 2 * shape[-1] - 1
    expected = fft.idctn(image, s=sides, **options)
    np.testing.assert_allclose(cosine.inverse_dct(image, sides), expected, atol=1e-5)


def test_a_buffer_is_used_again_only_once_every_view_is_gone():
    def address(array):
        return array.__array_interface__["data"][0]

    first = buffers.empty((1000, 700))
    start, view = address(first), first.T[3:].view(np.int32)
    del first
    second = buffers.empty((1000, 700))
    assert not np.shares_memory(second, view)
    del view
    assert address(buffers.empty((700, 1000))) == start


def test_buffers_beyond_the_limit_are_not_kept():
    arrays = [buffers.empty((2**21,)) for _ in range(buffers.MOST_KEPT // 2**23 + 3)]
    for number, array in enumerate(arrays):
        array[0] = number
    assert buffers.kept_bytes() <= buffers.MOST_KEPT
    assert [array[0] for array in arrays] == list(range(len(arrays)))
