"""The tuned schedules. `python -m benchmarks.tune` writes the table that holds them."""

import functools
import json
import math
from importlib import resources
from typing import Any

from .recipe import SCALES, Blend, Economy, Pass, Recipe, Saving, Schedule

TUNED = ("fast", "balanced", "best")
USES = ("", "across", "volume")
"""One plane, the frames of a movie, and the slices of a volume."""
TABLE = resources.files(__package__) / "schedules.json"
# Set by hand, and not in the table. `best` spares no work.
_ECONOMY = {
    "fast": Economy(
        (
            Saving(cover=3, stride=2, factors={"mix": 0.55, "taper": 0.5}),
            Saving(cover=4, stride=2, factors={"mix": 12}),
        ),
        faintest=(0.016, 0.002),
        blend={"window": 0.75, "doubt": 0.85},
    ),
    "balanced": Economy(
        (
            Saving(cover=3, wider=2, stride=3, factors={"mix": 0.4, "taper": 0.3}),
            Saving(cover=4, wider=1),
            Saving(cover=7, wider=1, stride=2, factors={"mix": 0.6}),
        ),
        faintest=(0.012, 0.001),
        blend={"doubt": 0.85},
    ),
    # Only whole patches match on a faint, fine texture, which a stack could keep.
    "fast across": Economy((Saving(3), Saving(5)), (0.016, 0.002), {}),
    "fast volume": Economy((Saving(3), Saving(4)), (0.016, 0.002), {}),
    "balanced across": Economy(
        (Saving(1, stride=3), Saving(2), Saving(4, stride=2)), (0.012, 0.001), {}
    ),
    "balanced volume": Economy((Saving(1), Saving(2), Saving(4)), (0.012, 0.001), {}),
}


@functools.cache
def tuned_schedule(name: str, use: str = "") -> Schedule:
    """The schedule of a tuned preset, for one of `USES`."""
    key = f"{name} {use}".strip()
    recipes = json.loads(TABLE.read_text(encoding="utf-8"))[key]
    return Schedule(_recipe(recipes["smooth"]), _recipe(recipes["sharp"]), _ECONOMY.get(key))


def pass_halo() -> int:
    """The pixels around a tile that any preset's passes need.

    That is a search radius from a patch's centre at full size, and half a patch at the coarsest.
    """
    schedules = map(tuned_schedule, TUNED)
    passes = [settings for s in schedules for settings in s.smooth.passes + s.sharp.passes]
    coarsest = 2 ** (SCALES - 1)
    return math.ceil(max(max(p.radius + p.patch / 2, coarsest * p.patch / 2) for p in passes))


def _recipe(entry: dict[str, Any]) -> Recipe:
    return Recipe(tuple(Pass(**settings) for settings in entry["passes"]), Blend(**entry["blend"]))
