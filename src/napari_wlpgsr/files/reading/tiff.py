"""Reads plain, ImageJ and OME TIFF, through tifffile."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from napari_wlpgsr.files.scene import Scene, Step
from napari_wlpgsr.stack.axes import UNNAMED, complete_axes
from napari_wlpgsr.stack.tiles import Index, Region

from .lazy import LONGEST_AXIS, PagedArray
from .tiff_pixels import series_pixels

_IMAGEJ_DISPLAY = ("mode", "LUTs", "Ranges", "min", "max", "Labels")
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
# tifffile's I is a plain sequence of pages, its A an angle, and its E a wavelength.
_OUR_LETTERS = str.maketrans({"I": UNNAMED, "A": "V", "E": "L"})
_MICRONS_PER_RESOLUTION_UNIT = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.INCH: 25400.0}
# Up to this, a plain TIFF's pixels per inch describe a screen or a print, not a specimen.
_FINEST_PRINT_DPI = 1200


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """Each image series, at full resolution. Palette images give their stored values."""
    with tifffile.TiffFile(path) as tiff:
        images = _ome_images(tiff)
        _check_plane_count(images)
        if not tiff.series:
            raise ValueError("it holds no image")
        _check_complete(tiff)
        series = [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series[:1]
        scenes = [
            _scene(tiff, each, images[i] if i < len(images) else None)
            for i, each in enumerate(series)
        ]
        # Software that appends frame after frame leaves a series for each.
        kinds = {(scene.axes, scene.data.shape, scene.data.dtype) for scene in scenes}
        yield [_stacked(scenes)] if len(scenes) > 1 and not images and len(kinds) == 1 else scenes


def _stacked(scenes: list[Scene]) -> Scene:
    def read(index: Index, region: Region) -> Any:
        return scenes[index[0]].data[region]

    first = scenes[0].data
    stack = PagedArray((len(scenes), *first.shape), first.dtype, len(first.shape), read)
    return dataclasses.replace(scenes[0], data=stack, axes=UNNAMED + scenes[0].axes)


def _check_plane_count(images: list[dict[str, Any]]) -> None:
    """tifffile lists every plane that OME metadata claims, before it looks for any."""
    sizes = ([int(image["Pixels"].get(f"Size{axis}", 1)) for axis in "TZC"] for image in images)
    if (planes := sum(map(math.prod, sizes))) > LONGEST_AXIS:
        raise ValueError(f"it claims {planes:,} planes, and the limit is {LONGEST_AXIS:,}")


def _check_complete(tiff: tifffile.TiffFile) -> None:
    """tifffile reads what it finds of a stack, and leaves the rest out or fills it with zeros."""
    first = tiff.series[0]
    promised = (tiff.imagej_metadata or {}).get("images", 0) * first.keyframe.size
    if tiff.is_shaped and tiff.shaped_metadata:
        promised = math.prod(tiff.shaped_metadata[0].get("shape", (0,)))
    too_few = not tiff.is_ome and promised > sum(each.size for each in tiff.series)
    # ImageJ's large stacks and Micro-Manager's have their own index of planes.
    if too_few or not (tiff.is_imagej or tiff.is_micromanager or _last_page_is_final(tiff)):
        raise ValueError("it holds fewer planes than it promises, so it may be cut off")
    if tiff.is_ome and any(page is None for each in tiff.series for page in each):
        raise ValueError("some of its planes are missing; they may be in other files of its set")


def _last_page_is_final(tiff: tifffile.TiffFile) -> bool:
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


def _scene(
    tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, ome: dict[str, Any] | None
) -> Scene:
    page = series.keyframe
    axes = series.axes.translate(_OUR_LETTERS)
    if page.samplesperpixel in (2, 4) and page.extrasamples and page.extrasamples[-1] in _ALPHA:
        axes = axes.replace("S", "A")
    data = series_pixels(series)
    if ome is not None:
        pixels = ome["Pixels"]
        files = {Path(each.parent.filehandle.path).resolve() for each in series if each is not None}
        return Scene(
            data,
            axes,
            _ome_steps(pixels),
            channel_names=_ome_channel_names(pixels),
            name=str(ome.get("Name", "")),
            format="ome-tiff",
            companions=tuple(files),
        )
    imagej: dict[str, Any] = dict(tiff.imagej_metadata or {})
    display: dict[str, Any] = {key: imagej[key] for key in _IMAGEJ_DISPLAY if key in imagej}
    steps = _steps(page, imagej)
    if zeiss_sem := (tiff.sem_metadata or {}).get("ap_image_pixel_size"):
        steps = dict.fromkeys("XY", Step(*zeiss_sem[1:]))
    if axes == UNNAMED * (len(axes) - 2) + "YX":  # Nothing was declared, so it is as an array.
        axes = complete_axes(UNNAMED * len(axes), data.shape)
    inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    names = _imagej_channel_names(imagej.get("Labels"), axes, data.shape)
    return Scene(
        data,
        axes,
        steps,
        channel_names=names,
        format="tiff",
        extras=display,
        zero_is_white=inverted,
    )


def _imagej_channel_names(labels: Any, axes: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """ImageJ has a label for each plane. They name the channels if they repeat with them."""
    count = shape[axes.index("C")] if "C" in axes else 0
    if count and isinstance(labels, list) and labels == labels[:count] * (len(labels) // count):
        return tuple(map(str, labels[:count]))
    return ()


def _steps(page: tifffile.TiffPage, imagej: dict[str, Any]) -> dict[str, Step]:
    steps = {}
    pixels_per_unit = dict(zip("XY", page.resolution, strict=True))
    sizes = {axis: 1 / count for axis, count in pixels_per_unit.items() if count > 0}
    if "spacing" in imagej:
        sizes["Z"] = abs(imagej["spacing"])
    if "unit" in imagej:
        for axis, size in sizes.items():
            steps[axis] = Step(size, _unescaped(imagej.get(f"{axis.lower()}unit", imagej["unit"])))
    elif not imagej and page.resolutionunit in _MICRONS_PER_RESOLUTION_UNIT:
        microns = _MICRONS_PER_RESOLUTION_UNIT[tifffile.RESUNIT(page.resolutionunit)]
        is_print = (
            page.resolutionunit == tifffile.RESUNIT.INCH
            and max(page.resolution) <= _FINEST_PRINT_DPI
        )
        if not is_print and page.resolution != (1, 1):
            steps = {axis: Step(size * microns, "µm") for axis, size in sizes.items()}
    if "finterval" in imagej:
        steps["T"] = Step(imagej["finterval"], _unescaped(imagej.get("tunit", "sec")))
    return steps


def _unescaped(unit: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _ome_images(tiff: tifffile.TiffFile) -> list[dict[str, Any]]:
    if not tiff.ome_metadata:
        return []
    images = tifffile.xml2dict(tiff.ome_metadata).get("OME", {}).get("Image", [])
    return _listed(images)


def _ome_steps(pixels: dict[str, Any]) -> dict[str, Step]:
    keys = {"T": "TimeIncrement", **{axis: f"PhysicalSize{axis}" for axis in "XYZ"}}
    return {
        axis: Step(float(pixels[key]), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in keys.items()
        if pixels.get(key)
    }


def _ome_channel_names(pixels: dict[str, Any]) -> tuple[str, ...]:
    return tuple(str(channel.get("Name", "")) for channel in _listed(pixels.get("Channel", [])))
