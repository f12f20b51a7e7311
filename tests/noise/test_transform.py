import numpy as np
import pytest
import skimage
from scipy import integrate, ndimage

from benchmarks.data import psnr, with_noise
from napari_wlpgsr import NoiseModel, denoise, estimate_noise
from napari_wlpgsr.noise.stabilising import VarianceStabiliser
from napari_wlpgsr.noise.transform import PlaneTransform
from napari_wlpgsr.preprocess.hot_pixels import find_hot_pixels
from napari_wlpgsr.preprocess.masks import fill_holes, find_mask
from napari_wlpgsr.restore.flux import restore_local_flux
from tests.naive import rms

CAMERA = NoiseModel.poisson_gaussian(2, 100, 3)
TABLE = NoiseModel(levels=(0, 50, 200), variances=(4, 100, 30), spectrum=((3, 1), (2, 0.5)))


def test_the_stabiliser_integrates_one_over_sigma_and_inverts():
    levels = np.linspace(-20, 260, 2801)
    stabiliser = VarianceStabiliser(TABLE, -20, -20, 260)
    stable = stabiliser.forward(levels)
    expected = integrate.cumulative_trapezoid(1 / TABLE.sigma_at(levels), levels, initial=0)
    np.testing.assert_allclose(stable, expected, atol=1e-3)
    np.testing.assert_allclose(stabiliser.sigma_at(levels), TABLE.sigma_at(levels), atol=1e-9)
    nothing = np.zeros((1, levels.size), np.float32)
    residual, variance = stabiliser.residual(levels[None], stable[None], nothing, nothing > 0)
    np.testing.assert_allclose(residual, 0, atol=1e-10)
    np.testing.assert_allclose(stabiliser.unit * variance[0] ** 0.5, TABLE.sigma_at(levels), 1e-6)


def test_whitened_noise_has_unit_variance_at_every_level(rng):
    light = np.repeat([5, 50, 5000], 200)[:, None] + np.zeros(200)
    white = PlaneTransform(
        100 + 2 * rng.poisson(light) + rng.normal(0, 3, light.shape), CAMERA
    ).white
    np.testing.assert_allclose(white.reshape(3, -1).std(axis=1), 1, atol=0.06)


@pytest.mark.parametrize("model", [CAMERA, TABLE, NoiseModel.gaussian(5)])
def test_doing_nothing_in_between_returns_the_input(small, model):
    channel = PlaneTransform(small * 1.0, model)
    result = restore_local_flux(channel, *channel.invert(channel.white))
    np.testing.assert_allclose(result[~channel.holes], small[~channel.holes], atol=1e-6)
    assert channel.holes.sum() < 5


@pytest.mark.parametrize("noise", [None, NoiseModel.poisson_gaussian(1)])
def test_photon_counts_come_back_unbiased(rng, noise):
    counts = rng.poisson(np.tile(np.repeat([0.5, 2, 1, 8], 64), (256, 1)))
    result = denoise(counts, noise=noise)
    before, after = (each.reshape(256, 4, 64)[..., 8:-8] for each in (counts, result))
    np.testing.assert_allclose(after.mean(axis=(0, 2)), before.mean(axis=(0, 2)), rtol=0.02)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.002)
    assert after[:, 0].std() < 0.2 * before[:, 0].std()


@pytest.mark.parametrize("light", [0.01, 0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2])
def test_the_zeros_of_photon_counting_are_data(rng, light):
    assert not find_mask(rng.poisson(light, (600, 600)) * 1.0).any()


@pytest.mark.parametrize("share", [0.02, 0.5, 0.98])
def test_holes_get_the_data_mirrored_at_the_nearest_pixel(rng, share):
    image = rng.normal(size=(40, 57))
    holes = ndimage.gaussian_filter(rng.normal(size=image.shape), 1.5)
    holes = holes < np.quantile(holes, share)
    nearest = ndimage.distance_transform_edt(holes, return_indices=True)[1]
    mirrored = np.clip(2 * nearest - np.indices(image.shape), 0, [[[39]], [[56]]])
    expected = image[tuple(np.where(holes[tuple(mirrored)], nearest, mirrored))]
    np.testing.assert_array_equal(fill_holes(image, holes), expected)


def test_a_pixel_is_hot_beyond_all_its_neighbours_but_one(rng):
    image, ring = rng.standard_cauchy((30, 41)), np.arange(9).reshape(3, 3) != 4
    low, high = (ndimage.rank_filter(image, k, footprint=ring, mode="mirror") for k in (1, 6))
    expected = (image > high + 7) | (image < low - 7)
    assert expected.sum() > 20
    np.testing.assert_array_equal(find_hot_pixels(image), expected)


def test_padding_beside_photon_counts_is_not(rng):
    found = find_mask(np.pad(rng.poisson(0.7, (200, 200)), ((0, 0), (40, 0))) * 1.0)
    assert found[:, :40].all()
    assert found[:, 42:].sum() == 0


