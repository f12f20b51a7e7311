import imagecodecs
import numpy as np
import pytest
from scipy import ndimage, signal

from benchmarks.hard_cases import interpolations, specimen
from benchmarks.patterns import gain_over_blur
from napari_wlpgsr import NoiseWarning, denoise, estimate_noise, load_noise, save_noise
from napari_wlpgsr.preprocess.repeats import distinct_lines

RESAMPLED = dict(interpolations())


@pytest.fixture
def small(rng):
    light = 40 * specimen("cells", 112)
    return light, 1.0 * rng.poisson(light)


@pytest.mark.parametrize(
    "name",
    [
        "Nearest, enlarged by 1.5",
        "Nearest, enlarged by 4.4",
        "Linear, enlarged by 1.25",
        "Linear, enlarged by 2",
        "Linear, enlarged by (1, 3)",
        "Cubic, enlarged by 3",
        "Cubic, enlarged by 3 and rotated",
    ],
)
def test_an_interpolated_image_beats_the_best_blur(small, name):
    truth, noisy = map(RESAMPLED[name], small)
    assert gain_over_blur(denoise(noisy, preset="fast"), noisy, truth) > 2


@pytest.mark.parametrize(("order", "factors"), [(1, (1.5, 1.5)), (1, (3, 1)), (3, (2, 4.4))])
def test_the_model_tells_the_enlargement_and_the_noise_of_a_pixel(small, tmp_path, order, factors):
    truth, noisy = (ndimage.zoom(each, factors, order=order) for each in small)
    (model,) = estimate_noise(noisy)
    np.testing.assert_allclose(model.enlargement, factors, rtol=0.03)
    assert np.sqrt(np.mean(model.sigma_at(truth) ** 2)) == pytest.approx(
        (noisy - truth).std(), rel=0.08
    )
    assert f"{max(factors):g}-fold upsampling" in model.summary()
    save_noise(model, tmp_path / "noise.json")
    assert load_noise(tmp_path / "noise.json") == [model]


def test_a_rotated_image_beats_the_best_blur(small):
    truth, noisy = map(RESAMPLED["Linear, rotated"], small)
    assert gain_over_blur(denoise(noisy, correlated=True, preset="fast"), noisy, truth) > 2


def test_fourier_interpolation_is_a_filter(small):
    truth, noisy = (signal.resample(signal.resample(each, 280), 280, axis=1) for each in small)
    with pytest.warns(NoiseWarning, match="seems to be filtered"):
        assert gain_over_blur(denoise(noisy, preset="fast"), noisy, truth) > 1.5


def test_repeated_pixels_give_the_small_image_s_result(small):
    noisy = small[1]
    large = denoise(np.kron(noisy, np.ones((2, 2))), preset="fast")
    np.testing.assert_array_equal(large, np.kron(denoise(noisy, preset="fast"), np.ones((2, 2))))


def test_padding_and_empty_rows_are_no_enlargement(rng, small):
    assert distinct_lines(np.pad(small[1], 30), -2) is None
    assert distinct_lines(1.0 * rng.poisson(0.01, (300, 60)), -2) is None


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
@pytest.mark.parametrize("quality", [30, 50, 75])
@pytest.mark.parametrize("scene", ["cells", "texture", "spots"])
def test_jpeg_blocks_are_no_enlargement(rng, scene, quality):
    image = rng.normal(150 * specimen(scene, 256), 4).clip(0, 255).astype(np.uint8)
    image = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(image, level=quality))
    assert estimate_noise(image)[0].enlargement is None


@pytest.mark.filterwarnings("ignore:.*bm3d")
@pytest.mark.parametrize("options", [{"preset": "paper"}, {"preset": "fast", "across": "T"}])
def test_every_method_denoises_repeated_pixels_as_their_original(rng, options):
    frames = rng.poisson(40 * specimen("cells", 48), (12 if "across" in options else 1, 48, 48))
    options = {"axes": "TYX", "noise": 5, "dtype": "f4", **options}
    result = denoise(frames.repeat(2, 1).repeat(3, 2), **options)
    np.testing.assert_allclose(result, denoise(frames, **options).repeat(2, 1).repeat(3, 2))
