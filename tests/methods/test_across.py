import itertools

import numpy as np
import pytest
from scipy import fft, ndimage

from benchmarks import phantoms
from benchmarks.data import psnr
from napari_wlpgsr import NoiseModel, PaperSettings, denoise
from napari_wlpgsr.methods.tuned.scales import steadiness
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.pipeline.recording import passes

QUICK = {"preset": "fast", "noise": 1}


def solid(rng, shape=(10, 64, 64), depth=2.0):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), (depth, 2, 2))
    truth = np.tanh(2 * field / field.std())
    return truth + rng.standard_normal(shape), truth


@pytest.mark.parametrize("preset", TUNED)
def test_neighbours_help_where_they_agree_and_do_no_harm_elsewhere(rng, preset):
    for depth, least in [(2.0, 1.0), (0.0, -0.05)]:
        noisy, truth = solid(rng, depth=depth)
        alone, together = (
            psnr(denoise(noisy, noise=1, preset=preset, across=across), truth)
            for across in (None, "z")
        )
        assert together - alone > least


def test_the_paper_preset_searches_neighbouring_planes(rng):
    noisy, truth = solid(rng, (4, 32, 32), depth=4)
    options = {"noise": 1, "preset": PaperSettings(prefilter="gsr", iterations=4, search_radius=4)}
    assert psnr(denoise(noisy, across="T", **options), truth) > psnr(
        denoise(noisy, **options), truth
    )


def test_steadiness_tells_unrelated_planes_from_alike_ones(rng):
    def measured(depth):
        return steadiness(fft.dctn(solid(rng, depth=depth)[0], axes=(1, 2), norm="ortho"))

    assert measured(0.0) < 0.25
    assert measured(2.0) == 1


@pytest.mark.parametrize("preset", TUNED)
@pytest.mark.parametrize("lone", [False, True])
def test_a_flash_stays_in_its_frame(preset, lone):
    kept, leaked = phantoms.flash_kept(preset, lone=lone)
    assert kept > 0.8
    assert leaked < 0.1


@pytest.mark.parametrize("order", list(itertools.permutations("ZCYX"))[::5], ids="".join)
def test_the_order_of_axes_does_not_matter(rng, order):
    stack = np.stack([solid(rng, (5, 24, 30))[0] for _ in range(2)], axis=1)
    moves = ["ZCYX".index(axis) for axis in order]
    result = denoise(stack.transpose(moves), axes="".join(order), across="Z", **QUICK)
    expected = denoise(stack, axes="ZCYX", across="Z", **QUICK)
    np.testing.assert_array_equal(result, expected.transpose(moves))
    np.testing.assert_array_equal(expected[:, 1], denoise(stack[:, 1], across="Z", **QUICK))


def test_colour_movies_keep_their_alpha(rng):
    noisy, truth = solid(rng, (6, 40, 40))
    movie = truth[..., None] + rng.standard_normal((*truth.shape, 4))
    alone, together = (denoise(movie, axes="TYXA", across=a, **QUICK) for a in (None, "T"))
    np.testing.assert_array_equal(together[..., 3], movie[..., 3])
    assert psnr(together[..., 0], truth) > psnr(alone[..., 0], truth) + 0.5 > psnr(noisy, truth)


def test_each_frame_keeps_its_own_brightness_and_a_dropped_one_stays_blank(rng):
    light = (8 + 5 * solid(rng, (9, 96, 96))[1]) * np.array([1, 1, 3, 1, 1, 0, 1, 0.5, 1])[
        :, None, None
    ]
    movie = rng.poisson(light).astype(np.float32)
    movie[1, 5, 5] = np.nan
    result = denoise(movie, across="T", noise=NoiseModel.poisson_gaussian(1), preset="fast")
    np.testing.assert_array_equal(np.isnan(result), np.isnan(movie))
    np.testing.assert_allclose(*(np.nanmean(each, (1, 2)) for each in (result, movie)), rtol=0.005)
    assert not result[5].any()


def test_slabs_leave_no_seam(monkeypatch, rng):
    noisy, truth = solid(rng, (24, 64, 64))
    whole = denoise(noisy, across="T", **QUICK)
    monkeypatch.setattr(passes, "PASS_TILING", passes.PASS_TILING._replace(planes=(12, 12)))
    cut = denoise(noisy, across="T", **QUICK)
    assert not np.array_equal(cut, whole)
    assert psnr(cut[11:13], truth[11:13]) > psnr(whole[11:13], truth[11:13]) - 0.2


@pytest.mark.parametrize(
    ("shape", "axes", "across", "message"),
    [
        ((9, 9), None, "Z", r"needs a Z axis, but the axes are 'YX' for shape \(9, 9\)"),
        ((3, 9, 9), "TYX", "Z", "needs a Z axis"),
        ((3, 3, 9, 9), None, "T", "Name that axis"),
        ((3, 9, 9), "TZX", "Z", "is an axis of the image plane"),
        ((3, 9, 9), "CYX", "Y", "None, 'Z' or 'T', 'TZ' for both"),
        ((3, 9, 9), "ZYX", "TZ", "needs a T axis"),
        ((3, 9, 9), "CYX", "L", "needs an L axis"),
        ((4, 9, 9, 3), "CYXS", "C", "colours of an RGB image"),
    ],
)
def test_an_axis_that_is_not_there_is_an_error(shape, axes, across, message):
    with pytest.raises(ValueError, match=message):
        denoise(np.zeros(shape), axes=axes, across=across)
