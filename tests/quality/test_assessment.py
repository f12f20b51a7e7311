import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.data import pairs, read
from benchmarks.movies import blobs
from benchmarks.trust import assessment_of, pair_case, true_resolution
from napari_wlpgsr import Assessment, NoiseWarning, assess, denoise
from tests.naive import rms


def faint_grain(rng, frames=()):
    """Half a photon per pixel, with structure at the limit of what one frame can show."""
    field = ndimage.gaussian_filter(rng.normal(size=(160, 160)), 3)
    return rng.poisson(0.5 * np.exp(0.3 * field / field.std()), (*frames, 160, 160))


def test_the_figures_are_near_the_true_ones(phantom):
    (found,), result = assess(phantom.noisy), denoise(phantom.noisy)
    noise, error = (rms(image - phantom.truth) for image in (phantom.noisy, result))
    assert found.noise == pytest.approx(noise, rel=0.05)
    assert found.gain_db == pytest.approx(20 * np.log10(noise / error), abs=2.5)
    assert found.gain_db == pytest.approx(20 * np.log10(found.noise / found.error))
    assert found.resolution == pytest.approx(true_resolution(result, phantom.truth), rel=0.3)
    assert found.repeatability > 0.95
    assert found.warnings == ()


def test_less_light_supports_less_detail(rng, phantom):
    light = phantom.truth[:256, :256] / phantom.truth.max()
    bright, dim = (assess(rng.poisson(photons * light))[0] for photons in (500, 10))
    assert dim.resolution > 1.3 * bright.resolution
    assert dim.repeatability < bright.repeatability


def test_a_grating_is_detail_of_its_own_period(rng):
    grating = 100 + 5 * np.sin(2 * np.pi * np.arange(192) / 6) * np.ones((192, 1))
    assert assess(rng.normal(grating, 5))[0].resolution == pytest.approx(6, rel=0.15)


def test_an_empty_field_supports_nothing_and_a_plain_run_is_quiet(rng):
    empty = rng.poisson(0.5, (256, 256))
    (found,) = assess(empty)
    assert found.repeatability < 0.3
    assert found.resolution > 30
    assert "guesswork" in found.warnings[0]
    denoise(empty)


def test_guesswork_is_named_with_what_helps_and_across_does(rng):
    movie = faint_grain(rng, (24,))
    (found,) = assess(movie[0])
    assert found.repeatability < 0.7
    with pytest.warns(NoiseWarning, match=r"guesswork.*across.*bin pixels.*more light") as raised:
        denoise(movie[0])
    assert found.warnings == (str(raised[0].message),)
    assert assess(movie, axes="TYX", across="T")[0].warnings == ()
    denoise(movie, axes="TYX", across="T", preset="fast")


def test_the_warning_names_its_channel_and_judges_all_planes_together(rng):
    faint = faint_grain(rng)
    plain = rng.poisson(0.3 + 8 * blobs(rng.uniform(0, 160, (12, 2)), 4, 160).sum(axis=0))
    with pytest.warns(NoiseWarning, match="in channel 1 may be") as raised:
        denoise(np.stack([plain, faint]), axes="CYX")
    assert len(raised) == 1
    denoise(np.stack([plain, faint]), axes="ZYX")


@pytest.mark.parametrize("background", [0.3, 20])
def test_a_few_clear_spots_in_a_wide_field_are_no_guesswork(rng, background):
    spots = blobs(rng.uniform(20, 364, (4, 2)), 1.5, 384).sum(axis=0)
    image = rng.poisson(background + 6 * (background**0.5 + 0.75) * spots)
    assert assess(image)[0].warnings == ()
    denoise(image)


def test_each_channel_gets_its_own_with_its_own_doubts(rng, small):
    image = np.stack([rng.normal(small * 1.0, 60), np.zeros(small.shape), small])
    noisy, blank, usual = assess(image, axes="CYX", preset="fast")
    assert noisy.noise > 2 * usual.noise
    assert (blank.noise, blank.error, blank.gain_db, blank.repeatability) == (0, 0, 0, 1)
    assert blank.summary().startswith("No measurable noise")
    assert noisy.warnings == usual.warnings == ()


