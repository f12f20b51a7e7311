"""ImageJ's header, to our metadata and back."""

import dataclasses
import itertools
import math
import re
from typing import Any

import numpy as np

from napari_wlpgsr.io.losses import Fact
from napari_wlpgsr.io.parsing import number, numbers_by_axis, ramp, value_range
from napari_wlpgsr.io.record import parsed_record
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step, ValueCalibration
from napari_wlpgsr.io.units import base_factor, is_uncalibrated, unit_of

from .colours import channel_of_lut

_UNIT_KEYS = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
_FILE_SUFFIX = re.compile(r"\.[a-z]{2,3}[a-z\d]$", re.IGNORECASE)
_SELECTIONS = ("ROI", "Overlays")
_NATIVE = ("Properties", *_SELECTIONS)
# The resolution is a ratio of 32-bit numbers, and so is precise only between these steps.
_LEAST_STEP, _MOST_STEP = 1e-4, 1e4


def imagej_metadata(header: dict[str, Any], page: Any, scene: Scene) -> Metadata:
    """What the header says of a scene."""
    steps = _steps(header, page, scene.axes)
    # ImageJ names the pixel at which the coordinates are zero.
    zeros = numbers_by_axis("XYZ", [header.get(f"{axis}origin") for axis in "xyz"])
    labels = header.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else list(map(str, labels))
    count, planes = scene.length("C"), _plane_count(scene)
    # They name the channels if they repeat with them.
    are_names = "S" not in scene.axes and labels == labels[:count] * (planes // count)
    # A plane that was taken from a stack is labelled with the name of its file.
    are_names &= planes > 1 or not any(map(_FILE_SUFFIX.search, labels))
    info = str(header.get("Info", ""))
    return Metadata(
        steps=steps,
        origins={
            axis: -at * (steps[axis].size if axis in steps else 1) for axis, at in zeros.items()
        },
        channels=_channels(header, labels[:count] if are_names else [], count),
        plane_labels=() if are_names else tuple(labels),
        info=info,
        record=parsed_record(info),
        value_calibration=_value_calibration(header),
        native={key: header[key] for key in _NATIVE if key in header}
        | {key: _escaped(str(header[key])) for key in ("mode", "fps") if key in header},
        native_content=("ImageJ selections",) * any(key in header for key in _SELECTIONS),
    )


def _plane_count(scene: Scene) -> int:
    return math.prod(n for a, n in zip(scene.axes, scene.data.shape, strict=True) if a not in "YXS")


def _steps(header: dict[str, Any], page: Any, axes: str) -> dict[str, Step]:
    steps = {}
    sizes = {axis: 1 / n for axis, n in zip("XY", page.resolution, strict=True) if n > 0}
    # ImageJ leaves the spacing out when it is 1.
    if spacing := number(header.get("spacing", "Z" in axes)):
        sizes["Z"] = abs(spacing)
    for axis, size in sizes.items():
        if unit := header.get(_UNIT_KEYS[axis], header.get("unit")):
            steps[axis] = Step(size, _unescaped(unit))
    if interval := number(header.get("finterval")):
        steps["T"] = Step(interval, _unescaped(header.get("tunit", "sec")))
    return {
        axis: step for axis, step in steps.items() if step.size != 1 or not is_uncalibrated(step)
    }


def _channels(header: dict[str, Any], names: list[str], count: int) -> tuple[Channel, ...]:
    luts = header.get("LUTs", [])
    luts = luts if isinstance(luts, list) else [luts]
    ends = list(header.get("Ranges", ()))
    ends = ends if len(ends) == 2 * count else [header.get("min"), header.get("max")] * count
    return tuple(
        dataclasses.replace(
            channel_of_lut(luts[c]) if len(luts) == count else Channel(),
            name=names[c] if names else "",
            display_range=value_range(*ends[2 * c : 2 * c + 2]),
        )
        for c in range(count)
    )


def _value_calibration(header: dict[str, Any]) -> ValueCalibration | None:
    if (function := number(header.get("cf"))) is None:
        return None
    keys = itertools.takewhile(header.__contains__, (f"c{n}" for n in itertools.count()))
    coefficients = tuple(number(header[key]) or 0.0 for key in keys)
    return ValueCalibration(int(function), coefficients, _unescaped(header.get("vunit", "")))


def _unescaped(unit: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit))


