"""Pixel sizes, channels and positions in the tags of microscope makers' own kinds of TIFF."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias
from xml.etree import ElementTree

import tifffile

from napari_wlpgsr.io.parsing import MALFORMED, as_colour, number, numbers_by_axis, value_range
from napari_wlpgsr.io.scene import Channel, Scene, Step
from napari_wlpgsr.io.units import FINEST_PRINT_MICRONS

Fields: TypeAlias = dict[str, Any]
"""Some fields of `Metadata`."""

_MICRONS_PER_RESOLUTION_UNIT = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.INCH: 25400.0}
_USUAL_DPI = (72, 96, 150, 300)
_LEAST_METRES = 1e-13  # LSM writes 1e-19 for an axis that it did not scan.
_GATAN_UNITS, _GATAN_ORIGINS, _GATAN_SIZES = 65003, 65006, 65009  # Each has a tag for X, Y and Z.
_TESCAN = 50431


def with_vendor_tags(scene: Scene, tiff: Any) -> Scene:
    """The scene with what its maker's tags add. A tag that is malformed is told of."""
    for maker, (is_there, read) in _VENDORS.items():
        try:
            if not is_there(tiff):
                continue
            fields = read(tiff, scene)
        except MALFORMED:
            scene = scene.with_notes(f"its {maker} tags cannot be read, so calibration may be lost")
            continue
        steps = {a: step for a, step in fields.pop("steps", {}).items() if step.size}
        if not any(channel.name or channel.colour for channel in fields.get("channels", ())):
            fields.pop("channels", None)
        scene = scene.with_metadata(steps=scene.metadata.steps | steps, **fields)
    return scene


def resolution_steps(page: Any) -> dict[str, Step]:
    """The pixel size in the standard tags, unless it is that of a screen or a print."""
    microns = _MICRONS_PER_RESOLUTION_UNIT.get(page.resolutionunit)
    if not microns or min(page.resolution) <= 0 or page.resolution == (1, 1):
        return {}
    size = microns / max(page.resolution)
    if any(math.isclose(25400 / size, usual, rel_tol=0.002) for usual in _USUAL_DPI):
        return {}
    if page.resolutionunit == tifffile.RESUNIT.INCH and size >= FINEST_PRINT_MICRONS:
        return {}
    return {axis: Step(microns / n, "µm") for axis, n in zip("XY", page.resolution, strict=True)}


def _steps(axes: str, sizes: Any, unit: str = "µm", factor: float = 1) -> dict[str, Step]:
    return {axis: Step(n, unit) for axis, n in numbers_by_axis(axes, sizes, factor).items()}


def _lsm(tiff: Any, _: Scene) -> Fields:
    tags = tiff.lsm_metadata
    sizes = [size if (size := tags[f"VoxelSize{axis}"]) > _LEAST_METRES else 0 for axis in "XYZ"]
    shown = tags.get("ChannelColors") or {}
    pairs = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    stamps = [float(stamp) for stamp in tags.get("TimeStamps", ())]
    return {
        "steps": _steps("XYZ", sizes, factor=1e6) | _steps("T", [tags.get("TimeIntervall")], "s"),
        "channels": tuple(Channel(name, as_colour(colour)) for name, colour in pairs),
        "times": tuple(stamp - stamps[0] for stamp in stamps),
        "stage_position": numbers_by_axis("XYZ", [tags.get(f"Origin{a}") for a in "XYZ"], 1e6),
    }


def _metaseries(tiff: Any, _: Scene) -> Fields:
    plane = tiff.metaseries_metadata["PlaneInfo"]
    sizes = [plane.get(f"spatial-calibration-{axis}") for axis in "xy"]
    unit = str(plane.get("spatial-calibration-units", ""))
    shown = value_range(plane.get("scale-min"), plane.get("scale-max"))
    emission = number(plane.get("wavelength")) or None
    position = map(plane.get, ("stage-position-x", "stage-position-y", "z-position"))
    return {
        "steps": _steps("XY", sizes, unit) if plane.get("spatial-calibration-state") else {},
        "channels": (Channel(str(plane.get("_IllumSetting_", "")), None, shown, None, emission),),
        "stage_position": numbers_by_axis("XYZ", position),
        "acquired": plane.get("acquisition-time-local"),
    }


def _stk(tiff: Any, scene: Scene) -> Fields:
    tags = tiff.stk_metadata
    sizes = [tags.get(f"{axis}Calibration") for axis in "XY"]
    steps = _steps("Z", tags.get("ZDistance", ())[:1]) if "Z" in scene.axes else {}
    if tags.get("SpatialCalibration"):
        steps |= _steps("XY", sizes, str(tags.get("CalibrationUnits", "")))
    milliseconds = [int(stamp) for stamp in tags.get("TimeCreated", ())]
    day = 86_400_000  # The stamps start again at midnight.
    return {
        "steps": steps,
        "times": tuple((n - milliseconds[0]) % day / 1000 for n in milliseconds),
    }


def _fei(tiff: Any, _: Scene) -> Fields:
    tags = tiff.fei_metadata
    scan, stage = tags.get("Scan") or tags.get("EScan") or {}, tags.get("Stage", {})
    return {
        "steps": _steps("XY", map(scan.get, ("PixelWidth", "PixelHeight")), factor=1e6),
        "stage_position": numbers_by_axis("XYZ", [stage.get(f"Stage{a}") for a in "XYZ"], 1e6),
    }


