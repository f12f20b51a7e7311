"""Writes ImageJ, OME and plain TIFF, through tifffile."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_wlpgsr.stack.axes import UNNAMED

from .scene import Scene, Step

_IMAGEJ_AXES = re.compile(r"T?Z?C?YXS?")
_OME_AXES = re.compile(r"[TZC]*(YX[SA]?|[SA]YX)")
_OME_TYPES = {"int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64"}
# ImageJ's units are free text; OME takes only its own symbols.
_SPELLINGS = {
    "pm": "picometer picometre",
    "Å": "å a angstrom",
    "nm": "nanometer nanometre",
    "µm": "um μm micron micrometer micrometre",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "in": "inch inches",
    "ns": "nsec nanosecond",
    "µs": "us μs usec microsecond",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "pixel": "px",
}
_OME_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_PER_CENTIMETRE = {"Å": 1e8, "nm": 1e7, "µm": 1e4, "mm": 10.0, "cm": 1.0}
_CLASSIC_TIFF_BYTES = 2**32 - 2**25


def ome_problem(axes: str, dtype: np.dtype[Any]) -> str | None:
    """Why OME-TIFF cannot hold such a result, if it cannot."""
    if not _OME_AXES.fullmatch(_named(axes)):
        return f"OME-TIFF cannot hold the axes {axes}"
    return None if dtype.name in _OME_TYPES else f"OME-TIFF cannot hold {dtype}"


def write_tiff(path: Path, scene: Scene, record: str) -> None:
    """Write for ImageJ if its format holds the scene as it is, else as OME, else as plain TIFF."""
    axes, dtype = _named(scene.axes), scene.data.dtype
    if "S" in axes:
        imagej_type = dtype == np.uint8 and scene.data.shape[-1] == 3
    else:
        imagej_type = dtype.name in ("uint8", "uint16", "float32")
    fits = imagej_type and scene.data.nbytes < _CLASSIC_TIFF_BYTES and not scene.channel_names
    if fits and _IMAGEJ_AXES.fullmatch(axes):
        _write_imagej(path, scene, record)
    elif ome_problem(scene.axes, dtype) is None:
        write_ome_tiff(path, scene, record)
    else:
        _write_plain(path, scene, record)


def write_ome_tiff(path: Path, scene: Scene, record: str) -> None:
    """Write OME-TIFF, with `record` as the image's description."""
    axes = _named(scene.axes)
    metadata: dict[str, Any] = {"axes": axes.replace("A", "S"), "Description": record}
    for axis, step in scene.steps.items():
        key = "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"
        unit = _ome_unit(step)
        if unit is None:
            warnings.warn(
                f"OME-TIFF has no unit {step.unit!r}: {axis} loses its step.", stacklevel=2
            )
        elif step.size > 0:
            metadata |= {key: step.size, f"{key}Unit": unit}
    if len(scene.channel_names) == (scene.data.shape[axes.index("C")] if "C" in axes else 1):
        metadata["Channel"] = {"Name": list(scene.channel_names)}
    tifffile.imwrite(path, scene.data, ome=True, metadata=metadata, **_sample_options(scene))


def _write_imagej(path: Path, scene: Scene, record: str) -> None:
    metadata = {**scene.imagej_display, "axes": _named(scene.axes), "Info": record}
    unit_keys = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
    for axis, step in scene.steps.items():
        if axis in "XT" or step.unit != scene.steps.get("X", step).unit or "X" not in scene.steps:
            metadata[unit_keys[axis]] = _ascii(step.unit)
        if axis in "ZT":
            metadata["spacing" if axis == "Z" else "finterval"] = step.size
    resolution = tuple(1 / scene.steps.get(axis, Step(1, "")).size for axis in "XY")
    options = {
        "resolution": resolution,
        "photometric": "rgb" if "S" in scene.axes else _grey(scene),
    }
    tifffile.imwrite(path, scene.data, imagej=True, metadata=metadata, **options)  # type: ignore[arg-type]


def _write_plain(path: Path, scene: Scene, record: str) -> None:
    """tifffile's own JSON description holds any axes and type."""
    metadata = {"axes": scene.axes.replace("A", "S"), "steps": scene.steps, "Info": record}
    options = _sample_options(scene)
    steps = [scene.steps[axis] for axis in "XY" if axis in scene.steps]
    resolution = tuple(_PER_CENTIMETRE.get(_ome_unit(step) or "", 0) / step.size for step in steps)
    if len(resolution) == 2 and all(resolution):
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"}
    tifffile.imwrite(path, scene.data, ome=False, metadata=metadata, **options)


def _ome_unit(step: Step) -> str | None:
    return _OME_UNITS.get(step.unit.lower()) or _OME_UNITS.get(step.unit.lower().removesuffix("s"))


def _grey(scene: Scene) -> str:
    return "miniswhite" if scene.zero_is_white else "minisblack"


def _sample_options(scene: Scene) -> dict[str, Any]:
    place = max(scene.axes.find("S"), scene.axes.find("A"))
    from_end = len(scene.axes) - place
    if place < 0 or from_end not in (1, 3) or scene.data.shape[place] == 1:
        return {"photometric": _grey(scene)}
    count, alpha = scene.data.shape[place], "A" in scene.axes
    colours = 3 if count - alpha == 3 else 1
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if from_end == 1 else "separate",
        "extrasamples": ["unassalpha" if alpha else "unspecified"] * (count - colours) or None,
    }


def _named(axes: str) -> str:
    """Give unnamed axes the letters that are free, as ImageJ would: slices first."""
    for letter in "ZTC" if axes.count(UNNAMED) == 1 else "TZC":
        if letter not in axes:
            axes = axes.replace(UNNAMED, letter, 1)
    return axes


def _ascii(unit: str) -> str:
    """ImageJ's header is ASCII; it reads "um" as micrometres, and Java's escapes."""
    return (
        "um"
        if unit in ("µm", "μm")
        else "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in unit)
    )
