import numpy as np
import pytest

from benchmarks import survey, survey_cases
from benchmarks.survey import Score
from benchmarks.survey_cases import draw, kind_of

SEEDS = [seed for seed in range(400) if kind_of(seed).specimen != "micrograph"]


def test_a_seed_always_draws_the_same_case():
    np.testing.assert_array_equal(draw(SEEDS[0]), draw(SEEDS[0]))
    assert draw(SEEDS[0]).noisy.sum() != draw(SEEDS[1]).noisy.sum()


@pytest.mark.parametrize(
    ("field", "name"),
    [
        *(("processing", name) for name in survey_cases.PROCESSING),
        *(("detector", name) for name in survey_cases.DETECTORS),
    ],
)
def test_the_truth_is_what_the_noisy_case_gives_on_average(field, name):
    kinds = {seed: kind_of(seed) for seed in SEEDS}
    seed = next(s for s, k in kinds.items() if getattr(k, field) == name and k.defect == "none")
    noisy, truth = draw(seed)
    error, signal = noisy - truth, truth - truth.mean()
    assert abs(error.mean()) < 0.1 * error.std()
    assert abs(np.mean(error * signal)) < 0.15 * error.std() * signal.std()


def test_doing_nothing_and_always_warning_both_show():
    scores = [Score(0, 0, -5, False), Score(1, -7, -9, True), Score(2, -2, -2, False)]
    cells = survey.summary([*scores, Score(3, 9, 1, False)])
    assert cells == ["4", "1 (25.0%)", "1 (25.0%)", "3 (75.0%)", "-3.50", "+0.00", "1 (25.0%)"]


def test_a_quick_part_of_the_survey():
    seeds = [seed for seed in SEEDS if kind_of(seed).planes == "one"][:100]
    _, gain, lead, warned = np.array([survey.score(seed, "fast") for seed in seeds], float).T
    unprocessed = [kind_of(seed).processing == "none" for seed in seeds]
    assert not np.any((gain < -1) & (warned == 0))
    assert gain.min() > -6
    assert np.mean(lead < -1) <= 0.14
    assert np.median(lead) > 1
    assert warned[unprocessed].mean() <= 0.15


def test_an_ordinary_case_beats_the_best_blur():
    ordinary = "cells", "one", False, "CMOS", "none", "none"
    seed = next(seed for seed in range(5000) if kind_of(seed)[:6] == ordinary)
    score = survey.score(seed)
    assert score.gain > score.lead > 0
    assert not score.warned


@pytest.mark.parametrize("planes", survey_cases.JOINT)
def test_ordinary_volumes_and_bands_beat_the_best_blur(planes):
    ordinary = "cells", planes, True, "CMOS", "none", "none"
    seeds = range(survey_cases.JOINT_SEEDS, survey_cases.JOINT_SEEDS + 5000)
    score = survey.score(next(seed for seed in seeds if kind_of(seed)[:6] == ordinary), "fast")
    assert score.gain > score.lead > 0
