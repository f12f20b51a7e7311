"""Turns a layer into a `Scene`, and a `Scene` into layers."""

import dataclasses
import math
import sys
import weakref
import zlib
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from napari.utils.colormaps import ensure_colormap

from napari_wlpgsr.io.lazy import as_dask
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.parsing import value_range
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.io.units import unit_of
from napari_wlpgsr.pipeline.arrays import is_xarray, open_array
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout, axes_of_names, complete_axes
from napari_wlpgsr.pipeline.tiles import Region
from napari_wlpgsr.pipeline.work import is_dask_array

from .regions import sample_regions

State: TypeAlias = dict[str, Any]
"""A layer's attributes, as `as_layer_data_tuple` gives them and `add_image` takes them."""

RECORD_KEY = "wlpgsr"
FILE_KEY = "wlpgsr_file"

# dask takes time for each chunk whenever napari slices, so very many planes share chunks.
_MOST_CHUNKS, _MOST_CHUNK_BYTES = 20_000, 2**24
_COLOUR_NAMES = {
    (255, 255, 255): "gray",
    (255, 0, 0): "red",
    (0, 255, 0): "green",
    (0, 0, 255): "blue",
    (0, 255, 255): "cyan",
    (255, 0, 255): "magenta",
    (255, 255, 0): "yellow",
}
_SPARE_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


class FileInfo(NamedTuple):
    """Where a layer, or the layer that it was made from, lies in a file."""

    paths: tuple[Location, ...]
    axes: str
    shape: tuple[int, ...]
    """The scene's axes and shape, with its channels."""
    layer_axes: str
    layer_name: str
    metadata: Metadata
    """With this layer's channel alone."""


class _ChannelView:
    """Some of an array's axes, in any order, at one index along the axis that is left out."""

    def __init__(self, array: Any, kept: list[int], channel: int) -> None:
        self._array, self._kept, self._channel = array, kept, channel
        self.shape, self.ndim = tuple(array.shape[axis] for axis in kept), len(kept)
        self.dtype = np.dtype(array.dtype).newbyteorder("=")

    def __getitem__(self, region: tuple[slice | int, ...]) -> Any:
        where = [slice(self._channel, self._channel + 1)] * len(self._array.shape)
        after: list[Any] = []  # Files take plain slices only.
        for axis, part, length in zip(self._kept, region, self.shape, strict=True):
            picked = range(length)[part]
            if isinstance(picked, int):
                where[axis] = slice(picked, picked + 1)
                after.append(0)
            else:
                ends = (picked[0], picked[-1]) if picked else (0, 0)
                where[axis] = slice(min(ends), max(ends) + 1)
                after.append(slice(None if picked else 0, None if picked else 0, picked.step))
        block = np.moveaxis(np.asarray(self._array[tuple(where)]), self._kept, range(self.ndim))
        return block.reshape(block.shape[: self.ndim])[tuple(after)].astype(self.dtype, copy=False)


class _Fetched:
    """A dask array that is persisted on a cluster, whose parts only that cluster can give."""

    def __init__(self, array: Any, client: Any) -> None:
        self._array, self._client, self.shape, self.dtype = array, client, array.shape, array.dtype

    def __getitem__(self, region: Region) -> Any:
        return self._array[region].compute(scheduler=self._client)


# By the name of the dask array over each. Through dask, a small crop would read whole planes.
_VIEWS: "weakref.WeakValueDictionary[str, _ChannelView]" = weakref.WeakValueDictionary()


def full_resolution(data: Any, multiscale: bool) -> Any:
    """A layer's array. np.asarray of multiscale data would give the coarsest level."""
    return data[0] if multiscale else data


def assumed_axes(data: Any, state: State) -> str:
    """The axes that a layer's labels, its xarray's dimensions or a unit of time stand for."""
    data, labels = full_resolution(data, state["multiscale"]), state["axis_labels"]
    axes = axes_of_names(labels)
    if set(axes) == {UNNAMED} and is_xarray(data):
        axes = axes_of_names(data.dims[: len(labels)])
    known = set(file.axes) if (file := file_info(state)) else set()
    for axis, (label, unit) in enumerate(zip(labels, state["units"], strict=True)):
        timed = axis < len(labels) - 2 and unit_of(Step(1, str(unit)), "T")
        letter = label if label in known else "T" if timed else UNNAMED
        if axes[axis] == UNNAMED and letter not in axes:
            axes = axes[:axis] + letter + axes[axis + 1 :]
    if state["rgb"]:
        axes += "A" if data.shape[-1] == 4 else "S"
    return complete_axes(axes, tuple(data.shape), guess_samples=False)


