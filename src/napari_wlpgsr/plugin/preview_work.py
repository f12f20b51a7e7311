"""Computes a preview: first a quick look, then the very pixels that a run would give."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.running import compute, stream
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.pipeline.work import Results

from .background import Task
from .work import NoiseCache, Order, Survey

_KEPT_BYTES = 2**28


class TileCache:
    """The finished tiles of one job, so that panning and sliding reuse them."""

    def __init__(self) -> None:
        self._job: Plan | None = None
        self._tiles: dict[tuple[int, ...], NDArray[Any]] = {}

    def tiles_of(self, job: Plan) -> dict[tuple[int, ...], NDArray[Any]]:
        """By their first position. It is a new dictionary, out of a cancelled request's reach."""
        kept = dict(self._tiles) if job == self._job else {}
        while sum(tile.nbytes for tile in kept.values()) > _KEPT_BYTES:
            del kept[next(iter(kept))]
        self._job, self._tiles = job, kept
        return kept


class Glance(NamedTuple):
    """The part of a layer to preview, and what is remembered about that layer."""

    order: Order
    region: Region
    noise: NoiseCache
    tiles: TileCache


class Picture(NamedTuple):
    """One stage of the preview, for each layer."""

    arrays: list[NDArray[Any]]
    exact: bool


def preview(glances: Sequence[Glance], task: Task) -> Picture:
    """Send a quick picture, unless the exact one is as quick, and return the exact one."""
    surveys = [each.noise.survey(each.order, task.checkpoint) for each in glances]
    task.checkpoint()
    caches = [g.tiles.tiles_of(s.job) for g, s in zip(glances, surveys, strict=True)]
    parts = list(zip(surveys, [each.region for each in glances], caches, strict=True))
    if any(_worth_a_quick_look(*part) for part in parts):
        task.messages.put(
            Picture([_quick(survey, region, task) for survey, region, _ in parts], False)
        )
    return Picture([_exact(*part, task) for part in parts], True)


def _missing(job: Plan, region: Region, tiles: dict[tuple[int, ...], Any]) -> list[tuple[int, ...]]:
    return [i for i in job.grid.touching(region) if _start(job.grid.tile(i)) not in tiles]


def _start(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def _worth_a_quick_look(survey: Survey, region: Region, tiles: dict[tuple[int, ...], Any]) -> bool:
    job = survey.job
    missing = _missing(job, region, tiles)
    work = sum(math.prod(region_shape(job.grid.with_halo(index))) for index in missing)
    return bool(missing) and (
        job.options.preset != "fast" or work > 1.5 * math.prod(region_shape(region))
    )


def _quick(survey: Survey, region: Region, task: Task) -> NDArray[Any]:
    job, layout = survey.job, survey.job.layout
    ranges = [
        range(part.start, part.stop) if axis in layout.channel_axes else [0]
        for axis, part in enumerate(region)
    ]
    models = tuple(job.models[layout.channel_of(at)] for at in itertools.product(*ranges))
    crop = np.asanyarray(survey.array[region])
    options = job.options.replace(noise=models, preset="fast", across=None)
    quick = make_plan(crop, Layout(layout.axes, crop.shape), options)
    return compute(crop, quick, workers=None, progress=task.report)[0]


def _exact(
    survey: Survey, region: Region, tiles: dict[tuple[int, ...], Any], task: Task
) -> NDArray[Any]:
    job = survey.job

    def keep(tile: Region, results: Results) -> None:
        tiles[_start(tile)] = results[0]

    missing = _missing(job, region, tiles)
    stream(survey.array, job, missing, keep, residual=False, workers=None, progress=task.report)
    picture = np.empty(region_shape(region), job.dtype)
    for tile in map(job.grid.tile, job.grid.touching(region)):
        picture[within(tile, region)] = tiles[_start(tile)][within(region, tile)]
    return picture
