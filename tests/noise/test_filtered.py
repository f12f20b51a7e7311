import imagecodecs
import numpy as np
import pytest
from scipy import fft, ndimage

from benchmarks.hard_cases import specimen
from benchmarks.patterns import gain, gain_over_blur
from napari_wlpgsr import NoiseWarning, denoise, estimate_noise
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.noise.filter_shape import filter_under, rings_of
from napari_wlpgsr.preprocess.jpeg import is_jpeg

FREQUENCY = rings_of(192) / 384
TRANSFER = np.exp(-2 * (np.pi * 1.3 * FREQUENCY) ** 2)
FILTERS = {
    "smoothed": TRANSFER,
    "cut off": FREQUENCY < 0.25,
    "deconvolved": TRANSFER / (TRANSFER**2 + 0.02),
}


def through(name, *images):
    return (fft.idctn(fft.dctn(image * 1.0) * FILTERS[name]) for image in images)


@pytest.fixture
def cells(rng):
    light = 60 * specimen("cells")
    return light, rng.poisson(light)


def test_the_noise_is_the_tangent_under_a_specimen():
    def noise(side):
        return np.prod(1 - 0.8 * np.sin(np.pi / 2 * np.indices((side, side)) / side) ** 2, axis=0)

    power = noise(16) * (1 + 1000 * np.exp(-(rings_of(16) ** 2) / 4))
    found, first = filter_under(power, rings_of(16) > 0, 0.02, 32)
    assert 5 <= first <= 7
    np.testing.assert_allclose(found, noise(32), rtol=0.35)


@pytest.mark.parametrize("name", FILTERS)
def test_filtered_noise_is_removed_and_the_assumption_is_told(cells, name):
    truth, noisy = through(name, *cells)
    with pytest.warns(NoiseWarning, match="treated as spatially correlated noise.*True.*False"):
        result = denoise(noisy, preset="fast")
    assert gain_over_blur(result, noisy, truth) > 1
    np.testing.assert_array_equal(denoise(noisy, correlated=True, preset="fast"), result)
    (model,) = estimate_noise(noisy, correlated=True)
    sigma = np.sqrt(np.mean(model.sigma_at(truth) ** 2))
    assert 0.55 < sigma / (noisy - truth).std() < 1.1  # Under the specimen, it errs low.


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_uncorrelated_removes_only_white_noise(cells):
    truth, noisy = through("smoothed", *cells)
    assert not estimate_noise(noisy, correlated=False)[0].correlated
    for noise in (None, estimate_noise(noisy)):
        removed = noisy - denoise(noisy, noise=noise, correlated=False, preset="fast")
        assert removed.std() < 0.05 * (noisy - truth).std()


def test_correlated_is_true_false_or_none(cells):
    with pytest.raises(InputError, match="correlated must be"):
        denoise(cells[1], correlated="yes")


def test_an_even_grain_is_removed_only_on_the_user_s_word(rng):
    (grain,) = through("cut off", rng.normal(100, 10, (192, 192)))
    with pytest.warns(NoiseWarning, match="a uniform, fine texture.*correlated=True"):
        assert denoise(grain, preset="fast").std() > 0.97 * grain.std()
    assert denoise(grain, correlated=True, preset="fast").std() < 0.2 * grain.std()


def test_a_still_stack_shows_its_filtered_noise_without_a_warning(rng):
    light = 60 * specimen("cells")
    truth, *frames = through("cut off", light, *rng.poisson(light, (6, 192, 192)))
    assert gain(denoise(np.array(frames), axes="TYX", preset="fast"), frames, truth) > 5


@pytest.mark.parametrize("across", [None, "T"])
@pytest.mark.parametrize("still", [0, 400])
def test_blinking_that_is_new_in_each_frame_is_no_noise(rng, across, still):
    lit = ndimage.gaussian_filter(1.0 * (rng.random((8, 96, 96)) < 0.03), (0, 1.2, 1.2))
    truth = 10 + 2500 * lit + still * specimen("cells", 96)
    noisy = rng.poisson(truth)
    assert gain(denoise(noisy, axes="TYX", across=across, preset="fast"), noisy, truth) > 1


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
@pytest.mark.parametrize("count", [20, 80, 300])
def test_deconvolved_spots_keep_their_height(rng, count):
    points = np.zeros((192, 192))
    points.flat[rng.choice(points.size, count, replace=False)] = 3000
    light = ndimage.gaussian_filter(10 + points, 1.3)
    truth, noisy = through("deconvolved", light, rng.poisson(light))
    result = denoise(noisy, preset="fast")
    assert result[points > 0].mean() == pytest.approx(truth[points > 0].mean(), rel=0.05)
    assert gain(result, noisy, truth) > (-2 if count == 300 else 0)


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_spots_behind_an_optical_cut_off_keep_their_height(rng):
    reach = (FREQUENCY / 0.2).clip(max=1)
    optics = 2 / np.pi * (np.arccos(reach) - reach * np.sqrt(1 - reach**2))
    points = 3000.0 * (rng.random((192, 192)) < 0.0015)
    light = fft.idctn(fft.dctn(10 + points) * optics).clip(0)
    truth, noisy = (
        fft.idctn(fft.dctn(1.0 * each) * optics / (optics**2 + 0.003))
        for each in (light, rng.poisson(light))
    )
    result = denoise(noisy, preset="fast")
    assert result[points > 0].mean() > 0.9 * truth[points > 0].mean()


@pytest.mark.parametrize("start", [(0, 0), (3, 6)])
def test_jpeg_is_recognised_wherever_its_grid_starts(rng, start):
    image = rng.normal(150 * specimen("cells"), 4).clip(0, 255).astype(np.uint8)
    compressed = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(image, level=80))
    assert is_jpeg(1.0 * compressed[start[0] :, start[1] :])
    assert not is_jpeg(1.0 * image[start[0] :, start[1] :])


def test_noise_is_followed_once_the_background_is_subtracted(cells):
    truth, noisy = (each - ndimage.gaussian_filter(each * 1.0, 6) for each in cells)
    blurs = (ndimage.gaussian_filter(noisy, sigma) for sigma in (1, 1.4, 2, 2.8))
    result = denoise(noisy, preset="fast")
    assert min(gain(result, blur, truth) for blur in blurs) > 1