def imagej_options(scene: Scene, info: str) -> tuple[dict[str, Any], set[Fact]]:
    """tifffile's arguments for a scene, and which of its metadata they hold."""
    known = scene.metadata
    header = {**(known.native if known.format == "tiff" else {}), "axes": scene.axes}
    if known.picks:  # They would lie elsewhere in a part.
        header = {key: value for key, value in header.items() if key not in _SELECTIONS}
    header |= {"Info": info} if info else {}
    held = {Fact.PIXEL_SIZE, Fact.TIME_STEP, Fact.ORIGIN, Fact.VALUES}
    planes = _plane_count(scene)
    # Both share one field. Where each plane is a channel, its name matters more.
    named = known.channel_names and planes == scene.length("C")
    if len(known.plane_labels) == planes and not named:
        header["Labels"] = list(known.plane_labels)
        held.add(Fact.LABELS)
    elif known.channel_names:
        header["Labels"] = list(known.channel_names) * (planes // scene.length("C"))
        held.add(Fact.NAMES)
    if calibration := known.value_calibration:
        header |= {"cf": calibration.function, "vunit": _escaped(calibration.unit)}
        header |= {f"c{n}": value for n, value in enumerate(calibration.coefficients)}
    steps, geometry = _geometry(scene)
    options: dict[str, Any] = {"imagej": True, "resolution": [1 / steps[a].size for a in "XY"]}
    if "S" not in scene.axes:
        header = _display(known.channels, held) | header
        tables = header.get("LUTs", ())
        # ImageJ looks for the table of a single channel in the palette.
        if len(tables) == 1 and scene.data.dtype == np.uint8 and not known.zero_is_white:
            options |= {"photometric": "palette", "colormap": tables[0].astype(np.uint16) * 257}
    return options | {"metadata": header | geometry}, held


def _geometry(scene: Scene) -> tuple[dict[str, Step], dict[str, Any]]:
    known = scene.metadata
    steps = {axis: known.steps.get(axis, Step(1, "pixel")) for axis in "XYZ"}
    header: dict[str, Any] = {
        f"{axis.lower()}origin": -known.origins[axis] / steps[axis].size
        for axis in "XYZ"
        if known.origins.get(axis)
    }
    for axis, step in steps.items():
        if not _LEAST_STEP < step.size < _MOST_STEP and (microns := base_factor(step, axis)):
            size = step.size * microns
            steps[axis] = Step(size, "µm") if size > _LEAST_STEP else Step(size * 1e6, "pm")
    if set(known.steps) & set("XYZ"):
        for axis in "XYZ" if "Z" in scene.axes or "Z" in known.steps else "XY":
            if axis == "X" or steps[axis].unit != steps["X"].unit:
                header[_UNIT_KEYS[axis]] = _unit(steps[axis], axis, known.format)
    if "Z" in known.steps:
        header["spacing"] = steps["Z"].size
    if interval := known.steps.get("T"):
        header |= {"finterval": interval.size, "tunit": _unit(interval, "T", known.format)}
    return steps, header


def _display(channels: tuple[Channel, ...], held: set[Fact]) -> dict[str, Any]:
    header: dict[str, Any] = {}
    ranges = [channel.display_range for channel in channels if channel.display_range]
    if ranges and len(ranges) == len(channels):
        header |= {"min": ranges[0][0], "max": ranges[0][1]}
        header |= {"Ranges": tuple(itertools.chain(*ranges))} if len(ranges) > 1 else {}
        held.add(Fact.RANGES)
    white = (255, 255, 255)
    if any(channel.lut or channel.colour not in (None, white) for channel in channels):
        header["LUTs"] = [
            np.frombuffer(c.lut, np.uint8).reshape(3, 256) if c.lut else ramp(c.colour or white)
            for c in channels
        ]
        header |= {"mode": "composite"} if len(channels) > 1 else {}
        held |= {Fact.COLOURS, Fact.LUTS}
    return header


def _unit(step: Step, axis: str, source_format: str) -> str:
    """ImageJ reads "um" as micrometres. Its own spellings stay as they are."""
    known = None if source_format == "tiff" else unit_of(step, axis)
    unit = known.symbol if known else step.unit or "pixel"
    return "um" if unit in ("µm", "μm") else _escaped(unit)


def _escaped(text: str) -> str:
    """ImageJ's header is lines of ASCII, with Java's escapes."""
    return "".join(c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in text)
