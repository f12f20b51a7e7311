"""Tune one preset, starting from its present schedule, and rewrite its entry in the table.

    python -m benchmarks.tune balanced --minutes 10

It sees only the `tune` rows, images that ship with scikit-image, and phantoms. Each trial runs
one random crop with the schedule nudged at random both ways; the differences in error and in CPU
time give a noisy gradient (SPSA), which Adam follows.
"""

import argparse
import functools
import json
import math
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from skimage.transform import rescale

from napari_wlpgsr.gsr.multiscale import denoise_white
from napari_wlpgsr.gsr.presets import TABLE, tuned_schedule
from napari_wlpgsr.gsr.recipe import Blend, Pass, Recipe, Schedule
from napari_wlpgsr.gsr.settings import TUNED
from napari_wlpgsr.noise.estimate import measure_noise
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.transform import Channel
from napari_wlpgsr.sample import fluorescence_phantom

from . import phantoms
from .data import Image, pairs, photograph, with_noise

Vector = NDArray[np.float64]

CROP = 160
BATCH = 12
SHARES = {"fmd": 0.3, "w2s": 0.2, "hagen": 0.11, "misc": 0.02, "photograph": 0.32, "phantom": 0.03}
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "rocket", "brick", "coins", "text")
# The dB that a preset will give up to take e times less CPU time.
PRICE_OF_TIME = {"fast": 0.2, "balanced": 0.05, "best": 0.015}


class Knob(NamedTuple):
    """A parameter's range, and the size of a nudge: a factor's logarithm where `log` is set."""

    low: float
    high: float
    nudge: float
    log: bool = False


KNOBS = {
    "patch": Knob(3, 12, 0.4),
    "group": Knob(12, 160, 0.1, log=True),
    "step": Knob(2, 10, 0.35),
    "radius": Knob(5, 39, 0.12, log=True),
    "mix": Knob(0, 1, 0.07),
    "feedback": Knob(0.05, 1.3, 0.035, log=True),
    "sigma": Knob(0.05, 3, 0.035, log=True),
    "p": Knob(0.1, 1, 0.06),
    "c": Knob(0.01, 5, 0.15, log=True),
    "floor": Knob(0.3, 20, 0.06, log=True),
    "rank_weight": Knob(0.005, 10, 0.35, log=True),
    "taper": Knob(0, 5, 0.3),
    "least": Knob(0, 1, 0.07),
    "doubt": Knob(1e-4, 1, 0.3, log=True),
    "window": Knob(3, 61, 0.25, log=True),
    "coarse": Knob(0, 1, 0.1),
}


class Case(NamedTuple):
    """A noisy image with its truth. `error` is the starting schedule's mean squared error."""

    kind: str
    noisy: Image
    truth: Image
    model: NoiseModel
    error: float = 1.0


def knobs(length: int) -> list[Knob]:
    """The knobs behind a recipe's vector of this length."""
    passes = (length - len(Blend._fields)) // len(Pass._fields)
    return [KNOBS[name] for name in Pass._fields * passes + Blend._fields]


def to_vectors(schedule: Schedule) -> Vector:
    """Both recipes as rows, in units of a nudge."""
    rows = [np.r_[np.ravel(recipe.passes), recipe.blend] for recipe in schedule]
    return np.array([in_nudges(row) for row in rows])


def in_nudges(values: Vector) -> Vector:
    """One recipe's values in units of a nudge."""
    columns = zip(values, knobs(len(values)), strict=True)
    return np.array([(math.log(v) if knob.log else v) / knob.nudge for v, knob in columns])


def clipped(vectors: Vector) -> Vector:
    """Bring every knob into its range."""
    low, high, _, _ = np.array(knobs(vectors.shape[1])).T
    return np.clip(vectors, in_nudges(low), in_nudges(high))


def to_schedule(vectors: Vector) -> Schedule:
    """The inverse of `to_vectors`."""
    recipes = []
    for row in clipped(vectors):
        columns = zip(row, knobs(len(row)), strict=True)
        values = [math.exp(v * k.nudge) if k.log else v * k.nudge for v, k in columns]
        *passes, blend = np.split(values, range(len(Pass._fields), len(row), len(Pass._fields)))
        passes[0][Pass._fields.index("feedback")] = 1.0  # A first pass ignores it.
        recipes.append(
            Recipe(tuple(Pass(*each.tolist()) for each in passes), Blend(*blend.tolist()))
        )
    return Schedule(*recipes)


def estimated(kind: str, noisy: Image, truth: Image) -> Case:
    """A case whose noise model is estimated, as a user's would be."""
    noisy = noisy.astype(np.float64)
    return Case(kind, noisy, truth, measure_noise([noisy[None]]).model)


@functools.cache
def cases() -> list[Case]:
    """Everything that tuning may see."""
    found = [estimated(pair.row["set"], pair.noisy, pair.truth) for pair in pairs("tune")]
    for name in PHOTOGRAPHS:
        clean = photograph(name)
        if min(clean.shape) >= 400:  # Standard test photographs are sharp at the pixel scale.
            clean = rescale(clean, 0.6, anti_aliasing=False)
        for sigma in (8, 15, 25, 25, 50):
            noisy = with_noise(clean, sigma, seed=len(found))
            found.append(Case("photograph", noisy, clean, NoiseModel.gaussian(sigma)))
    made = [
        phantoms.spots(20, 24, seed=9),
        phantoms.spots(25, 11, seed=9),
        phantoms.filaments(8, seed=9),
    ]
    for phantom in made:
        noisy = np.random.default_rng(len(found)).poisson(phantom.truth)
        found.append(estimated("phantom", noisy, phantom.truth))
    # A dim exposure on a camera whose pixels differ in their read noise.
    rng, cells = np.random.default_rng(0), fluorescence_phantom(seed=9).truth
    light = (cells - cells.min()) / 40
    read_noise = rng.standard_normal(light.shape) * rng.lognormal(0, 0.3, light.shape)
    return [*found, estimated("phantom", rng.poisson(light) + read_noise, light)]


