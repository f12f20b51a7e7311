"""Whether the uncertainty and the assessment are right, on data with a known truth.

    python -m benchmarks.trust [calibration] [assessment] [guesswork] [pearson] [cost]
    python -m benchmarks.trust fit

`fit` prints the `Weights` of the standard error. It sees only the pairs' `tune` rows and the
survey's first seeds. The other sections use the survey's reporting seeds.
"""

import argparse
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special, stats

from napari_wlpgsr import NoiseWarning, assess, denoise, estimate_noise
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.contents import RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.reruns import Reruns
from napari_wlpgsr.pipeline.running import compute
from napari_wlpgsr.pipeline.standard_error import (
    WEIGHTS,
    Probe,
    Weights,
    error_variance,
    has_faults,
)
from napari_wlpgsr.pipeline.tiles import as_stack

from . import movies
from .data import DATA, Image, pairs, read
from .quality import heading, line
from .survey import REPORTED_SEEDS
from .survey_cases import draw, kind_of

_FRAMES_IN_TRUTH = {"fmd": 50, "w2s": 400}
_SEEDS = 1000
_FITTED_PIXELS, _PAIR_WEIGHT = 2000, 10.0
_pairs = cache(pairs)


class Case(NamedTuple):
    """An image, its truth, and the options that it is denoised with."""

    noisy: Image
    truth: Image
    options: dict[str, Any]
    truth_noise: float = 0.0
    """The variance of the truth's own noise, as a share of the image's."""

    def plan(self) -> Plan:
        """What a run would do."""
        options = Options(**self.options)
        layout = open_array(self.noisy, "STYX"[-self.noisy.ndim :], options.across)[1]
        return make_plan(self.noisy, layout, options)


def pair_case(number: int, **options: Any) -> Case:
    """A real pair. If the truth's frames are not known, its finest detail counts as its noise."""
    pair = _pairs()[number]
    own, truths = (np.var(np.diff(np.diff(a * 1.0, 2, 0), 2, 1)) for a in (pair.noisy, pair.truth))
    frames = _FRAMES_IN_TRUTH.get(pair.row["set"])
    return Case(pair.noisy, pair.truth, options, 1 / frames if frames else truths / own)


def survey_case(seed: int, **options: Any) -> Case:
    """A case of the survey."""
    return Case(*draw(seed), {"across": "T" if kind_of(seed).across else None, **options})


def movie_case(name: str) -> Case:
    """A simulated recording."""
    return Case(*movies.recorded(name, movies.micrograph), {"across": "T"})


def _unprocessed(first: int, count: int = _SEEDS) -> list[int]:
    return [seed for seed in range(first, first + count) if kind_of(seed).processing == "none"]


def _on_all(score: Callable[[Any], Any], make: Callable[[Any], Any], keys: Iterable[Any]) -> Any:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(_quietly, score, make), keys))


def _quietly(score: Callable[[Any], Any], make: Callable[[Any], Any], key: Any) -> Any:
    warnings.simplefilter("ignore", NoiseWarning)
    return score(make(key))


def _noise_variance(plan: Plan, result: Image) -> Image:
    by_sample = zip(plan.models, result.reshape(len(plan.models), -1), strict=True)
    return np.reshape([model.sigma_at(levels) ** 2 for model, levels in by_sample], result.shape)


def _own_error(squares: Image, truth_noise: Image) -> float:
    """The mean square error, less the truth's. That is a guess too, so a fifth always stays."""
    return max(squares.mean() - truth_noise.mean(), 0.2 * squares.mean())


def calibration_of(case: Case) -> tuple[float, float, float, float]:
    """The predicted RMS error's miss in dB, the coverage, and two rank correlations with the error.

    Those are the uncertainty's, and the noise level's.
    """
    plan = case.plan()
    made, _ = compute(case.noisy, plan, 1, None, contents=(RESULT, UNCERTAINTY))
    squares, predicted = (made[RESULT] - case.truth) ** 2, made[UNCERTAINTY].astype(float) ** 2
    noise = _noise_variance(plan, made[RESULT])
    miss = 10 * np.log10(
        max(predicted.mean(), 1e-30) / _own_error(squares, case.truth_noise * noise)
    )
    covered = np.mean(squares <= 4 * (predicted + case.truth_noise * noise))
    ranks = (
        stats.spearmanr(by.ravel(), squares.ravel())[0] if np.ptp(by) else 0.0
        for by in (predicted, noise)
    )
    return miss, covered, *ranks