def file_info(state: State) -> FileInfo | None:
    """What our reader noted on a layer."""
    found = state["metadata"].get(FILE_KEY)
    return found if isinstance(found, FileInfo) else None


def as_scene(data: Any, state: State, axes: str | None = None) -> Scene:
    """A layer at full resolution, checked. No pixel is read. `axes` overrules its labels."""
    full = full_resolution(data, state["multiscale"])
    array, layout = open_array(full, assumed_axes(data, state) if axes is None else axes)
    steps, origins = {}, {}
    places = zip(layout.axes, state["scale"], state["translate"], state["units"], strict=False)
    for axis, size, origin, unit in places:
        if size > 0 and (size, origin, str(unit)) != (1, 0, "pixel"):
            step = Step(float(size), str(unit))
            steps[axis] = step._replace(unit=u.symbol) if (u := unit_of(step, axis)) else step
            origins[axis] = float(origin)
    file = file_info(state)
    scene = Scene(_direct(array), layout.axes, _still_true(file, layout) if file else Metadata())
    # A spectral stack has a channel for each wavelength.
    listed = "C" in layout.axes or len(scene.metadata.channels) == scene.length("L") > 1
    return scene.with_metadata(
        name=state["name"],
        steps=steps,
        origins=origins,
        channels=scene.metadata.channels if listed else (_channel(state, file),),
        record=state["metadata"].get(RECORD_KEY),
    )


def _still_true(file: FileInfo, layout: Layout) -> Metadata:
    """Without what describes planes or channels that the layer lacks."""
    known = file.metadata
    before, now = (dict(zip(owner.axes, owner.shape, strict=True)) for owner in (file, layout))
    if any(before.get(axis, 1) != now.get(axis, 1) for axis in "TZ"):
        known = dataclasses.replace(known, times=(), planes=(), plane_labels=())
    whole = math.prod(file.shape) == math.prod(layout.shape)
    return known if whole else dataclasses.replace(known, native={})


def _direct(array: Any) -> Any:
    if not is_dask_array(array):
        return array
    if (view := _VIEWS.get(array.name)) is not None:
        return view
    if "distributed" in sys.modules and (held := sys.modules["distributed"].futures_of(array)):
        return _Fetched(array, held[0].client)
    return array


def _channel(state: State, file: FileInfo | None) -> Channel:
    known = next(iter(file.metadata.channels if file else ()), Channel())
    # napari numbers a name that is taken.
    unchanged = file and state["name"].rsplit(" [", 1)[0] == file.layer_name
    low, high = state["contrast_limits"]
    ramp = np.linspace(0, 1, 256)
    table = np.rint(255 * ensure_colormap(state["colormap"]).map(ramp)[:, :3]).astype(np.uint8)
    red, green, blue = table[-1].tolist()
    is_ramp = np.allclose(table, np.outer(ramp, table[-1]), atol=2)
    return dataclasses.replace(
        known,
        name=(unchanged and known.name) or state["name"],
        colour=(red, green, blue) if is_ramp and not state["rgb"] else None,
        lut=None if is_ramp or state["rgb"] else table.T.tobytes(),
        display_range=(float(low), float(high)),
    )