@pytest.mark.parametrize("value", [0, 110, 4095, np.nan, np.inf])
@pytest.mark.parametrize("shape", ["border", "disc", "one row"])
def test_constant_regions_come_back_unchanged_and_spoil_no_neighbour(phantom, value, shape):
    noisy, truth = (each[:200, :200] for each in phantom)
    rows, columns = np.indices(noisy.shape)
    region = {
        "border": columns < 30,
        "disc": np.hypot(rows - 90, columns - 70) < 12,
        "one row": rows == 199,
    }[shape]
    result = denoise(np.where(region, value, noisy), preset="fast")
    np.testing.assert_array_equal(result[region], value)
    rim = skimage.morphology.dilation(region, np.ones((7, 7))) & ~region & (noisy != value)
    assert (
        rms((result - truth)[rim]) < 1.5 * rms((denoise(noisy, preset="fast") - truth)[rim]) + 0.3
    )


def test_hot_pixels_stay_and_do_not_spread(rng, small):
    hot = np.zeros(small.shape, bool)
    hot[::23, ::19] = True
    result = denoise(np.where(hot, 60000, small), defects="keep")
    assert (result[hot] == 60000).all()
    difference = (result - denoise(small))[~hot]
    assert rms(difference) < 0.5
    assert np.abs(difference).max() < 10


def test_colour_beats_channel_by_channel_and_alpha_passes_through(rng):
    clean = skimage.data.astronaut()[50:250, 120:320]
    noisy = with_noise(clean, 25, seed=0)
    joint = denoise(noisy)
    assert psnr(joint, clean) > psnr(denoise(noisy, axes="YXC"), clean) + 1
    alpha = rng.uniform(0, 255, (200, 200, 1))
    np.testing.assert_array_equal(
        denoise(np.dstack([noisy, alpha]), axes="YXA"), np.dstack([joint, alpha])
    )
    assert rms(denoise(np.dstack([noisy, alpha]))[..., 3:] - alpha) > 10


def test_grey_saved_as_rgb_is_denoised_like_grey(small):
    colour = np.dstack([small] * 3)
    assert estimate_noise(colour)[0].colour_correlation == pytest.approx((1, 1, 1))
    assert rms(denoise(colour) - denoise(small)[..., None]) < 0.3


def test_an_empty_colour_stays_empty(small):
    colour = np.dstack([small, small[::-1], 0 * small])
    result = denoise(colour, noise=[CAMERA, CAMERA, CAMERA])
    assert not result[..., 2].any()
    assert rms(result[..., 0] - small) > 3


@pytest.mark.parametrize("value", [300, 4095, 65535])
def test_one_percent_of_hot_pixels_poisons_nothing(rng, value):
    hot = rng.random((256, 256)) < 0.01
    result = denoise(
        np.where(hot, value, rng.poisson(20, hot.shape)), preset="fast", defects="keep"
    )
    assert np.mean(result[hot] > 0.95 * value) > 0.99
    assert rms(result[~hot] - 20) < 1


@pytest.mark.parametrize("flag", [65535, 2**32 - 1, 1e12, -3.4e38])
def test_a_cluster_of_flagged_pixels_spoils_no_others(small, flag):
    flagged = np.zeros(small.shape, bool)
    flagged[10:12, 10:12] = True
    result = denoise(np.where(flagged, float(flag), small))
    np.testing.assert_allclose(result[flagged], flag, rtol=0.01)
    assert rms((result - denoise(small))[~flagged]) < 0.7


def test_bright_beads_do_not_lift_a_dark_background(rng):
    beads = np.zeros((256, 256), bool)
    beads[32::64, 32::64] = True
    distance = ndimage.distance_transform_edt(~beads)
    counts = rng.poisson(0.05 + 1000 * np.exp(-0.5 * (distance / 1.2) ** 2))
    result = denoise(counts)
    assert result[distance > 12].mean() == pytest.approx(counts[distance > 12].mean(), rel=0.05)
    assert result[distance < 6].sum() == pytest.approx(counts[distance < 6].sum(), rel=0.01)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_what_is_removed_never_grows_with_the_signal(rng, preset):
    texture = ndimage.gaussian_filter(skimage.data.grass()[:128, :128] * 1000.0, 0.8)
    noisy = texture + rng.standard_normal(texture.shape)
    assert rms(denoise(noisy, noise=1, preset=preset) - noisy) < 1


def test_read_noise_below_the_darkest_light_is_not_stretched_into_specks(rng, phantom):
    light = (phantom.truth - phantom.truth.min()) / 100
    read_noise = rng.normal(0, 0.6, light.shape) * rng.lognormal(0, 0.3, light.shape)
    noisy = rng.poisson(light) + read_noise
    best_blur = max(psnr(ndimage.gaussian_filter(noisy, size), light) for size in (1.5, 2, 3))
    assert psnr(denoise(noisy), light) > best_blur


@pytest.mark.parametrize("light", [0.2, 0.5, 2, 20])
@pytest.mark.parametrize("multiplied", [False, True], ids=["counted", "EMCCD"])
def test_an_empty_field_comes_back_flat(rng, light, multiplied):
    noisy = rng.poisson(light, (300, 300))
    if multiplied:
        noisy = rng.gamma(noisy) + rng.normal(0, 0.2, noisy.shape)
    assert denoise(noisy).std() < 0.07 * noisy.std()