def _calibration_row(title: str, scores: Any) -> None:
    miss, covered, ours, noise = np.array(scores).T
    shares = (f"{np.mean(which):.1%}" for which in (abs(miss) <= 3, covered >= 0.85, ours > noise))
    within, enough, better = shares
    misses = f"{np.median(abs(miss)):.2f}", f"{np.median(miss):+.2f}"
    ranks = f"{ours.mean():.3f}", f"{noise.mean():.3f}", better
    line(title, len(miss), within, *misses, enough, f"{np.median(covered):.1%}", *ranks)


def calibration() -> None:
    """The standard error against the real error."""
    heading(
        *("The standard error", "", "Images", "RMS within 3 dB", "Median miss, dB"),
        *("Median bias, dB", "85% of pixels covered", "Median coverage", "Rank correlation"),
        *("The noise level's", "Ranks better"),
    )
    rows, scores = (
        [pair.row for pair in _pairs()],
        _on_all(calibration_of, pair_case, range(len(_pairs()))),
    )
    _calibration_row("Real pairs", scores)
    for key, value in (("split", "test"), ("set", "fmd"), ("set", "w2s"), ("set", "hagen")):
        chosen = [score for score, row in zip(scores, rows, strict=True) if row[key] == value]
        _calibration_row(f"Real pairs: {value}", chosen)
    seeds = _unprocessed(REPORTED_SEEDS, 2 * _SEEDS)
    scores = _on_all(calibration_of, survey_case, seeds)
    _calibration_row("Survey, unprocessed", scores)
    together = [score for score, seed in zip(scores, seeds, strict=True) if kind_of(seed).across]
    _calibration_row("Survey, unprocessed: with `across`", together)
    processed = sorted(set(range(REPORTED_SEEDS, REPORTED_SEEDS + 400)) - set(seeds))
    _calibration_row("Survey, processed", _on_all(calibration_of, survey_case, processed))
    _calibration_row("Simulated recordings", _on_all(calibration_of, movie_case, movies.SCENES))
    single = [seed for seed in seeds if kind_of(seed).planes == "one"][:100]
    for options in ({"preset": "fast"}, {"preset": "best"}, {"strength": 0.7}, {"strength": 1.5}):
        scores = _on_all(calibration_of, partial(survey_case, **options), single)
        _calibration_row("Survey, single planes: {}={!r}".format(*options.popitem()), scores)
    scores = _on_all(calibration_of, partial(survey_case, preset="paper"), single[:30])
    _calibration_row("Survey, single planes: preset='paper'", scores)


def true_resolution(result: Image, truth: Image) -> float:
    """The period in pixels at which their Fourier ring correlation first falls under 1/2."""
    window = np.sqrt(np.outer(*map(np.hanning, truth.shape)))
    one, other = (fft.dctn((image - image.mean()) * window) for image in (result, truth))
    radii = np.hypot(*np.meshgrid(*(np.arange(n) / n for n in truth.shape), indexing="ij"))
    rings = (128 * radii).astype(int).ravel()
    shared, *powers = (
        ndimage.gaussian_filter1d(np.bincount(rings, p.ravel())[:128] * np.arange(128) ** 2, 1.5)
        for p in (one * other, one**2, other**2)
    )
    return 256 / (2 + np.argmax(np.r_[(shared / np.sqrt(np.prod(powers, axis=0)))[2:], 0] < 0.5))


def assessment_of(case: Case) -> tuple[float, ...]:
    """The gain's miss in dB, the resolution over the true one, the warning, and the seconds."""
    result = denoise(case.noisy)
    start, (found,) = time.process_time(), assess(case.noisy)
    seconds = time.process_time() - start
    truth_noise = case.truth_noise * estimate_noise(case.noisy)[0].sigma_at(result) ** 2
    before, after = (_own_error((a - case.truth) ** 2, truth_noise) for a in (case.noisy, result))
    ratio = found.resolution / true_resolution(result, case.truth)
    return (
        found.gain_db - 10 * np.log10(before / after),
        ratio,
        _is_guesswork(found.warnings),
        seconds,
    )


def _is_guesswork(messages: Iterable[object]) -> bool:
    return any("guesswork" in str(message) for message in messages)


