"""Tells the user what metadata an output will lack."""

import enum
import json
import math
from collections.abc import Iterable

from napari_wlpgsr.diagnostics import Diagnostic

from .record import parsed_record
from .scene import Metadata
from .units import base_factor
from .writer import OutputSpec


class Fact(enum.StrEnum):
    """A kind of metadata, as the warning names it."""

    PIXEL_SIZE = "pixel size"
    TIME_STEP = "time step"
    ORIGIN = "origin"
    START_TIME = "start time"
    NAMES = "channel names"
    COLOURS = "channel colours"
    RANGES = "display ranges"
    LUTS = "lookup tables"
    WAVELENGTHS = "wavelengths"
    TIMES = "time stamps"
    EXPOSURES = "exposure times"
    STAGE = "stage positions"
    LABELS = "slice labels"
    DATE = "acquisition date"
    INFO = "description"
    VALUES = "intensity calibration"
    INVERTED = "white-is-zero setting (it will look like a negative)"
    ORIENTATION = "orientation tag (it may look rotated or mirrored)"


OME_FACTS = frozenset(Fact) - {Fact.LUTS, Fact.LABELS, Fact.INFO, Fact.VALUES}
"""What OME-TIFF holds, which is the most."""

_WHITE = (255, 255, 255)


def report_losses(
    spec: OutputSpec, title: str, held: Iterable[Fact], *, native: bool = False
) -> None:
    """Name what the scene has beyond `held`. `native` is whether its native fields are written."""
    known = spec.scene.metadata
    kept = set(held)
    # The record quotes the input's text, and without a record the text takes its place.
    if json.dumps(known.info) in spec.record or parsed_record(known.info):
        kept.add(Fact.INFO)
    facts = [fact for fact, there in _facts(known, spec.scene.axes).items() if there]
    lost = [fact for fact in facts if fact not in kept]
    words = [*lost, *(() if native else known.native_content), *known.dropped]
    if words:
        some = "some of these" if set(words) - OME_FACTS else "these"
        hint = f" OME-TIFF keeps {some}." if title != "OME-TIFF" and OME_FACTS & set(lost) else ""
        message = f"{spec.name}: this {title} will lack the image's {', '.join(words)}.{hint}"
        spec.notify(Diagnostic(message))


def stage_is_origin(known: Metadata) -> bool:
    """Whether the origin already says where the stage was."""
    return all(
        math.isclose(
            known.origins.get(axis, 0) * (base_factor(known.steps.get(axis), axis) or 0),
            position,
            abs_tol=1e-6,
        )
        for axis, position in known.stage_position.items()
    )


def _facts(known: Metadata, axes: str) -> dict[Fact, object]:
    channels, planes = known.channels, known.planes
    places = {(plane.position_x, plane.position_y) for plane in planes}
    frames = {plane.t for plane in planes}
    return {
        Fact.PIXEL_SIZE: set(known.steps) & set(axes) & set("ZYX"),
        Fact.TIME_STEP: "T" in known.steps and "T" in axes,
        Fact.ORIGIN: any(known.origins.get(axis) for axis in axes if axis != "T"),
        Fact.START_TIME: known.origins.get("T") and "T" in axes,
        Fact.NAMES: known.channel_names,
        Fact.COLOURS: any(c.colour not in (None, _WHITE) for c in channels),
        Fact.RANGES: any(c.display_range for c in channels),
        Fact.LUTS: any(c.lut for c in channels),
        Fact.WAVELENGTHS: any(c.excitation_nm or c.emission_nm for c in channels),
        Fact.TIMES: known.times or len({p.time for p in planes}) > max(len(frames), 1),
        Fact.EXPOSURES: any(plane.exposure for plane in planes),
        Fact.STAGE: len(places) > 1 or not stage_is_origin(known),
        Fact.LABELS: known.plane_labels,
        Fact.DATE: known.acquired,
        Fact.INFO: known.info.strip(),
        Fact.VALUES: known.value_calibration,
        Fact.INVERTED: known.zero_is_white,
        Fact.ORIENTATION: known.orientation != 1,
    }
