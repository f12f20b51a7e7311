"""File > Save: image layers as the channels of one file, with their calibration and record."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils import progress
from napari.utils.transforms import CompositeAffine

from napari_wlpgsr.batch.protection import check_not_input
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS, UnfitError
from napari_wlpgsr.io.lazy import StackedArray
from napari_wlpgsr.io.output import write_scene
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import IMAGEJ, MRC, OME_TIFF, OME_ZARR, TIFF, split_name
from napari_wlpgsr.io.scene import Scene, Step
from napari_wlpgsr.io.units import unit_of
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout

from .messages import notify_warning, plain
from .scenes import RECORD_KEY, State, as_scene, assumed_axes, file_info, full_resolution

# What a record says of the file that it was first written to.
_OF_THE_FILE = ("request", "stored_axes", "stored_order")


def _write(
    chosen: WritableFormat, path: str, layers: Sequence[tuple[Any, State, str]]
) -> list[str]:
    """The name's suffix decides the format. Without one, the dialog's choice does."""
    target = Path(path)
    named = split_name(target)[2]
    target = target if named else target.with_name(target.name + chosen.suffixes[0])
    formats = [named or chosen]
    if split_name(target)[2] is TIFF:  # What ImageJ cannot hold, another kind of TIFF can.
        formats = [*[IMAGEJ] * (chosen is not OME_TIFF), OME_TIFF, TIFF]
    try:
        files = filter(None, (file_info(state) for _, state, _ in layers))
        check_not_input(target, {p for file in files for p in file.paths if isinstance(p, Path)})
        with progress(desc="Saving", total=100) as bar:
            scene = _as_channels([_flattened(data, state) for data, state, _ in layers])
            write_scene(
                target,
                scene,
                _first_that_fits(formats, scene),
                # The dialog has asked about replacing only the name that was typed.
                overwrite=named is not None,
                progress=lambda done, total: bar.update(100 * done // total - bar.n),
                notify=notify_warning,
            )
    except EXPECTED_ERRORS as error:
        # napari takes any ValueError to mean that there is no writer, and drops its message.
        raise OSError(plain(f"{target.name} was not saved. {error}")) from error
    return [str(target)]


write_ome_tiff = partial(_write, OME_TIFF)
write_ome_zarr = partial(_write, OME_ZARR)
write_imagej = partial(_write, IMAGEJ)
write_mrc = partial(_write, MRC)


def _first_that_fits(formats: list[WritableFormat], scene: Scene) -> WritableFormat:
    for candidate, following in itertools.pairwise(formats):
        try:
            candidate.place(scene)
            return candidate
        except UnfitError as error:
            notify_warning(f"{error}, so it is saved as {following.title}.")
    return formats[-1]


def _flattened(data: Any, state: State) -> tuple[Scene, State]:
    """A layer's scene, with its axes named and all its transforms as a scale and an origin."""
    linear = {key: state[key] for key in ("scale", "translate", "rotate", "shear")}
    matrix = np.asarray(state["affine"]) @ CompositeAffine(**linear).affine_matrix
    scale = np.diag(matrix)[:-1]
    if (
        np.allclose(matrix[:-1, :-1], np.diag(scale), atol=1e-9 * abs(scale).max())
        and min(scale) > 0
    ):
        state = state | {"scale": scale, "translate": matrix[:-1, -1]}
    else:
        notify_warning(
            f"{state['name']} is saved without its rotation, shear or flip: no format can store "
            "them."
        )
        state = state | {"scale": np.abs(state["scale"])}
    axes = _named_axes(assumed_axes(data, state), state)
    full = full_resolution(data, state["multiscale"])
    full = full.astype(np.uint8) if full.dtype == bool else full
    return as_scene(full, state | {"multiscale": False}, axes), state


def _named_axes(axes: str, state: State) -> str:
    """Unnamed axes as they were denoised, or else as depth and time, so that they keep a scale."""
    recorded = (state["metadata"].get(RECORD_KEY) or {}).get("axes", "")
    if len(recorded) == len(axes):
        for axis, (used, unit) in enumerate(zip(recorded, state["units"], strict=False)):
            # across="auto" calls any unnamed axis T, even one that is measured in micrometres.
            wrong = used == "T" and unit_of(Step(1, str(unit)), "Z")
            if axes[axis] == UNNAMED and used not in axes and not wrong:
                axes = axes[:axis] + used + axes[axis + 1 :]
    free = [letter for letter in "TZ" if letter not in axes]
    for letter in free[-axes.count(UNNAMED) :]:
        axes = axes.replace(UNNAMED, letter, 1)
    return axes


def _as_channels(layers: list[tuple[Scene, State]]) -> Scene:
    scenes, (first, state) = [scene for scene, _ in layers], layers[0]
    known, scene = first.metadata, first
    for other in scenes[1:]:
        names = f"{known.name} and {other.metadata.name}"
        if other.data.shape != first.data.shape or "C" in first.axes:
            raise InputError(
                "Layers become the channels of one file, so they need the same shape and no "
                f"channel axis. {names} are {first.data.shape} and {other.data.shape}: save each "
                "separately."
            )
        if (other.metadata.steps, other.metadata.origins) != (known.steps, known.origins):
            notify_warning(f"{names} differ in scale or origin. The file has those of the first.")
    if len(scenes) > 1:
        at = min(Layout(first.axes, first.data.shape).plane)
        data = StackedArray([scene.data for scene in scenes], at)
        scene = dataclasses.replace(first, data=data, axes=f"{first.axes[:at]}C{first.axes[at:]}")
    file, all_known = file_info(state), [scene.metadata for scene in scenes]
    labels = zip(*(metadata.plane_labels for metadata in all_known), strict=False)
    return scene.with_metadata(
        planes=tuple(
            p._replace(c=c) for c, metadata in enumerate(all_known) for p in metadata.planes
        ),
        plane_labels=tuple(itertools.chain(*labels)),
        name=file.metadata.name if file else known.name,
        channels=tuple(channel for metadata in all_known for channel in metadata.channels),
        record=_joined_record([metadata.record for metadata in all_known]),
        native=known.native if len(scenes) == 1 else {},
    )


def _joined_record(given: list[dict[str, Any] | None]) -> dict[str, Any] | None:
    """One record for the file. Where its channels' records differ, `layers` has each one."""
    records: list[Any] = [r and {k: r[k] for k in r if k not in _OF_THE_FILE} for r in given]
    present = [record for record in records if record]
    if all(record == records[0] for record in records):
        return records[0]
    joined: dict[str, Any] = present[0] | {"layers": records}
    joined.pop("source", None)  # The first layer's would misname the others.
    if len(present) == len(records):
        models = [model for record in present for model in record["noise"]["channels"]]
        joined["noise"] = joined["noise"] | {"channels": models}
    return joined