def assessment() -> None:
    """The gain and the resolution against the truth."""
    heading(
        *("The assessment", "", "Images", "Gain within 2.5 dB", "Median miss, dB"),
        *("Resolution within 30%", "Median ratio", "Called guesswork", "Median CPU seconds"),
    )
    scores = np.array(_on_all(assessment_of, pair_case, range(len(_pairs()))))
    for name in ("w2s", "fmd", "hagen", "misc"):
        miss, ratio, warned, seconds = scores[[p.row["set"] == name for p in _pairs()]].T
        gain = f"{np.mean(abs(miss) <= 2.5):.0%}", f"{np.median(abs(miss)):.2f}"
        detail = f"{np.mean(abs(ratio - 1) <= 0.3):.0%}", f"{np.median(ratio):.2f}"
        line(name, len(miss), *gain, *detail, int(warned.sum()), f"{np.median(seconds):.1f}")


def guesswork_of(case: Case) -> tuple[float, float, bool, bool]:
    """The repeatability, the squared correlation with the truth, and who warns."""
    options = {"axes": "TYX"[-case.noisy.ndim :], **case.options}
    (found,) = assess(case.noisy, **options)
    with warnings.catch_warnings(record=True, action="always") as raised:
        result = denoise(case.noisy, workers=1, **options)
    true = max(np.corrcoef(result.ravel(), case.truth.ravel())[0, 1], 0) ** 2
    told = (each.message for each in raised)
    return found.repeatability, true, _is_guesswork(found.warnings), _is_guesswork(told)


def frame_case(name: str, number: int) -> Case:
    """A frame of a real movie, with the mean of all in place of a truth."""
    movie = read(DATA / "series" / f"{name}.tif")
    return Case(movie[number], movie.mean(axis=0), {})


def guesswork() -> None:
    """The repeatability, and the warning that follows from it."""
    heading(
        *("Guesswork", "", "Images", "Median repeatability"),
        *("Median squared correlation with the truth", "`assess` warns", "`denoise` warns"),
    )
    sets = {
        name: _on_all(guesswork_of, partial(frame_case, name), range(99))
        for name in ("twophoton_bruker_raw_a", "twophoton_bruker_raw_b")
    }
    sets["Real pairs"] = _on_all(guesswork_of, pair_case, range(len(_pairs())))
    kinds = ((seed, kind_of(seed)) for seed in _unprocessed(REPORTED_SEEDS, 2 * _SEEDS))
    seeds = [s for s, kind in kinds if kind.planes == "one" and kind.detector != "colour camera"]
    survey = np.array(_on_all(guesswork_of, survey_case, seeds))
    for low, high in itertools.pairwise((0, 0.5, 0.8, 1)):
        sets[f"Survey, {low} to {high}"] = survey[(low <= survey[:, 1]) & (survey[:, 1] < high)]
    for title, scores in sets.items():
        predicted, true, *warned = np.array(scores).T
        medians = (f"{np.median(values):.2f}" for values in (predicted, true))
        line(title, len(true), *medians, *(int(each.sum()) for each in warned))


def pearson() -> None:
    """How the correlation between a real image's channels changes."""
    heading("Pearson's coefficient", "Field and channels", "Raw", "Denoised", "Mean of 400 frames")
    for field in ("002", "034"):
        noisy, truth = (read(DATA / f"channels/w2s_{field}_{n}.tif") for n in ("noisy", "truth"))
        images = noisy, denoise(noisy, axes="CYX"), truth
        tables = [np.corrcoef(image.reshape(len(image), -1)) for image in images]
        for pair in itertools.combinations(range(len(noisy)), 2):
            line(f"W2S {field}, {pair}", *(f"{table[pair]:.2f}" for table in tables))


def _seconds(case: Case, contents: tuple[str, ...]) -> float:
    start = time.process_time()
    compute(case.noisy, case.plan(), 1, None, contents=contents)
    return time.process_time() - start


def cost() -> None:
    """CPU time with the uncertainty over that without. Each is the least of three runs."""
    heading("The cost", "", "Noise estimated", "Noise given")
    frames = [_pairs()[number].noisy for number in range(0, len(_pairs()), 9)]
    work = {
        f"Real pairs, {name}": (frames, {"preset": name}) for name in ("fast", "balanced", "best")
    }
    work["Real pairs, paper"] = [frame[:96, :96] for frame in frames[:3]], {"preset": "paper"}
    for name in ("twophoton_bruker_raw_a", "twophoton_neurofinder_600", "zstack_yeast_mito"):
        work[f"{name}, with `across`"] = [read(DATA / "series" / f"{name}.tif")], {"across": "T"}
    for title, (images, options) in work.items():
        estimated = [Case(image, image, options) for image in images]
        given = [c._replace(options={**options, "noise": c.plan().models}) for c in estimated]
        ratios = []
        for cases in (estimated, given):
            both, alone = (
                sum(min(_seconds(case, contents) for _ in range(3)) for case in cases)
                for contents in ((RESULT, UNCERTAINTY), (RESULT,))
            )
            ratios.append(f"{both / alone:.2f}")
        line(title, *ratios)


