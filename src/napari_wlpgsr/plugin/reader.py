"""File > Open: each channel of each scene as a lazy, calibrated layer."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.registry import can_read, split_name
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.axes import UNNAMED
from napari_wlpgsr.pipeline.tiles import Index, Region

from .messages import notify_warning, plain
from .scenes import State, as_layer_data

# napari slows down with every layer, so more scenes than this share layers, along a slider.
_MOST_SCENES_APART = 12


def get_reader(path: str | list[str]) -> Callable[..., list[tuple[Any, State, str]]] | None:
    """`read`, unless napari's own reader does as well. napari also offers us every folder."""
    formats = [can_read(one) for one in _paths(path)]
    return read if all(kind and kind.adds_to_napari for kind in formats) else None


def read(path: str | list[str]) -> list[tuple[Any, State, str]]:
    """The layers of a file, or of several files as one stack. Only the last scene is visible."""
    paths = _paths(path)
    try:
        opened = Source(paths[0]) if len(paths) == 1 else FileStack(paths, "T")
    except EXPECTED_ERRORS as error:
        error.args = tuple(
            plain(argument) if isinstance(argument, str) else argument for argument in error.args
        )
        raise
    scenes = opened.scenes
    notify_warning(*opened.diagnostics())
    if len(paths) > 1 and scenes[0].length("T") == len(paths):  # They may as well be slices.
        scenes = [scenes[0].with_axes(scenes[0].axes.replace("T", UNNAMED))]
    if len(scenes) > _MOST_SCENES_APART:
        kinds = {_kind(scene): None for scene in scenes}
        scenes = [_stacked([s for s in scenes if _kind(s) == kind]) for kind in kinds]
    stem, layers = split_name(paths[0])[0], []
    for number, scene in enumerate(scenes):
        title = (scene.metadata.name or f"Scene {number}") if len(scenes) > 1 else stem
        for layer in as_layer_data(scene, paths, title, f"{title}: " * (len(scenes) > 1)):
            # napari selects the last layer. Scenes often lie on top of each other.
            layer[1]["visible"] = scene is scenes[-1]
            layers.append(layer)
    return layers


def _paths(path: str | list[str]) -> tuple[Path, ...]:
    return tuple(Path(one).absolute() for one in (path if isinstance(path, list) else [path]))


def _kind(scene: Scene) -> object:
    known = scene.metadata
    return scene.axes, scene.data.shape, scene.data.dtype, str(known.steps), known.channel_names


def _stacked(scenes: list[Scene]) -> Scene:
    """Scenes of one shape as positions, along a new first axis."""
    first = scenes[0]
    if len(scenes) == 1:
        return first

    def joined(arrays: Sequence[Any]) -> PagedArray:
        def read_part(at: Index, region: Region) -> Any:
            return np.asarray(arrays[at[0]][region])

        shape = arrays[0].shape
        return PagedArray((len(arrays), *shape), arrays[0].dtype, len(shape), read_part)

    data, *levels = map(joined, zip(*((s.data, *s.levels) for s in scenes), strict=False))
    known = dataclasses.replace(first.metadata, name="", origins={}, stage_position={}, native={})
    return Scene(data, (UNNAMED if "P" in first.axes else "P") + first.axes, known, (*levels,))