def _zeiss_sem(tiff: Any, _: Scene) -> Fields:
    entry = tiff.sem_metadata.get("ap_image_pixel_size") or tiff.sem_metadata.get("ap_pixel_size")
    return {"steps": _steps("XY", [entry[1]] * 2, entry[2])} if entry else {}


def _gatan(tiff: Any, _: Scene) -> Fields:
    """DigitalMicrograph's origin is in the unit of the step."""
    tags = tiff.pages.first.tags
    steps = {
        axis: Step(float(size), str(tags.valueof(_GATAN_UNITS + i, "")))
        for i, axis in enumerate("XYZ")
        if (size := tags.valueof(_GATAN_SIZES + i))
    }
    origins = numbers_by_axis("XYZ", [tags.valueof(_GATAN_ORIGINS + i) for i in range(3)])
    return {"steps": steps, "origins": origins}


def _tescan(tiff: Any, _: Scene) -> Fields:
    content = tiff.pages.first.tags.valueof(_TESCAN)
    text = content if isinstance(content, str) else bytes(content).decode("latin-1")
    sizes = dict(re.findall(r"PixelSize([XY])=([-+.\deE]+)", text))
    return {"steps": _steps("XY", map(sizes.get, "XY"), factor=1e6)}


def _olympus_sis(tiff: Any, _: Scene) -> Fields:
    sizes = map((tiff.sis_metadata or {}).get, ("pixelsizex", "pixelsizey"))
    steps = _steps("XY", sizes, factor=1e6)
    return {
        "steps": {axis: step for axis, step in steps.items() if step.size < 1e6}
    }  # 1 m is none.


def _fluoview(tiff: Any, _: Scene) -> Fields:
    rows = tiff.fluoview_metadata["Dimensions"]
    steps = {name[:1].upper(): Step(float(size), unit) for name, _, _, size, unit in rows}
    return {"steps": {axis: steps[axis] for axis in "XYZT" if axis in steps}}


def _tvips(tiff: Any, _: Scene) -> Fields:
    sizes = [tiff.tvips_metadata.get(f"PixelSize{axis}") for axis in "XY"]
    return {"steps": _steps("XY", sizes, "nm")}


def _aperio(tiff: Any, _: Scene) -> Fields:
    match = re.search(r"\|MPP = ([\d.,]+)", tiff.pages.first.description)
    return {"steps": _steps("XY", [match[1]] * 2)} if match else {}


def _qptiff(tiff: Any, scene: Scene) -> Fields:
    channels = []
    for page in itertools.islice(tiff.pages, scene.length("C")):
        # It may declare UTF-16, which the text that tifffile gives is not.
        about = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", page.aspage().description))
        marker = about.findtext("Biomarker/Name") or about.findtext("Biomarker", "").strip()
        colour = about.findtext("Color", "").split(",")
        name = marker if marker not in ("", "None") else about.findtext("Name", "")
        channels.append(Channel(name, as_colour(colour) if len(colour) == 3 else None))
    return {"channels": tuple(channels)}


def _micro_manager(tiff: Any, scene: Scene) -> Fields:
    """Its summary fills what its OME-XML lacks, which is everything if the run crashed."""
    summary, known = (tiff.micromanager_metadata or {}).get("Summary") or {}, scene.metadata
    steps = _steps("XYZ", map(summary.get, ("PixelSize_um", "PixelSize_um", "z-step_um")))
    if len(known.times) < 2:  # The interval that was set is often too short to be kept.
        steps |= _steps("T", [summary.get("Interval_ms")], "s", 1e-3)
    channels = known.channels or (Channel(),) * len(summary.get("ChNames") or ())
    if not known.channel_names:
        names = zip(channels, summary.get("ChNames") or (), strict=False)
        channels = tuple(dataclasses.replace(channel, name=str(name)) for channel, name in names)
    return {"steps": steps | known.steps, "channels": channels}


def _has_tag(code: int) -> Callable[[Any], bool]:
    return lambda tiff: code in tiff.pages.first.tags


_VENDORS: dict[str, tuple[Callable[[Any], bool], Callable[[Any, Scene], Fields]]] = {
    "Zeiss LSM": (lambda tiff: tiff.is_lsm, _lsm),
    "MetaSeries": (lambda tiff: tiff.is_metaseries, _metaseries),
    "MetaMorph": (lambda tiff: tiff.is_stk, _stk),
    "FEI": (lambda tiff: tiff.is_fei, _fei),
    "Zeiss SEM": (lambda tiff: tiff.is_sem, _zeiss_sem),
    "Gatan": (
        lambda t: _has_tag(_GATAN_SIZES)(t) and _has_tag(_GATAN_UNITS)(t) and not t.is_epics,
        _gatan,
    ),
    "Tescan": (_has_tag(_TESCAN), _tescan),
    "Olympus SIS": (lambda tiff: tiff.pages.first.is_sis, _olympus_sis),
    "FluoView": (lambda tiff: tiff.is_fluoview, _fluoview),
    "TVIPS": (lambda tiff: tiff.is_tvips, _tvips),
    "Aperio": (lambda tiff: tiff.is_svs, _aperio),
    "QPTIFF": (lambda tiff: tiff.is_qpi, _qptiff),
    "Micro-Manager": (lambda tiff: tiff.is_micromanager, _micro_manager),
}
