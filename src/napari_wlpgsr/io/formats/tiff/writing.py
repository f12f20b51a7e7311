"""Writes ImageJ, OME and plain TIFF, through tifffile."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import tifffile

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.placement import Placement, as_it_is, in_five_axes
from napari_wlpgsr.io.scene import Scene, Step
from napari_wlpgsr.io.units import is_uncalibrated, unit_of
from napari_wlpgsr.io.writer import OutputSpec, RawWriter, Writer, check_room

_IMAGEJ_AXES = re.compile(r"T?Z?C?YXS?")
_OME_AXES = re.compile(r"[TZC]*(YX[SA]?|[SA]YX)")
_OME_TYPES = {"int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64"}
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_BYTES_PER_PAGE_HEADER = 512
_LARGEST_STRIP_BYTES = 2**26
_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")


def place(scene: Scene, name: str) -> Placement:
    """The format "tiff" holds anything: it is ImageJ's, else OME's, else tifffile's own."""
    if name != "tiff":
        return (_place_imagej if name == "imagej" else _place_ome)(scene)
    unchanged = as_it_is(scene)
    for attempt in (_place_imagej, _place_ome):
        try:
            placement = attempt(scene)
        except UnfitError:
            continue
        pairs = zip(scene.axes, placement.axes, strict=False)
        same = placement.sources == unchanged.sources and all(
            old in (new, "Q") for old, new in pairs
        )
        # From one TIFF to another, a program must get the array back as it was.
        if same or scene.metadata.format not in ("tiff", "ome-tiff", "png"):
            return placement
    return unchanged


