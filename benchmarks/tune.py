"""Tune one preset, starting from its present schedule, and rewrite its entry in the table.

    python -m benchmarks.tune balanced --minutes 10

With --use it tunes the preset's schedule for a movie's frames or a volume's slices. Each trial runs
one random crop with the schedule nudged at random both ways; the differences in error and in CPU
time give a noisy gradient (SPSA), which Adam follows. Hard thresholds are left alone: the
settings in `HELD`, and the preset's economy.
"""

import argparse
import functools
import itertools
import json
import math
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.methods.tuned.method import noise_left_by_stabilising
from napari_wlpgsr.methods.tuned.multiscale import denoise_white
from napari_wlpgsr.methods.tuned.recipe import Blend, Pass, Recipe, Schedule
from napari_wlpgsr.methods.tuned.schedules import TABLE, TUNED, USES, tuned_schedule
from napari_wlpgsr.noise.whitening import Tile, Whitening
from napari_wlpgsr.restore.flux import restore_local_flux
from napari_wlpgsr.restore.spots import restore_spots
from napari_wlpgsr.spectral.volumes import volume_spectrum

from .tuning_cases import SHARES, Case, single_planes, stacks, volumes

Vector = NDArray[np.float64]

CROP, CROP_ACROSS = 184, 68  # A smaller lone plane would not be thinned.
BATCH = 12
# The dB that a preset will give up to take e times less CPU time.
PRICE_OF_TIME = {"fast": 0.2, "balanced": 0.05, "best": 0.015}
# Sharpness is often exactly 1, so the least step of this threshold drops whole passes. The
# gradient sees only the time saved.
HELD = ("needed_until",)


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
    "radius": Knob(3, 39, 0.12, log=True),
    "narrowing": Knob(0, 0.8, 0.08),
    "needed_until": Knob(0.3, 1, 0.05),
    "mix": Knob(0, 1, 0.07),
    "feedback": Knob(0.05, 1.3, 0.035, log=True),
    "sigma": Knob(0.05, 3, 0.035, log=True),
    "p": Knob(0.1, 1, 0.06),
    "c": Knob(0.01, 5, 0.15, log=True),
    "floor": Knob(0.3, 20, 0.06, log=True),
    "rank_weight": Knob(0.005, 10, 0.35, log=True),
    "taper": Knob(0, 5, 0.3),
    "depth": Knob(1, 8, 0.3),
    "deepening": Knob(0, 2, 0.2),
    "depth_step": Knob(0.25, 1, 0.08),
    "depth_radius": Knob(0, 8, 0.4),
    "least": Knob(0, 1, 0.07),
    "doubt": Knob(1e-4, 1, 0.3, log=True),
    "window": Knob(3, 61, 0.25, log=True),
    "coarse": Knob(0, 1, 0.1),
}


class Subject(NamedTuple):
    """Which schedule is tuned."""

    preset: str
    use: str

    def cases(self) -> list[Case]:
        """What it is tuned on."""
        return {"": single_planes, "across": stacks, "volume": volumes}[self.use]()

    def schedule(self) -> Schedule:
        """Where tuning starts."""
        return tuned_schedule(self.preset, self.use)


def knobs(length: int) -> list[Knob]:
    """The knobs behind a recipe's vector of this length."""
    passes = (length - len(Blend._fields)) // len(Pass._fields)
    return [KNOBS[name] for name in Pass._fields * passes + Blend._fields]


def to_vectors(schedule: Schedule) -> Vector:
    """Both recipes as rows, in units of a nudge."""
    rows = [
        np.r_[np.ravel(recipe.passes), recipe.blend] for recipe in (schedule.smooth, schedule.sharp)
    ]
    return np.array([in_nudges(row) for row in rows])


def in_nudges(values: Vector) -> Vector:
    """One recipe's values in units of a nudge."""
    columns = zip(values, knobs(len(values)), strict=True)
    return np.array([(math.log(v) if knob.log else v) / knob.nudge for v, knob in columns])


def clipped(vectors: Vector) -> Vector:
    """Bring every knob into its range."""
    low, high, _, _ = np.array(knobs(vectors.shape[1])).T
    return np.clip(vectors, in_nudges(low), in_nudges(high))


def to_schedule(vectors: Vector, start: Schedule) -> Schedule:
    """The inverse of `to_vectors`, with the hard thresholds of `start`."""
    recipes = []
    for row, before in zip(clipped(vectors), (start.smooth, start.sharp), strict=True):
        columns = zip(row, knobs(len(row)), strict=True)
        values = [math.exp(v * k.nudge) if k.log else v * k.nudge for v, k in columns]
        *passes, blend = np.split(values, range(len(Pass._fields), len(row), len(Pass._fields)))
        passes[0][Pass._fields.index("feedback")] = 1.0  # A first pass ignores it.
        held = [{name: getattr(each, name) for name in HELD} for each in before.passes]
        moved = (Pass(*each.tolist())._replace(**h) for each, h in zip(passes, held, strict=True))
        recipes.append(Recipe(tuple(moved), Blend(*blend.tolist())))
    return Schedule(*recipes, start.economy)