def test_a_noise_level_that_does_not_fit_is_named(rng, small):
    assert "Little was removed" in assess(small, noise=0.5)[0].warnings[0]


def test_padding_is_left_out(small):
    (own,), (padded,) = assess(small), assess(np.pad(small, ((0, 100), (60, 0))))
    for name in ("noise", "error", "resolution", "repeatability"):
        assert getattr(padded, name) == pytest.approx(getattr(own, name), rel=0.2)


@pytest.mark.parametrize("outside", [np.nan, 0])
def test_a_round_field_adds_no_detail(phantom, outside):
    image = phantom.noisy[:256, :256] * 1.0
    inside = np.hypot(*(np.indices(image.shape) - 128)) < 120
    (whole,), (masked,) = assess(image), assess(np.where(inside, image, outside))
    assert masked.resolution == pytest.approx(whole.resolution, rel=0.2)


def test_saturation_leaves_the_gain(phantom):
    image = phantom.noisy[:256, :256]
    clipped = np.minimum(image, np.quantile(image, 0.92).astype(image.dtype))
    assert assess(clipped)[0].gain_db > assess(image)[0].gain_db - 2.5


def test_an_output_type_that_loses_the_result_is_named(small):
    (floats,), (clipped,) = assess(small + 500), assess(small + 500, dtype="uint8")
    assert clipped.noise == pytest.approx(floats.noise)
    assert clipped.error > 300
    assert "clipping to uint8" in clipped.warnings[0]


def test_a_model_that_is_too_low_gives_no_gain_and_no_loss(small):
    assert assess(small, noise=0.5)[0].gain_db == 0


@pytest.mark.parametrize("across", [None, "T"])
def test_13_gigabytes_are_assessed_in_a_sample(across):
    made = []

    def chunk(block_id=None):
        made.append(block_id)
        return np.random.default_rng(block_id).normal(100, 5, (8, 128, 128)).astype(np.float32)

    chunks = da.core.normalize_chunks((8, 128, 128), (800, 2048, 2048))
    lazy = da.map_blocks(chunk, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    (found,) = assess(lazy, axes="TYX", noise=5, preset="fast", across=across)
    assert found.noise == pytest.approx(5)
    assert len(made) < 200


def test_a_lone_run_of_planes_is_taken_where_the_specimen_is(rng, phantom):
    light = np.full((256, 256), 100.0)
    light[:, :64] += phantom.truth[60:316, 60:124]
    movie = rng.normal(light, 10, (64, 256, 256))
    assert assess(movie, axes="TYX", across="T", noise=10, preset="fast")[0].repeatability > 0.9


def test_its_words():
    figures = {"noise": 12.0, "error": 3.46, "gain_db": 10.8, "repeatability": 0.97}
    found = Assessment(**figures, resolution=6.4, pixel_size=(0.1, "µm"), warnings=("Mind.",))
    assert str(found) == (
        "Noise 12, remaining error 3.46: SNR gain +10.8 dB, like an exposure 12 times as long; "
        "resolution 0.64 µm (6.4 pixels); repeatability 0.97\n  Mind."
    )
    assert found.brief() == "like an exposure 12 times as long, resolution 0.64 µm"
    assert "no detail is resolved" in Assessment(**figures, resolution=np.inf).summary()


@pytest.mark.parametrize("size", [0.1, (0, "µm"), ("µm", 0.1), (0.1, 0.1)])
def test_a_wrong_pixel_size_is_refused(small, size):
    with pytest.raises(ValueError, match="pixel_size must be"):
        assess(small, pixel_size=size)


def test_real_two_photon_frames_are_guesswork_until_they_are_used_together(data):
    movie = read(data / "series/twophoton_bruker_raw_a.tif")
    for frame in movie[:6]:
        assert "guesswork" in assess(frame)[0].warnings[-1]
        with pytest.warns(NoiseWarning, match="guesswork"):
            denoise(frame)
    assert assess(movie, axes="TYX", across="T")[0].warnings == ()


def test_a_real_dim_widefield_frame(data):
    number = [pair.row["name"] for pair in pairs()].index("017_1")
    miss, ratio, warned, _ = assessment_of(pair_case(number))
    assert abs(miss) < 2.5
    assert 0.7 < ratio < 1.3
    assert not warned
