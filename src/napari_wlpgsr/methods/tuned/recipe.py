"""What a tuned preset consists of."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

SCALES = 4
"""Full size, a half, a quarter and an eighth."""


class Pass(NamedTuple):
    """One round of matching and shrinking. Sizes are rounded to whole pixels and patches."""

    patch: float  # Side of a patch.
    group: float  # Patches in a group.
    step: float  # Between reference patches.
    radius: float  # Of the search window.
    narrowing: float  # Share of that radius given up where the image is sharp at full size.
    needed_until: float  # A later pass is skipped if the next finer scale is sharper than this.
    mix: float  # Share of the removed noise put back before matching.
    feedback: float  # Share of the removed noise put back before shrinking; all, in a first pass.
    sigma: float  # Noise level assumed, where the input's is 1.
    p: float
    c: float
    floor: float  # Components with less variance than floor * sigma^2 are dropped.
    rank_weight: float  # How much simple groups are favoured in the average.
    taper: float  # How much a patch's centre is favoured in the average.
    depth: float = 1.0  # Planes that a patch spans.
    deepening: float = 0.0  # Planes added to that at each coarser scale.
    depth_step: float = 1.0  # Planes between reference patches, as a share of their depth.
    depth_radius: float = 0.0  # Planes searched each way.


class Blend(NamedTuple):
    """How much of a scale's result is preferred to that of the next coarser scale."""

    least: float  # Share of the difference that is always kept.
    doubt: float  # Local energy of the difference, in noise variances, that keeps half the rest.
    window: float  # Side of the box in which that energy is measured, in pixels.
    coarse: float  # Share of the difference's low frequencies that is dropped.


class Recipe(NamedTuple):
    """Everything that is done at one scale."""

    passes: tuple[Pass, ...]
    blend: Blend


class Saving(NamedTuple):
    """How one pass is cut short."""

    cover: float = math.inf  # A reference is skipped if its pixels lie in this many patches.
    wider: int = 0  # Pixels added to the step, up to the patch's side.
    stride: int = 1  # Patches are compared in every such diagonal of their pixels.
    # On settings of the pass, to suit all that. The tuner's processes need it to pickle.
    factors: Mapping[str, float] = {}


class Economy(NamedTuple):
    """The work that is spared. These are hard thresholds: the tuner leaves them."""

    savings: tuple[Saving, ...]  # One for each pass.
    # For the finest scales: the coarser scale's detail, in noise variances, that calls for passes.
    faintest: tuple[float, ...]
    blend: Mapping[str, float]  # Factors on its settings: skipped regions add no false detail.


class Schedule(NamedTuple):
    """The recipes for a scale that holds only noise, and for one that is full of detail."""

    smooth: Recipe
    sharp: Recipe
    economy: Economy | None = None

    def at(self, sharpness: float) -> Recipe:
        """Interpolate between the two, for a sharpness from 0 to 1."""
        return interpolate_recipes(self.smooth, self.sharp, sharpness)


_Settings = TypeVar("_Settings", Pass, Blend)


def scale_settings(settings: _Settings, factors: Mapping[str, float]) -> _Settings:
    """The settings, with the named ones multiplied."""
    return settings._replace(**{name: getattr(settings, name) * x for name, x in factors.items()})


def interpolate_recipes(first: Recipe, second: Recipe, share: float) -> Recipe:
    """The recipe `share` of the way from one to the other."""

    def mixed(ones: tuple[float, ...], others: tuple[float, ...]) -> list[float]:
        return [a + share * (b - a) for a, b in zip(ones, others, strict=True)]

    pairs = zip(first.passes, second.passes, strict=True)
    return Recipe(
        tuple(Pass(*mixed(*pair)) for pair in pairs), Blend(*mixed(first.blend, second.blend))
    )
