"""How often the defaults fail, on random cases with a known truth. It is the judge of every guard.

It counts results that are worse than their input, results behind the best blur, and warnings, so
that neither doing nothing nor always warning can pass. Develop on the seeds from 0, and report on
those from 100,000.

    python -m benchmarks.survey --first 0 --cases 600 --save before.json
    python -m benchmarks.survey --first 0 --cases 600 --against before.json
"""

import argparse
import json
import math
import multiprocessing
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_wlpgsr import NoiseWarning, denoise
from napari_wlpgsr.methods.tuned.schedules import TUNED

from .data import DATA, Image
from .quality import heading, line
from .survey_cases import JOINT, JOINT_SEEDS, draw, kind_of
from .volume_scenes import best_blur

REPORTED_SEEDS = 100_000
_BLURS_IN_SPACE = (0, *np.geomspace(0.35, 11.2, 16))
_BLURS_IN_TIME = (0, 0.5, 1, 2, 4, 16)
_MOST_LISTED = 15
COLUMNS = (
    "Cases",
    "Over 1 dB worse than the input, with no warning",
    "Over 6 dB worse",
    "Over 1 dB behind the best blur",
    "Median lead over that blur, dB",
    "Mean gain over the input, dB",
    "With a warning",
)


class Score(NamedTuple):
    """How one case came out."""

    seed: int
    gain: float
    """In dB over the input."""
    lead: float
    """In dB over the best blur, which may be none at all."""
    warned: bool


def _error(image: Image, truth: Image) -> float:
    return float(np.mean(np.square(image - truth)))


def best_blur_error(noisy: Image, truth: Image, *, across: bool) -> float:
    """The squared error of the best Gaussian blur, which also spans planes if the result did."""
    errors = []
    for in_time in _BLURS_IN_TIME if across else (0,):
        planes = ndimage.gaussian_filter(noisy.astype(float), in_time, axes=(-3,))
        blurs = (ndimage.gaussian_filter(planes, s, axes=(-2, -1)) for s in _BLURS_IN_SPACE)
        errors += [_error(blurred, truth) for blurred in blurs]
    return min(errors)


def score(seed: int, preset: str = "balanced") -> Score:
    """Denoise one case, with nothing given but its axes."""
    (noisy, truth), across = draw(seed), kind_of(seed).across
    letters = JOINT.get(kind_of(seed).planes, "T")
    axes = f"S{letters}YX"[-noisy.ndim :]
    options = {"axes": axes, "across": letters if across else None, "preset": preset}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", NoiseWarning)
        error = _error(denoise(noisy, workers=1, **options), truth)
    blur = best_blur_error(noisy, truth, across=across)
    rivals = _error(noisy, truth), min(blur, best_blur(noisy, truth)) if letters == "TZ" else blur
    gain, lead = (10 * math.log10(rival / error) for rival in rivals)
    told = (str(each.message) for each in raised if each.category is NoiseWarning)
    return Score(seed, gain, lead, any("guesswork" not in message for message in told))


def summary(scores: Sequence[Score]) -> list[str]:
    """A cell for each of `COLUMNS`."""
    _, gain, lead, warned = np.array(scores, float).T

    def counted(which: Image) -> str:
        return f"{which.sum()} ({which.mean():.1%})"

    return [
        str(len(scores)),
        counted((gain < -1) & (warned == 0)),
        counted(gain < -6),
        counted(lead < -1),
        f"{np.median(lead):+.2f}",
        f"{gain.mean():+.2f}",
        counted(warned == 1),
    ]


def _described(seed: int) -> str:
    kind = kind_of(seed)
    planes = "" if kind.planes == "one" else f"{kind.planes} planes" + " across" * kind.across
    words = kind.specimen, planes, kind.detector, kind.defect, kind.processing
    named = ", ".join(word for word in words if word not in ("", "none"))
    return f"{seed}: {named}, {kind.photons:.0f} photons"


def _print_tables(scores: list[Score]) -> None:
    heading("The survey", "", *COLUMNS)
    joint = [each for each in scores if kind_of(each.seed).planes in JOINT]
    planar = [each for each in scores if each not in joint]
    for title, chosen in (("Planes and movies", planar), ("Volumes and bands", joint)):
        if chosen:
            line(title, *summary(chosen))
    for field in ("processing", "specimen", "planes", "across", "detector", "defect"):
        group = scores if field == "planes" else planar or joint
        values = [getattr(kind_of(each.seed), field) for each in group]
        for value in sorted(set(values)):
            chosen = [each for each, own in zip(group, values, strict=True) if own == value]
            line(f"{field}: {value}", *summary(chosen))
    heading("The worst (* with a warning)", "Case", "dB over the input")
    for each in sorted(scores, key=lambda each: each.gain)[:_MOST_LISTED]:
        line(_described(each.seed), f"{each.gain:+.1f}" + "*" * each.warned)


def _print_changes(scores: list[Score], earlier: dict[int, Score]) -> None:
    changes = [(earlier[now.seed], now) for now in scores if now.seed in earlier]
    if not changes:
        raise SystemExit("The saved run has none of these seeds.")
    heading("Against the saved run", "", *COLUMNS)
    for title, run in zip(("Saved", "Now"), zip(*changes, strict=True), strict=True):
        line(title, *summary(run))
    heading("The largest changes, in dB over the input", "Case", "Saved", "Now")
    changes.sort(key=lambda pair: -abs(pair[1].gain - pair[0].gain))
    for pair in changes[:_MOST_LISTED]:
        line(_described(pair[0].seed), *(f"{each.gain:+.2f}" + "*" * each.warned for each in pair))


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--first", type=int, default=REPORTED_SEEDS, help="the first seed")
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--joint", type=int, default=240, help="cases of volumes and bands")
    parser.add_argument("--preset", choices=TUNED, default="balanced")
    parser.add_argument("--workers", type=int, help="processes; by default, one for each core")
    parser.add_argument("--save", type=Path, help="write each case's score, as JSON")
    parser.add_argument("--against", type=Path, help="compare with what --save wrote")
    options = parser.parse_args()
    saved = json.loads(options.against.read_bytes()) if options.against else []
    seeds = list(range(options.first, options.first + options.cases))
    seeds += range(options.first + JOINT_SEEDS, options.first + JOINT_SEEDS + options.joint)
    if not DATA.is_dir():
        seeds = [seed for seed in seeds if kind_of(seed).specimen != "micrograph"]
        print(f"{DATA} is missing, so the cases with real micrographs are left out.")
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        scores = list(pool.map(partial(score, preset=options.preset), seeds, chunksize=5))
    if options.save:
        options.save.write_text(json.dumps(scores), encoding="utf-8")
    _print_tables(scores)
    if options.against:
        _print_changes(scores, {row[0]: Score(*row) for row in saved})


if __name__ == "__main__":
    main()
