"""Does denoising help the analysis that follows? Raw, blurred and denoised data, side by side.

    python -m benchmarks.downstream --picture docs/images/downstream.png

The blur's width and each method's threshold are tuned on some seeds, and scored on others.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, stats

from napari_wlpgsr import NoiseWarning, denoise

from .data import Image
from .downstream_tasks import TASKS, Measure, Task
from .movies import photons
from .quality import heading, line

LEVELS = (1, 4, 16)
"""Photons in a pixel of the background."""
TUNING_SEEDS, TEST_SEEDS = range(4), range(100, 110)
COLOURS = {"Raw": "#777777", "Blur": "#e69f00", "Denoised": "#0072b2"}

_BLURS = (0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4)
_MOVIE_BLURS = tuple(itertools.product((0.3, 0.5, 0.7, 1, 1.4, 2, 3), (0, 1, 1.5, 2, 3, 4, 6)))

Filter = Callable[[Image], Image]


class Row(NamedTuple):
    """One measure at one photon level: each method's score for each test seed."""

    measure: Measure
    level: int
    scores: dict[str, Image]
    blur: str


def exposure(task: Task, level: int, seed: int) -> Image:
    """What the camera records. Every method gets the same noise."""
    return photons(level * task.specimen(seed).light, np.random.default_rng((seed, level)))


def candidates(*, movie: bool) -> dict[str, dict[str, Filter]]:
    """For each method, the filters that tuning may choose from, by name."""
    if movie:
        sigmas = {f"{space}, {time} frames": (time, space, space) for time, space in _MOVIE_BLURS}
    else:
        sigmas = {str(space): (space, space) for space in _BLURS}
    options = {"axes": "TYX", "across": "T"} if movie else {}
    return {
        "Raw": {"": np.asarray},
        "Blur": {name: partial(ndimage.gaussian_filter, sigma=s) for name, s in sigmas.items()},
        "Denoised": {"": partial(denoise, workers=1, **options)},
    }


def score(task: Task, level: int, apply: Filter, seeds: range) -> Image:
    """Scores by seed, threshold and measure."""
    images = {seed: apply(exposure(task, level, seed)) / level for seed in seeds}
    return np.array(
        [list(task.analyse(images[seed], task.specimen(seed), task.thresholds)) for seed in seeds]
    )


def tune(task: Task, level: int, filters: dict[str, Filter]) -> tuple[str, float]:
    """The filter and threshold that bring the first measure closest to its ideal."""
    settings = list(itertools.product(filters, task.thresholds))
    if len(settings) == 1:
        return settings[0]
    first = np.array([score(task, level, f, TUNING_SEEDS)[..., 0] for f in filters.values()])
    return settings[np.abs(first - task.measures[0].ideal).mean(axis=1).argmin()]


def run(task: Task) -> Iterator[Row]:
    """Tune each method at each level, then score it on specimens that tuning never saw."""
    methods = candidates(movie=task.specimen(0).light.ndim == 3)
    found, chosen = {}, {}
    for level, (method, filters) in itertools.product(LEVELS, methods.items()):
        chosen[level, method], threshold = tune(task, level, filters)
        tuned = task._replace(thresholds=(threshold,))
        found[level, method] = score(tuned, level, filters[chosen[level, method]], TEST_SEEDS)[:, 0]
    for (column, measure), level in itertools.product(enumerate(task.measures), LEVELS):
        scores = {method: found[level, method][:, column] for method in methods}
        yield Row(measure, level, scores, chosen[level, "Blur"])


def winners(scores: dict[str, Image], ideal: float) -> list[str]:
    """The method closest to the ideal, and those that a paired t-test at 5% cannot tell from it."""
    errors = {method: np.abs(values - ideal) for method, values in scores.items()}
    least = min(errors.values(), key=np.mean)
    critical = stats.t.ppf(0.975, len(least) - 1)
    return [
        method
        for method, error in errors.items()
        if np.mean(error - least) <= critical * stats.sem(error - least)
    ]


def print_row(row: Row) -> None:
    """Mean and standard deviation over the seeds, with the winners in bold."""
    best, decimals, cells = winners(row.scores, row.measure.ideal), row.measure.decimals, []
    for method, values in row.scores.items():
        cell = f"{values.mean():z.{decimals}f} ± {values.std(ddof=1):.{decimals}f}"
        cells.append(f"**{cell}**" if method in best else cell)
    line(row.measure.name if row.level == LEVELS[0] else "", row.level, *cells, row.blur)


def draw(rows: list[Row], path: Path) -> None:
    """A panel for each measure, with a dot for each seed."""
    figure = Figure(figsize=(10, 8), dpi=100, layout="constrained")
    by_measure = itertools.groupby(rows, lambda row: row.measure)
    for axes, (measure, group) in zip(figure.subplots(3, 3).flat, by_measure, strict=True):
        levels = list(group)
        for shift, (method, colour) in enumerate(COLOURS.items(), -1):
            values = np.array([row.scores[method] for row in levels])
            places = np.arange(len(levels)) + 0.15 * shift
            axes.plot(places, values, ".", color=colour, alpha=0.35, markersize=5)
            axes.plot(places, values.mean(axis=1), "_-", color=colour, markersize=11, label=method)
        axes.axhline(measure.ideal, color="black", linestyle=":", linewidth=1, label="Perfect")
        axes.set_xticks(range(len(LEVELS)), map(str, LEVELS))
        axes.set_title(measure.name, fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Photons per pixel of background", fontsize=11)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False, fontsize=11)
    figure.savefig(path)


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, metavar="FILE", help="also draw the scores")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    heading(f"Mean ± SD of {len(TEST_SEEDS)} seeds", "Measure", "Photons", *COLOURS, "Blur's sigma")
    rows = []
    for row in itertools.chain.from_iterable(map(run, TASKS)):
        print_row(row)
        rows.append(row)
    if options.picture:
        draw(rows, options.picture)


if __name__ == "__main__":
    main()