def run(
    case: Case, window: tuple[slice, ...], schedules: list[Schedule], strength: float = 1.0
) -> Vector:
    """Each schedule's relative error and CPU seconds on one window of a case."""
    channel = Channel(case.noisy[window], case.model)
    white = (channel.whitened() / strength).astype(np.float32)
    scores = []
    for schedule in schedules:
        start = time.process_time()
        estimate = denoise_white(white, schedule, lambda _: None)
        seconds = time.process_time() - start
        result = channel.restored(strength * estimate.astype(np.float64))
        scores.append((np.mean(np.square(result - case.truth[window])) / case.error, seconds))
    return np.array(scores)


def whole_error(index: int, schedule: Schedule) -> float:
    """A schedule's mean squared error on a whole case."""
    return float(run(cases()[index], np.s_[:, :], [schedule])[0, 0])


def trial(vectors: Vector, price: float, index: int, error: float, seed: int) -> Vector:
    """One estimate of the gradient of the loss, which is in dB."""
    rng = np.random.default_rng(seed)
    case = cases()[index]._replace(error=error)
    corner = [rng.integers(max(side - CROP, 0) + 1) for side in case.noisy.shape]
    window = tuple(slice(start, start + CROP) for start in corner)
    # The recipes mostly move together. The centre is jittered to smooth out the rounding of sizes.
    nudge = 0.7 * rng.choice([-1, 1], vectors.shape[1]) + 0.7 * rng.choice([-1, 1], vectors.shape)
    centre = vectors + rng.uniform(-0.5, 0.5, vectors.shape[1])
    # A schedule must bear a noise estimate that is a little off.
    strength = rng.uniform(0.96, 1.04)
    up, down = run(
        case, window, [to_schedule(centre + nudge), to_schedule(centre - nudge)], strength
    )
    change = 10 / math.log(10) * (up[0] - down[0]) + price * math.log(up[1] / down[1])
    # Nearly empty phantoms swing by whole dB, and would drown the other cases.
    change *= 0.3 if case.kind == "phantom" else 1.0
    return np.clip(change, -0.25, 0.25) * nudge / 2


def tune(preset: str, minutes: float, rate: float, price: float) -> Schedule:
    """Follow the gradient for a while, with a step that falls to zero."""
    vectors = to_vectors(tuned_schedule(preset))
    kinds = np.array([case.kind for case in cases()])
    odds = np.array([SHARES[kind] / np.sum(kinds == kind) for kind in kinds])
    rng = np.random.default_rng(0)
    momentum, scale = np.zeros_like(vectors), 0.0
    with ProcessPoolExecutor() as pool:

        def errors() -> Vector:
            measure = functools.partial(whole_error, schedule=to_schedule(vectors))
            return np.array(list(pool.map(measure, range(kinds.size))))

        before, start, steps = errors(), time.monotonic(), 0
        while (spent := (time.monotonic() - start) / (60 * minutes)) < 1:
            chosen = rng.choice(kinds.size, BATCH, p=odds / odds.sum())
            trials = functools.partial(trial, vectors, price)
            seeds = rng.integers(2**32, size=BATCH)
            gradient = np.mean(list(pool.map(trials, chosen, before[chosen], seeds)), axis=0)
            steps += 1
            momentum += 0.3 * (gradient - momentum)
            scale += max(0.05, 1 / steps) * (np.mean(gradient**2) - scale)
            vectors = clipped(vectors - rate * (1 - spent) * momentum / math.sqrt(scale))
        gains = 10 * np.log10(before / errors())
    print(
        f"{steps} steps. Gain in dB:",
        {k: round(float(gains[kinds == k].mean()), 3) for k in SHARES},
    )
    return to_schedule(vectors)


def save(preset: str, schedule: Schedule) -> None:
    """Rewrite one preset's entry, with one pass to a line."""

    def line(values: Pass | Blend) -> str:
        return json.dumps({name: float(f"{v:.3g}") for name, v in values._asdict().items()})

    def recipe(side: str, passes: tuple[Pass, ...], blend: Blend) -> str:
        rows = ",\n      ".join(map(line, passes))
        return f'    "{side}": {{"blend": {line(blend)}, "passes": [\n      {rows}\n    ]}}'

    tuned_schedule.cache_clear()
    entries = []
    for name in TUNED:
        recipes = (schedule if name == preset else tuned_schedule(name))._asdict()
        sides = ",\n".join(recipe(side, *each) for side, each in recipes.items())
        entries.append(f'  "{name}": {{\n{sides}\n  }}')
    Path(str(TABLE)).write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset", choices=TUNED)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=0.12, help="the first step, in nudges")
    parser.add_argument("--price", type=float, help="dB given up to take e times less time")
    options = parser.parse_args()
    price = PRICE_OF_TIME[options.preset] if options.price is None else options.price
    save(options.preset, tune(options.preset, options.minutes, options.rate, price))


if __name__ == "__main__":
    main()
