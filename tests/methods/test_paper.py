import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import structural_similarity

from benchmarks.data import photograph, psnr, with_noise
from napari_wlpgsr import PaperSettings, denoise
from napari_wlpgsr.methods.paper.loop import iterates
from napari_wlpgsr.methods.paper.settings import paper_row
from tests import naive

CLEAN = photograph("camera")[120:184, 220:284]


def blur(image):
    return ndimage.gaussian_filter(image, 1.0)


def naive_algorithm_2(noisy, sigma, rho, aps):
    """In grey levels from 0 to 255, as the paper states it. Returns the iterations that matched."""
    p, c, feedback, delta, patch = 0.85, 0.3, 0.2, 0.8, (1, 4, 4)
    starts = [*range(0, len(noisy) - 4, 4), len(noisy) - 4]

    def match(guide):
        references = [(0, y, x) for y in starts for x in starts]
        ranked = (naive.ranked_candidates(guide[None], r, patch, (0, 5, 5)) for r in references)
        return [
            [r, *(each[2] for each in found[:19])]
            for r, found in zip(references, ranked, strict=True)
        ]

    theta, estimate, similarities, matched = blur(noisy), noisy, [], []
    for t in range(6):
        target = estimate + feedback * (noisy - estimate)
        pair = target - theta.min(), theta - theta.min()
        similarities.append(
            structural_similarity(
                *pair, data_range=255, gaussian_weights=True, use_sample_covariance=False
            )
        )
        if t == 0 or not aps or similarities[-1] - similarities[-2] < rho:
            groups = match(theta if t == 0 and aps else target)
            matched.append(t)
        sigma_t = delta * np.sqrt(abs(sigma**2 - np.mean((target - noisy) ** 2))) if t else sigma
        # With sigma = 1 this works in grey levels: w = c * 2 sqrt(2) * sigma_t^2 / sigma_i.
        shrinkage = (1.0, p, c * sigma_t**2, sigma_t**2, 0.0, 2)
        estimate = naive.estimate_groups(target[None], groups, patch, shrinkage)[0]
    return estimate, matched


@pytest.mark.parametrize("aps", [True, False])
def test_the_loop_is_algorithm_2(aps):
    noisy = with_noise(CLEAN[:26, :26], 25, seed=0)
    expected, matched = naive_algorithm_2(noisy, 25, rho=0.02, aps=aps)
    assert 1 < len(matched) < 6 if aps else len(matched) == 6
    settings = PaperSettings(
        patch_size=4, group_size=20, search_radius=5, iterations=6, rho=0.02, aps=aps
    )
    *_, (result,) = iterates((noisy / 25).astype(np.float32)[None], 25, settings, blur)
    assert naive.rms(25 * result - expected) < 0.1


@pytest.mark.parametrize(
    ("sigma", "row"),
    [
        (20, (1, 0.3, 0.1, 0.5, 2e-4, 6, 60)),
        (20.1, (0.85, 0.3, 0.2, 0.8, 2e-4, 7, 60)),
        (40, (0.8, 1.2, 0.1, 0.4, 6e-4, 7, 60)),
        (50 + 1e-9, (0.75, 1.6, 0.1, 0.4, 2e-4, 7, 60)),
        (75, (0.1, 1.5, 0.2, 1, 3e-3, 8, 80)),
    ],
)
def test_the_parameter_table(sigma, row):
    assert paper_row(PaperSettings(), sigma)[:7] == row
    assert paper_row(PaperSettings(feedback=0), sigma)[:7] == (*row[:2], 0, *row[3:])


@pytest.mark.parametrize(
    "bad",
    [
        {"p": 0},
        {"p": 1.1},
        {"c": np.nan},
        {"patch_size": 6.5},
        {"iterations": 0},
        {"search_radius": None},
        {"prefilter": "nlm"},
        {"aps": "no"},
        {"data_range": -1},
    ],
)
def test_settings_out_of_range_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        PaperSettings(**bad)


def test_data_range_maps_other_units_to_the_papers_scale():
    noisy = with_noise(CLEAN, 30, seed=0)
    usual = denoise(noisy, noise=30, preset=PaperSettings(data_range=255, prefilter="gsr"))
    scaled = denoise(noisy * 16, noise=480, preset=PaperSettings(data_range=4080, prefilter="GSR"))
    wrong = denoise(noisy * 16, noise=480, preset=PaperSettings(data_range=65535, prefilter="gsr"))
    assert psnr(usual, CLEAN) > psnr(noisy, CLEAN) + 6.5
    assert naive.rms(scaled / 16 - usual) < 0.1 < 1 < naive.rms(wrong / 16 - usual)


def test_without_bm3d_it_warns_and_prefilters_with_fast(monkeypatch):
    noisy = with_noise(CLEAN, 20, seed=0)
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.warns(UserWarning, match="'bm3d' extra"):
        result = denoise(noisy, noise=20, preset="paper")
    np.testing.assert_array_equal(
        result, denoise(noisy, noise=20, preset=PaperSettings(prefilter="gsr"))
    )
    with pytest.raises(ImportError, match="'bm3d' extra"):
        denoise(noisy, noise=20, preset=PaperSettings(prefilter="bm3d"))


def test_bm3d_is_used_from_several_threads_and_on_tiny_images():
    pytest.importorskip("bm3d")
    noisy = with_noise(CLEAN, 20, seed=0)
    with ThreadPoolExecutor(3) as pool:
        images = [noisy, noisy, noisy[:8, :8], noisy[:1, :5]]
        first, second, *tiny = pool.map(
            lambda image: denoise(image, noise=20, preset="paper"), images
        )
    np.testing.assert_array_equal(first, second)
    assert psnr(first, CLEAN) > psnr(noisy, CLEAN) + 5.5
    assert not np.array_equal(
        first, denoise(noisy, noise=20, preset=PaperSettings(prefilter="gsr"))
    )
    assert all(np.isfinite(each).all() for each in tiny)