class Sampled(NamedTuple):
    """Some pixels of a case's first channel, in the probe's unit."""

    probe: Probe
    planes: int
    is_suspect: bool
    squares: Image
    truth_noise: Image
    error: float
    """The mean square of all its pixels."""


def sampled(case: Case) -> Sampled | None:
    """What the fit needs of a case: of one plane, unless planes are used together."""
    plan = case.plan()
    alone = [slice(0, 1) if a == "T" and not plan.together else None for a in plan.layout.axes]
    region = tuple(part or slice(0, n) for part, n in zip(alone, case.noisy.shape, strict=True))
    result = compute(case.noisy, plan, 1, None, region=region)[0][RESULT]
    squares = as_stack((result - case.truth[region]) ** 2, plan.layout, plan.together, float)
    reruns = Reruns(case.noisy[region], result.astype(float), region, plan, lambda _: None)
    for place, probe in reruns.probes():
        own, truth_noise = squares[place] / probe.unit**2, case.truth_noise * probe.variance
        at = np.random.default_rng(0).integers(0, own.size, _FITTED_PIXELS)
        some = Probe(*(value.ravel()[at] if np.ndim(value) else value for value in probe))
        is_suspect = has_faults(plan.models[place[0]])
        error = _own_error(own, truth_noise) * some.variance.mean() / probe.variance.mean()
        return Sampled(some, len(own), is_suspect, own.ravel()[at], truth_noise.ravel()[at], error)
    return None


def _loss(cases: list[Sampled], shares: Image, logarithms: Image) -> float:
    """Smooth counts of the images that miss a target, the likelihood, and the ranking."""
    weights = Weights(*np.exp(logarithms).tolist())
    predicted = np.array(
        [error_variance(c.probe, c.planes, 1, c.is_suspect, weights) for c in cases], float
    )
    *_, squares, truth_noise, error = zip(*cases, strict=True)
    miss = 10 * np.log10(predicted.mean(axis=1) / error)
    variance = predicted + truth_noise + 1e-7
    doubled = squares / (4 * variance)
    covered = np.mean(1 / (1 + np.minimum(doubled, 100) ** 4), axis=1)
    likelihood = np.mean(np.log(variance) + 7 * np.log1p(doubled), axis=1)  # Student's t.
    ranking = stats.pearsonr(np.log(variance), np.array(squares) ** 0.2, axis=1)[0]
    missed = 5 * special.expit(2 * (abs(miss) - 3)) + 14 * special.expit(60 * (0.85 - covered))
    return np.average(missed + np.hypot(miss, 0.5) / 4 + likelihood - 4 * ranking, weights=shares)


def fit() -> None:
    """Improve the weights from where they stand."""
    tuned = [number for number, pair in enumerate(_pairs()) if pair.row["split"] == "tune"]
    real = _on_all(sampled, pair_case, tuned)
    cases = real + list(filter(None, _on_all(sampled, survey_case, _unprocessed(0, 3 * _SEEDS))))
    shares = np.where(np.arange(len(cases)) < len(real), _PAIR_WEIGHT, 1)
    loss, start = partial(_loss, cases, shares), np.log(WEIGHTS)
    found = optimize.minimize(loss, start, method="L-BFGS-B", options={"eps": 3e-3, "ftol": 1e-5})
    print(f"The loss goes from {loss(start):.3f} to {found.fun:.3f} with")
    print(Weights(*(float(f"{weight:.2g}") for weight in np.exp(found.x))))


def main() -> None:
    """Run the command."""
    sections = {
        section.__name__: section for section in (calibration, assessment, guesswork, pearson, cost)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help="by default, all but fit")
    warnings.simplefilter("ignore", NoiseWarning)
    for name in parser.parse_args().sections or sections:
        (sections | {"fit": fit})[name]()


if __name__ == "__main__":
    main()
