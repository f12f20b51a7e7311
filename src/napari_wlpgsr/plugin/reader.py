"""File > Open: each channel of each scene as a lazy, calibrated layer."""

import dataclasses
import weakref
from collections.abc import Callable
from typing import Any, TypeAlias

import dask.array as da

from napari_wlpgsr.batch.inputs import Input, paths_of
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.io.errors import EXPECTED_ERRORS, SeveralImagesError
from napari_wlpgsr.io.lazy import concatenated
from napari_wlpgsr.io.location import Location, Url, located
from napari_wlpgsr.io.registry import can_read, input_name
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout

from .messages import notify_warning, plain
from .scenes import State, as_layer_data
from .workarounds import OpenCall, open_call

LayerData: TypeAlias = tuple[Any, State, str]

# napari slows down with every layer, so more scenes than this share layers, along a slider.
_MOST_SCENES_APART = 12
_MOST_DATASETS = 100
_OF_IMAGES = ("rgb", "colormap", "contrast_limits", "blending")
_OF_EACH_CHANNEL = ("name", "metadata", "colormap", "contrast_limits")
# Each open file, and the paths that napari knows it by. A removed layer may be collected late.
_OPENED: "weakref.WeakKeyDictionary[Source | FileStack, frozenset[str]]"
_OPENED = weakref.WeakKeyDictionary()


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    """`read`, unless napari's own reader does as well. napari also offers us every folder."""
    formats = [can_read(one) for one in _paths(path)]
    return read if all(kind and kind.adds_to_napari for kind in formats) else None


def read(path: str | list[str]) -> list[LayerData]:
    """The layers of a file, or of several files as one stack. Only the last scene is visible."""
    call = open_call()
    try:
        files = _opened(_paths(path))
        shown = [part for paths, file in files for part in _scenes(paths, file)]
        layers = []
        for scene, paths, title in shown:
            for layer in _layers(scene, paths, title, f"{title}: " * (len(shown) > 1), call):
                # napari selects the last layer. Scenes often lie on top of each other.
                layer[1]["visible"] = scene is shown[-1][0]
                layers.append(layer)
    except EXPECTED_ERRORS as error:
        error.args = tuple(
            plain(argument) if isinstance(argument, str) else argument for argument in error.args
        )
        raise
    if call.viewer is not None:
        local = (file for _, file in files if not isinstance(file.path, Url))
        _OPENED.update(dict.fromkeys(local, frozenset(path if isinstance(path, list) else [path])))
        call.viewer.layers.events.removed.connect(_release_unused)
    return layers


def _paths(path: str | list[str]) -> tuple[Location, ...]:
    return tuple(located(one).absolute() for one in (path if isinstance(path, list) else [path]))


def _opened(paths: tuple[Location, ...]) -> list[tuple[tuple[Location, ...], Source | FileStack]]:
    """napari refuses a path that leads into a file, so each of an HDF5's images is opened."""
    if len(paths) > 1:
        return [(paths, FileStack(paths_of(list(map(Input, paths))), "T"))]
    try:
        return [(paths, Source(paths[0]))]
    except SeveralImagesError as error:
        if len(error.paths) > _MOST_DATASETS:
            notify_warning(f"Only {_MOST_DATASETS} of the {len(error.paths):,} images are opened.")
        return [((path,), Source(path)) for path in error.paths[:_MOST_DATASETS]]


def _scenes(
    paths: tuple[Location, ...], file: Source | FileStack
) -> list[tuple[Scene, tuple[Location, ...], str]]:
    """What is shown of a file, each with its paths and its title."""
    scenes = file.scenes
    notify_warning(*file.diagnostics())
    if len(paths) > 1 and scenes[0].length("T") == len(paths):  # They may as well be slices.
        scenes = [scenes[0].with_axes(scenes[0].axes.replace("T", UNNAMED))]
    if len(scenes) > _MOST_SCENES_APART:
        kinds = {_kind(scene): None for scene in scenes}
        scenes = [_stacked([s for s in scenes if _kind(s) == kind]) for kind in kinds]
    if len(scenes) == 1:
        return [(scenes[0], paths, input_name(paths[0])[0])]
    return [(scene, paths, scene.metadata.name or f"Scene {n}") for n, scene in enumerate(scenes)]


def _layers(
    scene: Scene, paths: tuple[Location, ...], title: str, prefix: str, call: OpenCall
) -> list[LayerData]:
    """napari lays the keywords of `viewer.open` over what we give, so that has to suit them."""
    if call.keywords.get("multiscale") is False:
        scene = dataclasses.replace(scene, levels=())
    if (channel_axis := call.keywords.get("channel_axis")) is not None:
        return [_to_be_split(scene, paths, title, prefix, channel_axis)]
    if call.keywords.get("rgb") is False:
        scene = scene.with_axes(scene.axes.replace("S", UNNAMED).replace("A", UNNAMED))
    layers = as_layer_data(scene, paths, title, prefix)
    if call.layer_type in (None, "image"):
        return layers
    return [
        (data, {key: state[key] for key in state.keys() - _OF_IMAGES}, kind)
        for data, state, kind in layers
    ]


def _to_be_split(
    scene: Scene, paths: tuple[Location, ...], title: str, prefix: str, channel_axis: int
) -> LayerData:
    """One array with the channels along that axis, and a list of what differs between them."""
    ndim = len(scene.axes)
    if (
        not -ndim <= channel_axis < ndim
        or (axis := channel_axis % ndim) in Layout(scene.axes, scene.data.shape).plane
    ):
        raise ValueError(
            f"channel_axis={channel_axis} is not a channel axis of {title}, whose axes are "
            f"{scene.axes} for the shape {scene.data.shape}."
        )
    if scene.axes[axis] != "C":
        others = scene.axes.replace("C", UNNAMED)
        scene = scene.with_axes(f"{others[:axis]}C{others[axis + 1 :]}").with_metadata(channels=())
    arrays, states, _ = zip(*as_layer_data(scene, paths, title, prefix), strict=True)
    pyramids = arrays if states[0]["multiscale"] else ([array] for array in arrays)
    levels = [da.stack(channels, channel_axis) for channels in zip(*pyramids, strict=True)]
    lists = {key: [state.get(key) for state in states] for key in _OF_EACH_CHANNEL}
    lists = {key: values for key, values in lists.items() if None not in values}
    state = {key: value for key, value in states[0].items() if key not in _OF_EACH_CHANNEL}
    return levels if len(levels) > 1 else levels[0], state | lists, "image"


def _release_unused(event: Any) -> None:
    """Close each file that has lost its last layer. It opens again if anything still reads it."""
    in_use = {layer.source.path for layer in event.source}
    for file, paths in list(_OPENED.items()):
        if event.value.source.path in paths and paths.isdisjoint(in_use):
            file.release()


def _kind(scene: Scene) -> object:
    known = scene.metadata
    return scene.axes, scene.data.shape, scene.data.dtype, str(known.steps), known.channel_names


def _stacked(scenes: list[Scene]) -> Scene:
    """Scenes of one shape as positions, along a new first axis."""
    first = scenes[0]
    if len(scenes) == 1:
        return first
    by_level = zip(*((scene.data, *scene.levels) for scene in scenes), strict=False)
    data, *levels = (concatenated(list(arrays), arrays[0].shape) for arrays in by_level)
    known = dataclasses.replace(
        first.metadata, name="", origins={}, stage_position={}, native={}, well=None
    )
    return Scene(data, (UNNAMED if "P" in first.axes else "P") + first.axes, known, (*levels,))
