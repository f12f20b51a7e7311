"""Writes a scene to a file, and reads the record of a file that was written."""

import dataclasses
import json
import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_wlpgsr.diagnostics import Notify, warn
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.tiles import Grid

from .drafts import draft_name, explain_long_path
from .placement import blank
from .protocol import WritableFormat
from .record import parsed_record
from .registry import format_of_file, split_name
from .scene import Scene
from .writer import OutputSpec

_BLOCK_BYTES = 2**26
_CHUNK_SIDE = 1024


def stored_records(path: Path) -> list[dict[str, Any]]:
    """The provenance record of each image at `path`, or none if it is not one of our outputs."""
    named = split_name(path)[2]
    try:
        found = [parsed_record(text) or {} for text in named.read_records(path)] if named else []
    except Exception:  # Someone else's file can fail in any way.
        return []
    return found if all(found) else []


def stored_record(path: Path) -> dict[str, Any]:
    """The first of those, or an empty one."""
    return next(iter(stored_records(path)), {})


def write_scene(
    path: Path,
    scene: Scene,
    format: WritableFormat | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    notify: Notify = warn,
) -> None:
    """Stream a scene into a file, with `scene.metadata.record` if it has one.

    The file gets its name only when it is complete. `progress` may raise to cancel.
    """
    format = format_of_file(path, format)
    _check_replaceable(path, format, overwrite)
    shape, dtype = tuple(scene.data.shape), np.dtype(scene.data.dtype).newbyteorder("=")
    described = dataclasses.replace(scene, data=blank(shape, dtype), levels=())
    placement = format.place(described)
    chunk, grid = _blocks(described)
    record = scene.metadata.record
    folder = Path(tempfile.mkdtemp(prefix=".wlpgsr-", suffix=".partial", dir=path.parent))
    draft = folder / draft_name(path)
    try:
        text = json.dumps(record) if record else ""
        placed, tile_shape = placement.scene(described), placement.pick(chunk)
        writer = format.create(OutputSpec(draft, placed, text, tile_shape, notify, path.name))
        for done, index in enumerate(grid):
            progress(done, len(grid))
            region = grid.tile(index)
            writer.write(*placement.block(region, np.asarray(scene.data[region])))
        writer.finish(lambda: progress(len(grid), len(grid)))
    except BaseException as error:
        explain_long_path(error)
        shutil.rmtree(folder, ignore_errors=True)
        raise
    _publish(draft, path)


def _blocks(scene: Scene) -> tuple[tuple[int, ...], Grid]:
    """The shape of a chunk, and a grid of blocks that are whole chunks and fit in memory."""
    layout = Layout(scene.axes, scene.data.shape)
    chunk = [
        min(n, _CHUNK_SIDE) if axis in layout.plane else n if axis == layout.samples else 1
        for axis, n in enumerate(layout.shape)
    ]
    block = list(chunk)
    for axis in reversed(range(len(block))):
        times = max(_BLOCK_BYTES // (math.prod(block) * scene.data.dtype.itemsize), 1)
        block[axis] = min(block[axis] * times, layout.shape[axis])
    return tuple(chunk), Grid(layout.shape, tuple(block), (0,) * len(block))


def _check_replaceable(path: Path, format: WritableFormat, overwrite: bool) -> None:
    if path.is_dir() and not any(path.iterdir()):
        return
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name.")
    if path.is_dir() and (
        foreign := format.foreign_entries(path) if format.is_folder else list(path.iterdir())
    ):
        raise FileExistsError(
            f"{path} holds {foreign[0].name}, which napari-wlpgsr did not write and will not "
            "delete. Choose another name."
        )


def _publish(draft: Path, path: Path) -> None:
    replaced = draft.with_name(f"old.{draft.suffix[1:]}.replaced")
    try:
        if path.is_dir() or (draft.is_dir() and path.exists()):  # Not possible in one step.
            path.replace(replaced)
        draft.replace(path)
    except OSError as error:
        if replaced.exists():
            replaced.replace(path)
        explain_long_path(error)
        raise type(error)(
            f"The finished file cannot be renamed to {path} ({error.strerror}). It is kept as "
            f"{draft}."
        ) from error
    shutil.rmtree(draft.parent, ignore_errors=True)
