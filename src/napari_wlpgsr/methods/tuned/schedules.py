"""The tuned schedules. `python -m benchmarks.tune` writes the table that holds them."""

import functools
import json
from importlib import resources
from typing import Any

from .recipe import Blend, Pass, Recipe, Schedule

TUNED = ("fast", "balanced", "best")
TABLE = resources.files(__package__) / "schedules.json"


@functools.cache
def tuned_schedule(name: str, *, across: bool = False) -> Schedule:
    """The schedule of a tuned preset, for one plane or for planes that agree."""
    recipes = json.loads(TABLE.read_text(encoding="utf-8"))[f"{name} across" if across else name]
    return Schedule(smooth=_recipe(recipes["smooth"]), sharp=_recipe(recipes["sharp"]))


def _recipe(entry: dict[str, Any]) -> Recipe:
    return Recipe(tuple(Pass(**each) for each in entry["passes"]), Blend(**entry["blend"]))
