"""The scores behind docs/downstream.md give known values on known cases."""

import numpy as np
import pytest

from benchmarks import downstream, movies
from benchmarks import downstream_scores as scores
from benchmarks.downstream_tasks import Measure, Specimen, Task


def test_a_spot_is_matched_once_and_only_nearby():
    true = np.array([[10, 10], [30, 30], [50, 50]])
    hit_duplicate_and_miss = np.array([[10, 11], [11, 10], [30, 33]])
    assert scores.spot_f1(true, true) == 1
    assert scores.spot_f1(hit_duplicate_and_miss, true) == pytest.approx(1 / 3)
    assert scores.spot_f1(true[:0], true) == 0


def test_a_clean_spot_is_found_and_located():
    centre = np.array([[15.3, 16.6]])
    image = 2 + 5 * movies.blobs(centre, 1.3, 32)[0]
    positions, heights = scores.local_maxima(image)
    assert positions[heights > 1].tolist() == [[15, 17]]
    assert scores.fit_position(image, centre[0], 1.3) == pytest.approx(centre[0], abs=1e-4)


def test_segmentation_drops_specks_and_fills_holes_if_asked():
    image = np.zeros((20, 20))
    image[:8, :8], image[4, 4], image[15, 15] = 1, 0, 1
    assert np.count_nonzero(scores.segment(image, 0.5, fill_holes=True)) == 64
    assert np.count_nonzero(scores.segment(image, 0.5, fill_holes=False)) == 63


def test_overlap_of_pixels_and_of_objects():
    true = np.array([[1, 1, 1, 0, 2, 2, 0, 3, 3]])
    one_match_and_a_merger = np.array([[5, 5, 0, 0, 7, 7, 7, 7, 7]])
    assert scores.iou(true, true) == scores.object_f1(true, true) == 1
    assert scores.iou(one_match_and_a_merger, true) == pytest.approx(6 / 8)
    assert scores.object_f1(one_match_and_a_merger, true) == pytest.approx(2 / 5)
    assert scores.object_f1(0 * true, true) == 0


def test_traces_of_half_the_height_correlate_but_lose_amplitude():
    onsets = np.arange(20) == np.array([[8], [12]])
    movie = onsets.cumsum(axis=1).T[:, None, [0, 0, 1]] * [1.0, 3.0, 4.0]
    true = scores.region_means(movie, np.array([[1, 1, 2]]))
    assert true[:, -1].tolist() == [2, 4]
    assert scores.trace_correlation(3 + true / 2, true) == pytest.approx(1)
    assert scores.trace_correlation(true * [[1], [-1]], true) == pytest.approx(0)
    assert scores.amplitude_kept(3 + true / 2, true, onsets) == pytest.approx(0.5)


def test_tuning_finds_the_best_filter_and_threshold():
    task = Task(
        lambda _: Specimen(np.ones((32, 32)), np.empty(0)),
        lambda image, _, thresholds: ((image.mean() - threshold,) for threshold in thresholds),
        (Measure("Error", 0, 1),),
        (0.5, 2.0, 4.0),
    )
    filters = {"same": np.asarray, "doubled": lambda image: 2 * image}
    assert downstream.tune(task, 16, filters) == ("doubled", 2.0)


def test_only_a_consistent_difference_loses():
    best = np.array([0.8, 0.9, 0.7, 0.8])
    erratic = best + np.array([0.05, -0.06, 0.04, -0.05])
    found = {"behind": best - 0.01, "best": best, "erratic": erratic}
    assert downstream.winners(found, 1) == ["best", "erratic"]
    assert not set(downstream.TUNING_SEEDS) & set(downstream.TEST_SEEDS)
