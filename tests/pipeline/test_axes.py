import numpy as np
import pytest

from napari_wlpgsr import denoise, estimate_noise
from napari_wlpgsr.pipeline.axes import axes_of_names, complete_axes, parse_axes


@pytest.mark.parametrize(
    ("shape", "axes", "channels"),
    [
        ((50, 60), "YX", 1),
        ((50, 3), "YX", 1),
        ((50, 60, 3), "YXS", 3),
        ((50, 60, 4), "YXS", 4),
        ((3, 60, 4), "QYX", 3),
        ((8, 50, 60), "QYX", 8),
        ((9, 50, 60), "QYX", 1),
        ((20, 2, 50, 60, 3), "QQYXS", 6),
    ],
)
def test_default_axes(shape, axes, channels):
    layout = parse_axes(None, shape)
    assert (layout.axes, layout.channel_count) == (axes, channels)


@pytest.mark.parametrize("axes", ["YX", "TYXC", "YYX", "TCX", "Y X", "YXA"])
def test_axes_that_do_not_fit_are_shown_beside_the_shape(axes):
    with pytest.raises(ValueError, match=rf"'{axes}' does not fit shape \(5, 6, 7\)"):
        parse_axes(axes, (5, 6, 7))


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (("time", "-2", "-1"), "TYX"),
        (("y", "x", "Channel"), "YXC"),
        (("z", "-2", "-1"), "ZYX"),
        (("dim_0", "z", "x"), "QZX"),
    ],
)
def test_names_become_letters(names, axes):
    assert complete_axes(axes_of_names(names), (20, 30, 40)) == axes


def test_any_order_of_axes_gives_the_same_values(rng):
    stack = rng.standard_normal((2, 3, 40, 48)) * np.array([1, 4, 9])[:, None, None]
    expected = denoise(stack, axes="TCYX", preset="fast")
    np.testing.assert_array_equal(
        denoise(stack.transpose(3, 1, 2, 0), axes="xcyt", preset="fast"),
        expected.transpose(3, 1, 2, 0),
    )
    np.testing.assert_array_equal(denoise(stack, axes="TCZX", preset="fast"), expected)
    sigmas = [model.sigma_at(0) for model in estimate_noise(stack, axes="TCYX")]
    np.testing.assert_allclose(sigmas, [1, 4, 9], rtol=0.08)


def test_each_channel_gets_its_own_given_noise(small):
    result = denoise(np.stack([small, small]), axes="CYX", noise=[0, 5], preset="fast")
    np.testing.assert_array_equal(result, [small, denoise(small, noise=5, preset="fast")])