def create(spec: OutputSpec, name: str) -> Writer:
    """Write everything but the pixels, which lie uncompressed in one run."""
    check_room(spec)
    scene, data = spec.scene, spec.scene.data
    rows = data.shape[max(scene.axes.find("Y"), 0)]
    pages = math.prod(
        n for axis, n in zip(scene.axes, data.shape, strict=True) if axis not in "YXSA"
    )
    large = data.nbytes + pages * _BYTES_PER_PAGE_HEADER > _CLASSIC_TIFF_BYTES
    # OME keeps its channel names where programs that read the input will look for them.
    stays_ome = scene.metadata.format == "ome-tiff" and bool(scene.metadata.channel_names)
    if name == "imagej" or (name == "tiff" and _fits_imagej(scene) and not (large or stays_ome)):
        options = _imagej_options(scene, spec.record) | {"truncate": large}
    elif _OME_AXES.fullmatch(scene.axes) and data.dtype.name in _OME_TYPES:
        options = _ome_options(scene, spec.record) | {"bigtiff": large}
    else:
        options = _plain_options(scene, spec.record) | {"bigtiff": large}
    if data.nbytes // pages > _LARGEST_STRIP_BYTES:
        options["rowsperstrip"] = max(_LARGEST_STRIP_BYTES * rows * pages // data.nbytes, 1)
    options |= {"shape": data.shape, "dtype": data.dtype, "returnoffset": True}
    run = tifffile.imwrite(spec.path, **options)
    assert run is not None
    return RawWriter(spec.path, run[0], data.shape, data.dtype)


def read_record(path: Path) -> str:
    """From wherever the file's kind of TIFF keeps it."""
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        if (series.dataoffset or 0) + series.nbytes > tiff.filehandle.size:
            raise ValueError(f"{path} is cut off.")
        if tiff.ome_metadata:
            return str(tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Description"])
        return str((tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0])["Info"])


def _place_imagej(scene: Scene) -> Placement:
    if scene.data.dtype.name not in ("uint8", "uint16", "float32"):
        raise UnfitError(f"ImageJ TIFF cannot hold {scene.data.dtype}")
    rgb = "S" in scene.axes and scene.data.shape[scene.axes.index("S")] == 3
    samples = rgb and scene.data.dtype.name == "uint8"
    return in_five_axes(scene, "ImageJ TIFF", samples=samples, order="TZCYXS")


def _place_ome(scene: Scene) -> Placement:
    if scene.data.dtype.name not in _OME_TYPES:
        raise UnfitError(f"OME-TIFF cannot hold {scene.data.dtype}")
    samples = all(n > 1 for a, n in zip(scene.axes, scene.data.shape, strict=True) if a == "S")
    return in_five_axes(scene, "OME-TIFF", samples=samples, order=None)


def _fits_imagej(scene: Scene) -> bool:
    try:
        return bool(_IMAGEJ_AXES.fullmatch(scene.axes)) and _place_imagej(scene) == as_it_is(scene)
    except UnfitError:
        return False


def _ome_options(scene: Scene, record: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": scene.axes.replace("A", "S"), "Description": record}
    for axis in (axis for axis in "TZYX" if axis in scene.metadata.steps):
        step, key = (
            scene.metadata.steps[axis],
            "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}",
        )
        if unit := unit_of(step, axis):
            metadata |= {key: step.size, f"{key}Unit": unit.symbol}
        elif is_uncalibrated(step) and axis != "T":
            metadata |= {key: step.size, f"{key}Unit": "pixel"}
        elif not is_uncalibrated(step):
            warnings.warn(
                f"OME-TIFF has no unit {step.unit!r}: {axis} loses its step.", stacklevel=2
            )
    if scene.metadata.channel_names:
        metadata["Channel"] = {"Name": list(map(_xml_attribute, scene.metadata.channel_names))}
    if scene.metadata.name:
        metadata["Name"] = _xml_attribute(scene.metadata.name)
    return {"ome": True, "metadata": metadata, **_sample_options(scene)}


def _xml_attribute(text: str) -> str:
    return _NOT_IN_XML.sub("?", text)


def _imagej_options(scene: Scene, record: str) -> dict[str, Any]:
    metadata = {
        **(scene.metadata.native if scene.metadata.format == "tiff" else {}),
        "axes": scene.axes,
        "Info": record,
    }
    if scene.metadata.channel_names and "Labels" not in metadata:
        repeats = math.prod(
            n for a, n in zip(scene.axes, scene.data.shape, strict=True) if a in "TZ"
        )
        metadata["Labels"] = list(scene.metadata.channel_names) * repeats
    unit_keys = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
    for axis in (axis for axis in unit_keys if axis in scene.metadata.steps):
        step = scene.metadata.steps[axis]
        if (
            axis in "XT"
            or step.unit != scene.metadata.steps.get("X", step).unit
            or "X" not in scene.metadata.steps
        ):
            metadata[unit_keys[axis]] = _imagej_unit(step, axis, scene.metadata.format)
        if axis in "ZT":
            metadata["spacing" if axis == "Z" else "finterval"] = step.size
    return {
        "imagej": True,
        "metadata": metadata,
        "resolution": tuple(1 / scene.metadata.steps.get(axis, Step(1, "")).size for axis in "XY"),
        "photometric": "rgb" if "S" in scene.axes else _grey(scene),
    }


def _imagej_unit(step: Step, axis: str, source_format: str) -> str:
    """ImageJ's header is lines of ASCII; it reads "um" as micrometres, and Java's escapes."""
    known = None if source_format == "tiff" else unit_of(step, axis)
    unit = known.symbol if known else step.unit or "pixel"
    if unit in ("µm", "μm"):
        return "um"
    return "".join(c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in unit)


def _plain_options(scene: Scene, record: str) -> dict[str, Any]:
    """tifffile's own JSON description holds any axes and type."""
    metadata = {"axes": scene.axes.replace("A", "S"), "steps": scene.metadata.steps, "Info": record}
    options = {"ome": False, "metadata": metadata, **_sample_options(scene)}
    resolution = [
        0.01 / (unit.metres * scene.metadata.steps[axis].size)
        for axis in "XY"
        if axis in scene.metadata.steps
        and (unit := unit_of(scene.metadata.steps[axis], axis))
        and unit.metres
    ]
    if len(resolution) == 2 and max(resolution) < 2**32:
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"}
    return options


def _grey(scene: Scene) -> str:
    return "miniswhite" if scene.metadata.zero_is_white else "minisblack"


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
