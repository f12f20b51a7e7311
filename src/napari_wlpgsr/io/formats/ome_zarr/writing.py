"""Writes OME-Zarr with a pyramid, through zarr. Its chunks are the tiles, so it can resume."""

import itertools
import json
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numcodecs
import numpy as np
import zarr
import zarr.codecs
from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.io.losses import OME_FACTS, Fact, report_losses
from napari_wlpgsr.io.parsing import COLOURS
from napari_wlpgsr.io.record import RECORD_KEY
from napari_wlpgsr.io.scene import Channel, Scene
from napari_wlpgsr.io.units import is_uncalibrated, unit_of
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.pipeline.tiles import Grid, Index, Region

from .store import PYRAMID_METHOD

_TOP_SIDE = 256
_LEAST_HALVED_SIDE = 32
_PYRAMID_CHUNK = 512
_PYRAMID_THREADS = 4
_TYPES = {"T": "time", "C": "channel"}
_HELD = (
    *(Fact.PIXEL_SIZE, Fact.TIME_STEP, Fact.ORIGIN, Fact.START_TIME),
    *(Fact.NAMES, Fact.COLOURS, Fact.RANGES, Fact.INVERTED),
)
_SAMPLED_PLANES = 8


class ZarrWriter(Writer):
    """Makes the empty arrays, or opens those that an earlier run left."""

    def __init__(self, spec: OutputSpec, zarr_format: Any) -> None:
        self._spec, self._scene = spec, spec.scene
        self._group = zarr.open_group(spec.path, mode="a", zarr_format=zarr_format)
        shapes = [self._scene.data.shape]
        while max(shapes[-1][-2:]) > (_TOP_SIDE if len(shapes) > 1 else _LEAST_HALVED_SIDE):
            shapes.append((*shapes[-1][:-2], *(math.ceil(n / 2) for n in shapes[-1][-2:])))
        # Several images share a file of OME-XML, which holds more.
        in_xml = OME_FACTS - {Fact.ORIENTATION} if spec.in_container else ()
        report_losses(spec, "OME-Zarr", (*_HELD, *in_xml))
        self._levels = [self._level(number, shape) for number, shape in enumerate(shapes)]

    def _level(self, number: int, shape: tuple[int, ...]) -> Any:
        if str(number) not in self._group:
            sides = [_PYRAMID_CHUNK] * 2 if number else self._spec.tile_shape[-2:]
            # Both codecs have a checksum, which tells a whole chunk from a damaged one.
            options: dict[str, Any] = {
                "compressors": zarr.codecs.ZstdCodec(level=1, checksum=True),
                "dimension_names": list(self._scene.axes.lower()),
            }
            if self._group.metadata.zarr_format == 2:
                options = {
                    "compressors": numcodecs.Zlib(level=1),
                    "chunk_key_encoding": {"name": "v2", "separator": "/"},
                }
            chunks = (*[1] * (len(shape) - 2), *map(min, sides, shape[-2:]))
            # NumPy has two types for some integers (32 bits on Windows, 64 elsewhere), and zarr
            # knows only the one that the size names.
            dtype = np.dtype(self._scene.data.dtype.str)
            self._group.create_array(
                str(number), shape=shape, dtype=dtype, chunks=chunks, **options
            )
        # A chunk of zeros must exist too, or it would look like one that is still to do.
        with zarr.config.set({"array.write_empty_chunks": True}):
            return self._group[str(number)]

    def has(self, region: Region) -> bool:
        grid = _chunk_grid(self._levels[0])
        return all([self._is_whole(0, index) for index in grid.touching(region)])  # noqa: C419

    def _is_whole(self, number: int, index: Index) -> bool:
        """Whether a chunk exists and decodes. One that does not decode is removed."""
        level = self._levels[number]
        file = self._spec.path / str(number) / level.metadata.encode_chunk_key(index)
        if not file.exists():
            return False
        try:
            level[_chunk_grid(level).tile(index)]
        except Exception:  # Each codec has its own.
            file.unlink()
        return file.exists()

    def write(self, region: Region, block: NDArray[Any]) -> None:
        self._levels[0][region] = block

    def finish(self, checkpoint: Callable[[], None]) -> None:
        with ThreadPoolExecutor(_PYRAMID_THREADS) as pool:
            for number in range(1, len(self._levels)):
                chunks = iter(_chunk_grid(self._levels[number]))
                while batch := list(itertools.islice(chunks, 4 * _PYRAMID_THREADS)):
                    checkpoint()
                    list(pool.map(partial(self._fill, number), batch))
        for leftover in self._spec.path.rglob("*.partial"):  # zarr's, from a killed run.
            leftover.unlink()
        ome: dict[str, Any] = {
            "multiscales": [_multiscale(self._scene, len(self._levels), self._spec.notify)],
            "omero": {"channels": _channels(self._scene, self._levels[-1])},
        }
        if self._group.metadata.zarr_format == 3:
            ome = {"ome": {"version": "0.5", **ome}}
        else:
            ome["multiscales"][0]["version"] = "0.4"
        if self._spec.record:
            ome[RECORD_KEY] = json.loads(self._spec.record)
        self._group.attrs.put(ome)

    def _fill(self, number: int, index: Index) -> None:
        if not self._is_whole(number, index):
            region = _chunk_grid(self._levels[number]).tile(index)
            finer = (*region[:-2], *(slice(2 * p.start, 2 * p.stop) for p in region[-2:]))
            self._levels[number][region] = _halved(self._levels[number - 1][finer])


