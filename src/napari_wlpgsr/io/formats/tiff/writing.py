"""Writes ImageJ, OME and plain TIFF, through tifffile."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import tifffile

from napari_wlpgsr.io.errors import UnfitError
from napari_wlpgsr.io.losses import OME_FACTS, Fact, report_losses
from napari_wlpgsr.io.ome_xml.reading import parsed_xml
from napari_wlpgsr.io.placement import Placement, as_it_is, in_five_axes
from napari_wlpgsr.io.record import parsed_record
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import (
    Finished,
    OutputSpec,
    RawWriter,
    Writer,
    check_room,
    flush_to_disk,
)

from .imagej import imagej_options
from .pixels import ends_properly
from .plain import json_header, plain_options

_IMAGEJ_AXES = re.compile(r"T?Z?C?YXS?")
_OME_AXES = re.compile(r"[TZC]*(YX[SA]?|[SA]YX)")
_OME_TYPES = {"int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64"}
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_BYTES_PER_PAGE_HEADER = 512
_LARGEST_STRIP_BYTES = 2**26
_COPIED_BYTES = 2**24
_ORIENTATION_TAG = 274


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
    data = spec.scene.data
    check_room(spec.path, data.nbytes)
    options = _options(spec, name, _size(spec.scene)) | _page_options(spec.scene)
    run = tifffile.imwrite(spec.path, **options)
    assert run is not None
    return RawWriter(spec.path, run[0], data.shape, data.dtype)


def join(path: Path, images: Sequence[Finished], checkpoint: Callable[[], None]) -> None:
    """Copy OME-TIFFs of ours into one, as its series."""
    from napari_wlpgsr.io.ome_xml.writing import ome_xml

    scenes = [image.scene for image in images]
    xml = ome_xml(scenes, [read_records(image.path)[0] for image in images])
    size = sum(map(_size, scenes)) + len(xml)
    check_room(path, size)
    with tifffile.TiffWriter(path, bigtiff=size > _CLASSIC_TIFF_BYTES, ome=False) as tiff:
        runs = [
            tiff.write(
                description=None if number else xml,
                metadata=None,
                **_sample_options(scene) | _page_options(scene),
            )
            for number, scene in enumerate(scenes)
        ]
    with path.open("r+b") as whole:
        for image, run in zip(images, runs, strict=True):
            assert run is not None
            with tifffile.TiffFile(image.path, is_ome=False) as part:
                part.filehandle.seek(part.pages.first.dataoffsets[0])
                whole.seek(run[0])
                for left in range(image.scene.data.nbytes, 0, -_COPIED_BYTES):
                    checkpoint()
                    whole.write(part.filehandle.read(min(_COPIED_BYTES, left)))
    flush_to_disk(path)


def _page_count(scene: Scene) -> int:
    sizes = zip(scene.axes, scene.data.shape, strict=True)
    return math.prod(n for axis, n in sizes if axis not in "YXSA")


def _size(scene: Scene) -> int:
    return int(scene.data.nbytes + _page_count(scene) * _BYTES_PER_PAGE_HEADER)


def _page_options(scene: Scene) -> dict[str, Any]:
    """tifffile's arguments for empty pages, whatever the kind of TIFF."""
    data, pages = scene.data, _page_count(scene)
    options = {"shape": data.shape, "dtype": data.dtype, "returnoffset": True}
    if data.nbytes // pages > _LARGEST_STRIP_BYTES:
        rows = data.shape[max(scene.axes.find("Y"), 0)]
        options["rowsperstrip"] = max(_LARGEST_STRIP_BYTES * rows * pages // data.nbytes, 1)
    if scene.metadata.orientation != 1:
        options["extratags"] = [(_ORIENTATION_TAG, "H", 1, scene.metadata.orientation, False)]
    return options


def _options(spec: OutputSpec, name: str, size: int) -> dict[str, Any]:
    """tifffile's arguments for the kind of TIFF that suits the scene."""
    scene, known = spec.scene, spec.scene.metadata
    text = spec.record or ("" if parsed_record(known.info) else known.info)
    held = {Fact.ORIENTATION, Fact.INVERTED} | (set() if spec.record else {Fact.INFO})
    options, large = _sample_options(scene), size > _CLASSIC_TIFF_BYTES
    # OME keeps its channel names where programs that read the input will look for them.
    stays_ome = known.format == "ome-tiff" and bool(known.channel_names)
    if name == "imagej" or (name == "tiff" and _fits_imagej(scene) and not (large or stays_ome)):
        own, more = imagej_options(scene, text)
        native = known.format == "tiff" and not known.picks
        report_losses(spec, "ImageJ TIFF", held | more, native=native)
        return {"photometric": options["photometric"], **own, "truncate": large}
    if _OME_AXES.fullmatch(scene.axes) and scene.data.dtype.name in _OME_TYPES:
        from napari_wlpgsr.io.ome_xml.writing import ome_xml

        xml = ome_xml([scene], [text], spec.notify)
        report_losses(spec, "OME-TIFF", held | OME_FACTS)
        large = size + len(xml) > _CLASSIC_TIFF_BYTES
        return options | {"description": xml, "metadata": None, "ome": False, "bigtiff": large}
    report_losses(spec, "TIFF", held | {Fact.PIXEL_SIZE, Fact.TIME_STEP})
    return options | plain_options(scene, text) | {"bigtiff": large}


def read_records(path: Path) -> list[str]:
    """From wherever the file's kind of TIFF keeps them."""
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        last = tiff.pages[-1] if page.is_ome else page
        size = last.nbytes if page.is_ome else tiff.series[0].nbytes
        if last.dataoffsets[0] + size > tiff.filehandle.size or not ends_properly(tiff):
            raise ValueError(f"{path} is truncated.")
        if page.is_ome:
            images = parsed_xml(page.description).iterfind("{*}Image")
            return [image.findtext("{*}Description", "") for image in images]
        return [str((tiff.imagej_metadata or json_header(page))["Info"])]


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
        "photometric": "rgb" if colours == 3 else _grey(scene),
        "planarconfig": "contig" if from_end == 1 else "separate",
        "extrasamples": ["unassalpha" if alpha else "unspecified"] * (count - colours) or None,
    }