def as_layer_data(
    scene: Scene, paths: tuple[Location, ...], title: str, prefix: str = ""
) -> list[tuple[Any, State, str]]:
    """A lazy layer for each channel. `title` names unnamed ones; `prefix` precedes the others."""
    axes, known = scene.axes, scene.metadata
    samples = next((letter for letter in "SA" if letter in axes), "")
    rgb = (samples, scene.length(samples)) in (("S", 3), ("A", 4))
    split = "C" if "C" in axes else "" if rgb else samples
    kept = [i for i, letter in enumerate(axes) if letter not in (split, rgb and samples)]
    if 0 <= axes.find("X") < axes.find("Y"):  # napari shows the last two as rows and columns.
        kept.sort(key=lambda axis: "YX".find(axes[axis]))
    letters = "".join(axes[axis] for axis in kept)
    kept += [axes.index(samples)] if rgb else []
    count = scene.length(split) if split else 1
    channels = known.channels if len(known.channels) == count else (Channel(),) * count
    records = (known.record or {}).get("layers")
    records = records if isinstance(records, list) and len(records) == count else None
    layers = []
    for number, channel in enumerate(channels):
        name = prefix + channel.name if channel.name else title + f" channel {number}" * (count > 1)
        own = _of_channel(known, number, count) if split == "C" else known
        own = dataclasses.replace(
            own, record=None, channels=(channel,) if split else known.channels
        )
        file = FileInfo(paths, axes, scene.data.shape, letters + samples * rgb, name, own)
        record = records[number] if records else known.record
        levels = [
            _lazy(level, kept, number, file.layer_axes) for level in (scene.data, *scene.levels)
        ]
        state = {
            "name": name,
            "rgb": rgb,
            "multiscale": len(levels) > 1,
            "metadata": {FILE_KEY: file} | ({RECORD_KEY: record} if record else {}),
            "blending": "additive" if count > 1 else "translucent",
            **_placement(known, letters),
        }
        if not rgb:
            spare = _SPARE_COLOURS[number % len(_SPARE_COLOURS)] if count > 1 else "gray"
            state["colormap"] = "gray_r" if known.zero_is_white else _colormap(channel) or spare
        if channel.display_range and -np.inf < np.subtract(*channel.display_range) < 0:
            state["contrast_limits"] = channel.display_range
        elif limits := _sampled_range(_VIEWS[levels[-1].name], file.layer_axes):
            state["contrast_limits"] = limits
        layers.append((levels if len(levels) > 1 else levels[0], state, "image"))
    return layers


def _sampled_range(view: _ChannelView, axes: str) -> tuple[float, float] | None:
    """napari goes by a lazy stack's first plane alone, which is often blank or out of focus."""
    layout = Layout(axes.replace(UNNAMED, "T"), view.shape)
    if view.dtype == np.uint8 or view.dtype.kind not in "iuf" or layout.plane_count < 2:
        return None
    parts = sample_regions(layout, tuple(slice(0, n) for n in view.shape))
    values = np.concatenate([view[part].ravel() for part in parts])
    values = values[np.isfinite(values)]
    return value_range(values.min(), values.max()) if values.size else None


def _of_channel(known: Metadata, number: int, count: int) -> Metadata:
    planes = tuple(plane._replace(c=0) for plane in known.planes if plane.c == number)
    return dataclasses.replace(known, planes=planes, plane_labels=known.plane_labels[number::count])


def _lazy(array: Any, kept: list[int], channel: int, axes: str) -> Any:
    view = _ChannelView(array, kept, channel)
    lazy = as_dask(view, axes)
    chunk_bytes = math.prod(lazy.chunksize) * view.dtype.itemsize
    together = min(lazy.npartitions // _MOST_CHUNKS, _MOST_CHUNK_BYTES // chunk_bytes)
    if together > 1:
        chunks = list(lazy.chunksize)
        for axis in reversed([axis for axis, size in enumerate(chunks) if size == 1]):
            chunks[axis] = min(together, view.shape[axis])
            together //= chunks[axis]
        meta = np.empty((0,) * view.ndim, view.dtype)
        lazy = da.from_array(view, tuple(chunks), name=False, fancy=False, meta=meta)
    _VIEWS[lazy.name] = view
    return lazy


def _placement(known: Metadata, axes: str) -> State:
    steps = [known.steps.get(axis, Step(1.0, "")) for axis in axes]
    units = [unit_of(step, axis) for step, axis in zip(steps, axes, strict=True)]
    return {
        "axis_labels": tuple(str(i) if a == UNNAMED else a for i, a in enumerate(axes, -len(axes))),
        "scale": tuple(step.size for step in steps),
        "translate": tuple(known.origins.get(axis, 0.0) for axis in axes),
        "units": tuple(unit.name if unit else "pixel" for unit in units),
    }


def _colormap(channel: Channel) -> Any:
    if channel.lut:
        colours = np.frombuffer(channel.lut, np.uint8).reshape(3, 256).T / 255
        return {"colors": colours, "name": f"LUT {zlib.crc32(channel.lut):08x}"}
    if channel.colour is None or not any(channel.colour):
        return None
    return _COLOUR_NAMES.get(channel.colour) or "#" + bytes(channel.colour).hex()
