import warnings

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.data import photograph, psnr, with_noise
from napari_wlpgsr import NoiseModel, NoiseWarning, denoise, estimate_noise


def photons(phantom, dark, bright):
    return np.interp(phantom.truth, (phantom.truth.min(), phantom.truth.max()), (dark, bright))


def smeared(rng, shape, widths, sigma):
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), widths)
    return noise * sigma / noise.std()


def test_gaussian_noise_is_found_even(rng, phantom):
    (model,) = estimate_noise(phantom.truth + rng.normal(0, 7, phantom.truth.shape))
    assert (model.gain, model.correlated) == (0, False)
    assert model.sigma_at(150) == pytest.approx(7, rel=0.02)


@pytest.mark.parametrize(("gain", "offset"), [(0.5, 100), (3, -2000), (50, 32768)])
def test_a_camera_is_measured_within_five_percent(rng, phantom, gain, offset):
    light = photons(phantom, 3, 400)
    (model,) = estimate_noise(
        offset + gain * (rng.poisson(light) + rng.normal(0, 1.5, light.shape))
    )
    levels = offset + gain * np.geomspace(3, 400)
    true = NoiseModel.poisson_gaussian(gain, offset, 1.5 * gain)
    np.testing.assert_allclose(model.sigma_at(levels), true.sigma_at(levels), rtol=0.05)
    assert not model.correlated


@pytest.mark.parametrize(
    "curve",
    [lambda counts: 20 * counts ** (1 / 2.2), lambda counts: np.minimum(counts, 190)],
    ids=["gamma", "clipped"],
)
def test_curves_that_are_not_straight_are_followed(rng, curve):
    (model,) = estimate_noise(curve(rng.poisson(np.tile(np.linspace(5, 200, 512), (512, 1)))))
    assert model.gain is None
    for light in (15, 60, 120, 185):
        values = curve(rng.poisson(light, 100_000))
        assert model.sigma_at(values.mean()) == pytest.approx(values.std(), rel=0.07)


@pytest.mark.parametrize(
    "widths", [(0, 0.8), (0.8, 0), (0.9, 0.9)], ids=["rows", "columns", "both"]
)
def test_correlated_noise_is_found_and_removed(rng, phantom, widths):
    noisy = phantom.truth + smeared(rng, phantom.truth.shape, widths, 10)
    known = True if all(widths) else None  # A smear along one axis needs no word from the user.
    (model,) = estimate_noise(noisy, correlated=known)
    assert model.sigma_at(120) == pytest.approx(10, rel=0.07)
    assert ("along rows" in str(model), "along columns" in str(model)) == (
        widths[1] > 0,
        widths[0] > 0,
    )
    as_white = denoise(noisy, noise=10, preset="fast")
    result = denoise(noisy, correlated=known, preset="fast")
    assert psnr(result, phantom.truth) > psnr(as_white, phantom.truth) + 2


def test_differences_between_frames_tell_texture_from_noise(rng, phantom):
    # In one frame, this texture cannot be told from a colour camera's noise.
    still = phantom.truth[:200, :200] + smeared(rng, (200, 200), 0.8, 30)
    (model,) = estimate_noise(still + rng.normal(0, 4, (10, 200, 200)), axes="TYX")
    assert not model.correlated
    assert model.sigma_at(120) == pytest.approx(4, rel=0.05)


def test_repeated_frames_do_not_hide_the_noise(rng, phantom):
    frame = phantom.truth + smeared(rng, phantom.truth.shape, (0, 0.8), 10)
    (model,) = estimate_noise(np.stack([frame] * 6), axes="TYX")
    assert model.sigma_at(120) == pytest.approx(10, rel=0.07)


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_nearly_clean_texture_is_left_nearly_alone(name):
    clean = photograph(name)[:300, :300]
    noisy = with_noise(clean, 3, seed=0)
    with pytest.warns(NoiseWarning, match="nearly clean"):
        assert psnr(denoise(noisy), clean) > psnr(noisy, clean) - 0.2


def test_a_random_texture_alone_is_not_taken_for_noise(rng):
    clean = smeared(rng, (256, 256), 1.0, 40)
    noisy = with_noise(clean, 3, seed=1)
    (model,) = estimate_noise(noisy)
    assert not model.correlated
    assert model.sigma_at(0) == pytest.approx(3, rel=0.05)
    assert psnr(denoise(noisy), clean) > psnr(noisy, clean) - 1


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (np.arange(100.0).reshape(10, 10) % 7, "too small"),
        (np.ones((1, 500)), "too small"),
        (np.full((64, 64), 9), "constant"),
        (255 * (np.hypot(*np.indices((99, 99)) - 50) < 30), "mask"),
        (np.full((64, 64), np.nan), "constant"),
    ],
)
def test_what_cannot_be_measured_is_left_alone_with_the_reason(image, reason):
    with pytest.warns(NoiseWarning, match=reason):
        np.testing.assert_array_equal(denoise(image), image)


def test_padding_saturation_and_hot_pixels_do_not_move_the_estimate(rng, phantom):
    spoiled = np.pad(phantom.noisy, 150)
    spoiled[300:360, 300:360] = 4095
    spoiled[tuple(rng.integers(150, 662, (2, 500)))] = 60000
    levels = [106, 130, 170]
    (clean,), (model,) = estimate_noise(phantom.noisy), estimate_noise(spoiled)
    np.testing.assert_allclose(model.sigma_at(levels), clean.sigma_at(levels), rtol=0.04)


def test_planes_that_disagree_under_one_model_are_reported(rng):
    sigmas = np.tile([1, 5], 6)  # A smooth change would be followed, as in a bleached recording.
    stack = rng.standard_normal((12, 64, 64)) * sigmas[:, None, None]
    with pytest.warns(NoiseWarning, match="have different noise"):
        assert len(estimate_noise(stack)) == 1
    found = [model.sigma_at(0) for model in estimate_noise(stack, axes="CYX")]
    np.testing.assert_allclose(found, sigmas, rtol=0.08)


def test_the_sample_does_not_fall_in_step_with_alternating_frames(rng):
    stack = rng.normal(100, 5, (32, 256, 256))
    stack[1::2] = 0
    assert estimate_noise(stack, axes="TYX")[0].sigma_at(100) == pytest.approx(5, rel=0.03)
    assert estimate_noise(stack[::-1], axes="TYX")[0].sigma_at(100) == pytest.approx(5, rel=0.03)


def test_dense_fine_texture_on_a_quiet_background_is_not_taken_for_noise(rng):
    inside = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((300, 300)) - 150) < 140), 3)
    clean = 100 + inside * (200 + smeared(rng, inside.shape, 1.0, 30))
    noisy = with_noise(clean, 2, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseWarning)
        assert psnr(denoise(noisy), clean) > psnr(noisy, clean)
