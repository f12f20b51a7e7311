import dataclasses
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.data import photograph, with_noise
from benchmarks.hard_cases import fringes, specimen, traps
from benchmarks.patterns import gain
from napari_wlpgsr import NoiseModel, NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.multiscale import denoise_white
from napari_wlpgsr.methods.tuned.schedules import tuned_schedule
from napari_wlpgsr.noise.whitening import Tile
from napari_wlpgsr.restore.check import check_removed
from napari_wlpgsr.restore.texture import restore_texture

TRAPS = {name: images for name, *images in traps()}


@pytest.fixture
def half_textured():
    """Texture beside flat ground, with a sigma of 3."""
    clean = np.c_[photograph("gravel")[:128, :96], np.full((128, 96), 120)]
    return clean, with_noise(clean, 3, seed=0)


def test_specimen_that_a_wrong_model_would_remove_is_put_back(half_textured):
    clean, noisy = half_textured
    with pytest.warns(NoiseWarning, match="contains signal") as raised:
        result = denoise(np.stack([noisy] * 3), axes="TYX", noise=25, preset="fast")[0]
    assert [each.filename for each in raised] == [__file__]
    assert (result - clean)[:, :80].std() < 4.5  # The passes alone leave more than 8.
    assert (result - clean)[:, 144:].std() < 1


@pytest.mark.filterwarnings("ignore:.*bm3d")
def test_the_paper_s_algorithm_is_checked_but_left_as_published(half_textured):
    clean, noisy = half_textured
    with pytest.warns(NoiseWarning, match="contains signal.*does not correct this"):
        result = denoise(noisy, noise=25, preset="paper")
    assert (result - clean)[:, :80].std() > 8


def test_the_frames_of_long_groups_are_judged_together(rng):
    clean = ndimage.gaussian_filter(rng.normal(size=(40, 64, 64)), (0, 0.9, 0.9))
    clean = 100 + 10 * clean / clean.std()
    noisy = clean + rng.normal(size=clean.shape)
    model = dataclasses.replace(NoiseModel.gaussian(1.5), estimated=True)
    tile = Tile(noisy[None], [2], [model], np.full((1, 40), 400.0), 1.0)
    result = np.full_like(noisy, 100)
    told = check_removed(tile, [noisy], [result], lambda: None, pool_planes=True)
    assert [(each.channel, "contains signal" in each.message) for each in told] == [(2, True)]
    assert (result - clean).std() < 2  # Without the check, it is the specimen's 10.


@pytest.mark.filterwarnings("ignore:.*bm3d")
@pytest.mark.parametrize(
    "options", [{"preset": "fast"}, {"preset": "best"}, {"preset": "fast", "across": "T"}]
)
def test_speckle_that_a_correlated_model_would_erase_is_put_back(rng, options):
    fields = ndimage.gaussian_filter(rng.normal(size=(2, 12, 64, 64)), (0, 0, 1.5, 1.5))
    clean = 100 * np.sum((fields / fields.std()) ** 2, axis=0)
    noisy = clean + rng.normal(size=clean.shape)
    spectrum = np.exp(-np.square(np.indices((8, 8))).sum(axis=0) / 6) + 1e-4
    model = NoiseModel(levels=(0,), variances=(noisy.var(),), spectrum=spectrum)
    with pytest.warns(NoiseWarning, match="looks like specimen structure"):
        result = denoise(noisy, axes="TYX", noise=model, **options)
    assert (result - clean).std() < 1.1


def test_a_lazy_result_warns_when_it_is_computed(half_textured):
    lazy = denoise(da.from_array(half_textured[1], 64), noise=25, preset="fast")
    with pytest.warns(NoiseWarning, match="contains signal"):
        lazy.compute()


def test_a_high_strength_is_the_user_s_choice(half_textured):
    clean, noisy = half_textured
    assert (denoise(noisy, noise=3, strength=6, preset="fast") - clean)[:, :80].std() > 6


def test_fringes_that_a_wrong_model_would_remove_are_put_back(rng):
    light = 200 * fringes(specimen("flat"), 3, 0.4, depth=0.15).light
    noisy = rng.poisson(light)
    with pytest.warns(NoiseWarning, match="peaks in its spectrum"):
        result = denoise(noisy, noise=150, preset="fast", dtype="f4")
    assert gain(result, noisy, light) > 10


@pytest.mark.parametrize(
    "name",
    [
        "Labyrinth",
        "Jittering rows",
        "Fibres along rows",
        "Dense molecules",
        "Speckle",
        "Zone plate",
        "Sections of a texture",
    ],
)
def test_bright_detail_that_resembles_noise_comes_to_no_harm(name):
    truth, noisy = TRAPS[f"{name}, 5000 photons"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseWarning)
        assert (
            gain(denoise(noisy, axes="ZYX"[-noisy.ndim :], preset="fast", dtype="f4"), noisy, truth)
            > -0.05
        )


@pytest.mark.parametrize(("scene", "least", "most"), [("texture", 0.1, 1), ("spots", 0, 0)])
def test_only_dense_texture_is_averaged_with_a_wiener_filter(rng, scene, least, most):
    truth = 8 * specimen(scene, 256)
    noisy = (truth + rng.standard_normal(truth.shape)).astype(np.float32)
    (estimate,) = denoise_white(noisy[None], tuned_schedule("fast"), lambda _: None)
    assert least <= gain(restore_texture(noisy[None], estimate[None])[0], estimate, truth) <= most


@pytest.mark.parametrize("photons", [0.01, 0.03])
def test_no_photons_are_put_back_into_a_sparse_recording(rng, photons):
    noisy = rng.poisson(photons, (120, 64, 64))
    result = denoise(noisy, axes="TYX", across="T", preset="fast", dtype="f4")
    assert gain(result, noisy, np.full(noisy.shape, photons)) > 29