def run(
    subject: Subject,
    case: Case,
    window: tuple[slice, ...],
    schedules: list[Schedule],
    strength: float = 1.0,
) -> Vector:
    """Each schedule's relative error and CPU seconds on one window of a case."""
    planes = np.array(case.noisy[window], np.float64)[None]
    tile = Tile(planes, [0], [case.model], np.ones(planes.shape[:2]), strength)
    scores = []
    for schedule in schedules:
        own = tuned_schedule(subject.preset) if subject.use else schedule
        whitening = Whitening(tile, lambda: None)
        (stack,), volume = whitening.stacks, subject.use == "volume"
        left = noise_left_by_stabilising(stack, volume_spectrum(stack.planes)) if volume else 1
        unit = np.float32(left)
        white = stack.planes / unit
        start = time.process_time()
        estimate = denoise_white(white, own, lambda _: None, schedule, volume=volume)
        estimate = unit * restore_spots(white, estimate, volume=volume)
        seconds = time.process_time() - start
        result = np.array([restore_local_flux(*plane) for plane in whitening.invert([estimate])])
        scores.append((np.mean(np.square(result - case.truth[window])) / case.error, seconds))
    return np.array(scores)


def whole_error(subject: Subject, schedule: Schedule, index: int) -> float:
    """A schedule's mean squared error on a whole case."""
    return float(run(subject, subject.cases()[index], np.s_[:, :], [schedule])[0, 0])


def trial(
    subject: Subject, vectors: Vector, price: float, index: int, error: float, seed: int
) -> Vector:
    """One estimate of the gradient of the loss, which is in dB."""
    rng = np.random.default_rng(seed)
    case = subject.cases()[index]._replace(error=error)
    crop = CROP_ACROSS if subject.use else CROP
    corner = [rng.integers(max(side - crop, 0) + 1) for side in case.noisy.shape]
    window = tuple(slice(start, start + crop) for start in corner)
    # The recipes mostly move together. The centre is jittered to smooth out the rounding of sizes.
    nudge = 0.7 * rng.choice([-1, 1], vectors.shape[1]) + 0.7 * rng.choice([-1, 1], vectors.shape)
    centre = vectors + rng.uniform(-0.5, 0.5, vectors.shape[1])
    # A schedule must bear a noise estimate that is a little off.
    strength = rng.uniform(0.96, 1.04)
    nudged = [to_schedule(centre + sign * nudge, subject.schedule()) for sign in (1, -1)]
    up, down = run(subject, case, window, nudged, strength)
    change = 10 / math.log(10) * (up[0] - down[0]) + price * math.log(up[1] / down[1])
    # Nearly empty phantoms swing by whole dB, and would drown the other cases.
    change *= 0.3 if case.kind == "phantom" else 1.0
    return np.clip(change, -0.25, 0.25) * nudge / 2


def tune(subject: Subject, minutes: float, rate: float, price: float) -> Schedule:
    """Follow the gradient for a while, with a step that falls to zero."""
    vectors = to_vectors(subject.schedule())
    kinds = np.array([case.kind for case in subject.cases()])
    odds = np.array([SHARES[kind] / np.sum(kinds == kind) for kind in kinds])
    rng = np.random.default_rng(0)
    momentum, scale = np.zeros_like(vectors), 0.0
    with ProcessPoolExecutor() as pool:

        def errors() -> Vector:
            measure = functools.partial(
                whole_error, subject, to_schedule(vectors, subject.schedule())
            )
            return np.array(list(pool.map(measure, range(kinds.size))))

        before, start, steps = errors(), time.monotonic(), 0
        while (spent := (time.monotonic() - start) / (60 * minutes)) < 1:
            chosen = rng.choice(kinds.size, BATCH, p=odds / odds.sum())
            trials = functools.partial(trial, subject, vectors, price)
            seeds = rng.integers(2**32, size=BATCH)
            gradient = np.mean(list(pool.map(trials, chosen, before[chosen], seeds)), axis=0)
            steps += 1
            momentum += 0.3 * (gradient - momentum)
            scale += max(0.05, 1 / steps) * (np.mean(gradient**2) - scale)
            vectors = clipped(vectors - rate * (1 - spent) * momentum / math.sqrt(scale))
        gains = 10 * np.log10(before / errors())
    print(
        f"{steps} steps. Gain in dB:",
        {k: round(float(gains[kinds == k].mean()), 3) for k in set(kinds.tolist())},
    )
    return to_schedule(vectors, subject.schedule())


def save(subject: Subject, schedule: Schedule) -> None:
    """Rewrite one preset's entry, with one pass to a line."""

    flat = Pass._field_defaults

    def line(values: Pass | Blend, across: bool) -> str:
        fields = {k: v for k, v in values._asdict().items() if across or k not in flat}
        return json.dumps({name: float(f"{v:.3g}") for name, v in fields.items()})

    def recipe(side: str, passes: tuple[Pass, ...], blend: Blend, across: bool) -> str:
        rows = ",\n      ".join(line(each, across) for each in passes)
        return f'    "{side}": {{"blend": {line(blend, across)}, "passes": [\n      {rows}\n    ]}}'

    tuned_schedule.cache_clear()
    entries = []
    for use, name in itertools.product(USES, TUNED):
        chosen = schedule if (name, use) == subject else tuned_schedule(name, use)
        recipes = {"smooth": chosen.smooth, "sharp": chosen.sharp}
        sides = ",\n".join(recipe(side, *each, bool(use)) for side, each in recipes.items())
        key = f"{name} {use}".strip()
        entries.append(f'  "{key}": {{\n{sides}\n  }}')
    Path(str(TABLE)).write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset", choices=TUNED)
    parser.add_argument("--use", choices=USES, default="")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=0.12, help="the first step, in nudges")
    parser.add_argument("--price", type=float, help="dB given up to take e times less time")
    options = parser.parse_args()
    price = PRICE_OF_TIME[options.preset] if options.price is None else options.price
    subject = Subject(options.preset, options.use)
    save(subject, tune(subject, options.minutes, options.rate, price))


if __name__ == "__main__":
    main()
