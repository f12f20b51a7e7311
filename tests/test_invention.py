import numpy as np
import pytest

from benchmarks.hard_cases import specimen
from benchmarks.invention import BESIDE, false_marks, light_kept, ripples
from napari_wlpgsr import NoiseWarning, denoise


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("name", [name for name in BESIDE if "100" not in name])
def test_flat_ground_gets_no_ripples(name, preset):
    assert ripples(BESIDE[name], preset, draws=2) < 0.012


def test_a_mark_is_false_only_if_the_truth_lacks_it():
    truth = specimen("cells")
    marked = truth.copy()
    marked[50:52, 50:52] += 2
    assert (false_marks(marked, truth), false_marks(marked, marked)) == (1, 0)


@pytest.mark.parametrize(("emccd", "least"), [(False, 0.97), (True, 0.93)])
def test_regions_keep_their_light_at_half_a_photon(emccd, least):
    assert least < light_kept(0.5, "balanced", emccd=emccd) < 1.01


def test_a_sigma_that_is_far_too_low_is_told_once_with_both_levels(rng):
    noisy = rng.normal(100, 20, (3, 96, 96))
    with pytest.warns(NoiseWarning, match=r"sigma of 2, .* about (19|20|21)\b") as raised:
        denoise(noisy, axes="TYX", noise=2, preset="fast")
    assert len(raised) == 1
    denoise(noisy, axes="TYX", noise=20, strength=0.1, preset="fast")  # That is the user's choice.


def test_photons_too_sparse_to_denoise_are_told(rng):
    noisy = rng.poisson(0.002, (256, 256)).astype(np.uint8)
    with pytest.warns(NoiseWarning, match="Little was removed.*single photons"):
        denoise(noisy, preset="fast")