def _chunk_grid(array: Any) -> Grid:
    return Grid(array.shape, array.chunks, (0,) * array.ndim)


def _halved(block: NDArray[Any]) -> NDArray[Any]:
    margins = [*[(0, 0)] * (block.ndim - 2), *((0, n % 2) for n in block.shape[-2:])]
    quarters = np.pad(block, margins, "edge") * np.float64(0.25)
    with np.errstate(invalid="ignore"):  # Infinities of both signs.
        rows = quarters[..., ::2, :] + quarters[..., 1::2, :]
        means = rows[..., ::2] + rows[..., 1::2]
    return (means if block.dtype.kind == "f" else np.rint(means)).astype(block.dtype)


def _multiscale(scene: Scene, levels: int, notify: Notify) -> dict[str, Any]:
    axes = [{"name": axis.lower(), "type": _TYPES.get(axis, "space")} for axis in scene.axes]
    for axis, entry in zip(scene.axes, axes, strict=True):
        if (step := scene.metadata.steps.get(axis)) and (unit := unit_of(step, axis)):
            entry["unit"] = unit.name
        elif step and not is_uncalibrated(step):
            notify(Diagnostic(f"OME-Zarr cannot store the unit {step.unit!r} of the {axis} axis."))
    sizes = np.array(
        [
            scene.metadata.steps[axis].size if axis in scene.metadata.steps else 1.0
            for axis in scene.axes
        ]
    )
    origin = np.array([scene.metadata.origins.get(axis, 0.0) for axis in scene.axes])
    datasets = []
    for number in range(levels):
        factors = np.array([2**number if axis in "YX" else 1 for axis in scene.axes])
        # A mean of several pixels lies at their centre.
        transforms = [
            {"type": "scale", "scale": (sizes * factors).tolist()},
            {"type": "translation", "translation": (origin + sizes * (factors - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(number), "coordinateTransformations": transforms})
    return {
        "name": scene.metadata.name,
        "type": "mean",
        "metadata": {"method": PYRAMID_METHOD},
        "axes": axes,
        "datasets": datasets,
    }


def _channels(scene: Scene, smallest: Any) -> list[dict[str, Any]]:
    """Names and display settings: the input's, or else a range from a few planes."""
    count, known = scene.length("C"), scene.metadata
    given = known.native.get("channels", []) if known.format.startswith("ome-zarr") else []
    lengths = [
        1 if axis == "C" else n for axis, n in zip(scene.axes[:-2], smallest.shape, strict=False)
    ]
    numbers = np.unique(np.linspace(0, math.prod(lengths) - 1, _SAMPLED_PLANES).astype(int))
    channels = []
    for channel in range(count):
        shift = [channel * (axis == "C") for axis in scene.axes[:-2]]
        places = [np.add(np.unravel_index(n, lengths), shift).tolist() for n in numbers]
        values = np.array([smallest[(*place, ...)] for place in places], np.float64)
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        own = known.channels[channel] if known.channels else Channel()
        entry = given[channel] if len(given) == count else {}
        entry = {key: value for key, value in entry.items() if value is not None}
        usual = list(COLOURS.values())[channel % 6] if count > 1 else COLOURS["gray"]
        start, end = own.display_range or (low, high)
        window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
        entry = {"active": True, **entry, "color": bytes(own.colour or usual).hex().upper()}
        if known.channel_names:
            entry["label"] = own.name
        if known.zero_is_white:
            entry["inverted"] = True
        channels.append({**entry, "window": window})
    return channels
