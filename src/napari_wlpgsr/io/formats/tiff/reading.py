"""Reads plain, ImageJ and OME TIFF, through tifffile."""

import contextlib
import dataclasses
import glob
import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tifffile

from napari_wlpgsr.io.lazy import PagedArray
from napari_wlpgsr.io.scene import Channel, Metadata, Scene, Step
from napari_wlpgsr.pipeline.axes import UNNAMED, complete_axes
from napari_wlpgsr.pipeline.tiles import Index, Region

from .ome import OmeImage, metadata_file, ome_images, paired
from .pixels import series_pixels

_IMAGEJ_DISPLAY = ("mode", "LUTs", "Ranges", "min", "max", "Labels")
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
# tifffile's I is a plain sequence of pages, its A an angle, and its E a wavelength.
_OUR_LETTERS = str.maketrans({"I": UNNAMED, "A": "V", "E": "L"})
_MICRONS_PER_RESOLUTION_UNIT = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.INCH: 25400.0}
# Up to this, a plain TIFF's pixels per inch describe a screen or a print, not a specimen.
_FINEST_PRINT_DPI = 1200
_USUAL_DPI = (72, 96, 150, 300)


@contextlib.contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """Each image series, at full resolution. Palette images give their stored values."""
    options, sidecar = _how_to_open(path)
    with tifffile.TiffFile(path, **options) as tiff:
        images = ome_images(options.get("omexml") or tiff.ome_metadata)
        if not tiff.series:
            raise ValueError("it holds no image")
        series = [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series[:1]
        _check_complete(tiff)
        if series[0].kind == "mmstack":
            yield _positions(_scene(tiff, series[0], next(iter(images), None)), images)
            return
        pairs = list(zip(series, paired(series, images), strict=True))
        for each, image in pairs:
            _check_set(each, image, path)
        scenes = [_scene(tiff, *pair) for pair in pairs]
        notes = scenes[0].metadata.notes
        if len(series) < len(images):
            notes += (f"only {len(series)} of its {len(images)} images have pixels",)
        if sidecar and not sidecar.is_file():
            notes += (f"its axes and calibration are in {sidecar.name}, which is missing",)
        companions = scenes[0].metadata.companions + (
            (sidecar.resolve(),) if "omexml" in options and sidecar else ()
        )
        scenes[0] = scenes[0].with_metadata(notes=notes, companions=companions)
        yield [_stacked(series, scenes)] if not images and _are_frames(series, scenes) else scenes


def _how_to_open(path: Path) -> tuple[dict[str, Any], Path | None]:
    """Options that steer tifffile round its own faults, and the file with the OME metadata."""
    options: dict[str, Any] = {}
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        if tiff.pages and tiff.pages.first.is_scanimage:
            # It loses frames of classic files, and fails on a run that stopped between channels.
            options["is_scanimage"] = tiff.is_bigtiff and _has_all_frames(path, len(tiff.pages))
        if tiff.is_micromanager and glob.has_magic(str(path.parent)):
            options["is_mmstack"] = False  # It would take the folder's name for a pattern.
        sidecar = metadata_file(tiff.ome_metadata, path)
    if sidecar and sidecar.is_file():
        is_tiff = sidecar.suffix.lower() in (".tif", ".tiff", ".btf")
        options["omexml"] = tifffile.tiffcomment(sidecar) if is_tiff else sidecar.read_text("utf-8")
    return options, sidecar


def _has_all_frames(path: Path, pages: int) -> bool:
    with tifffile.TiffFile(path) as tiff:
        return tiff.series[0].size == pages * tiff.pages.first.size


def _positions(scene: Scene, images: list[OmeImage]) -> list[Scene]:
    """Micro-Manager's stage positions are one axis to tifffile, and a scene each to us."""
    axis, shape = scene.axes.find("R"), scene.data.shape
    count = shape[axis] if axis >= 0 else 1
    names = [image.name for image in images] if len(images) == count else [""] * count
    if axis < 0:
        return [scene.with_metadata(name=names[0])]

    def read(position: int, _: Index, region: Region) -> Any:
        where = (*region[:axis], slice(position, position + 1), *region[axis:])
        return scene.data[where].squeeze(axis)

    rest = (*shape[:axis], *shape[axis + 1 :])
    return [
        dataclasses.replace(
            scene,
            data=PagedArray(rest, scene.data.dtype, len(rest), partial(read, position)),
            axes=scene.axes.replace("R", ""),
        ).with_metadata(name=name)
        for position, name in enumerate(names)
    ]


def _are_frames(series: list[Any], scenes: list[Scene]) -> bool:
    """Software that appends frame after frame leaves a series for each."""
    kinds = {
        (each.axes, each.data.shape, each.data.dtype, *each.metadata.steps.items())
        for each in scenes
    }
    return len(scenes) > 1 and len(kinds) == 1


def _stacked(series: list[Any], scenes: list[Scene]) -> Scene:
    first = scenes[0].data
    parts: list[tuple[Any, Region]] = [(scene.data, ()) for scene in scenes]
    shape, axes = first.shape, UNNAMED + scenes[0].axes
    if series[0].kind == "generic" and len(series[0]) > 1:
        # tifffile has sorted plain pages by their compression, so they are put back in order.
        pages = {
            page.index: (scene.data, (slice(i, i + 1),))
            for each, scene in zip(series, scenes, strict=True)
            for i, page in enumerate(each)
        }
        parts, shape, axes = [pages[index] for index in sorted(pages)], shape[1:], scenes[0].axes

    def read(index: Index, region: Region) -> Any:
        data, page = parts[index[0]]
        return data[(*page, *region)]

    stack = PagedArray((len(parts), *shape), first.dtype, len(shape), read)
    return dataclasses.replace(scenes[0], data=stack, axes=axes)


def _check_complete(tiff: tifffile.TiffFile) -> None:
    """tifffile reads what it finds of a stack, and leaves the rest out or fills it with zeros."""
    first = tiff.series[0]
    promised = (tiff.imagej_metadata or {}).get("images", 0) * first.keyframe.size
    if tiff.is_shaped and tiff.shaped_metadata:
        promised = math.prod(tiff.shaped_metadata[0].get("shape", (0,)))
    too_few = not tiff.is_ome and promised > sum(each.size for each in tiff.series)
    # ImageJ's large stacks, Micro-Manager's and ScanImage's have their own index of planes.
    indexed = first.kind in ("imagej", "mmstack", "scanimage", "ndtiff")
    gapless = tiff.is_micromanager and all(page is not None for page in first)
    if too_few or not (indexed or gapless or _last_page_is_final(tiff)):
        raise ValueError("it holds fewer planes than it promises, so it may be cut off")


def _check_set(series: Any, image: OmeImage | None, path: Path) -> None:
    absent = sorted(n for n in image.file_names if not (path.parent / n).exists()) if image else []
    if absent and any(page is None for page in series):
        raise ValueError(f"some of its planes are in {absent[0]}, which is missing")


def _last_page_is_final(tiff: tifffile.TiffFile) -> bool:
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


def _scene(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, ome: OmeImage | None) -> Scene:
    page = series.keyframe
    axes = series.axes.translate(_OUR_LETTERS)
    if page.samplesperpixel in (2, 4) and page.extrasamples and page.extrasamples[-1] in _ALPHA:
        axes = axes.replace("S", "A")
    if (
        axes == "AYX"
        and series.kind == "shaped"
        and "axes" not in (tiff.shaped_metadata or [{}])[0]
    ):
        axes = UNNAMED + "YX"  # tifffile writes any array of four planes as RGBA.
    data, blanks = series_pixels(series)
    notes = (f"{blanks} of its planes were never recorded, and stay blank",) * bool(blanks)
    if data.shape != series.shape:
        notes += (f"it was stopped after {data.shape[0]} of {series.shape[0]} along {axes[0]}",)
    if ome is not None:
        parents = {each.parent for each in series if each is not None}
        return Scene(
            data,
            axes,
            Metadata(
                steps=ome.steps,
                channels=tuple(map(Channel, ome.channel_names)),
                name=ome.name,
                format="ome-tiff",
                companions=tuple(Path(each.filehandle.path).resolve() for each in parents),
                notes=notes,
            ),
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
        Metadata(
            steps=steps,
            channels=tuple(map(Channel, names)),
            info=str(imagej.get("Info", "")),
            format="tiff",
            native=display,
            zero_is_white=inverted,
            notes=notes,
        ),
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
        dpi = max(page.resolution) * 25400 / microns
        is_print = any(math.isclose(dpi, usual, rel_tol=0.002) for usual in _USUAL_DPI)
        is_print |= page.resolutionunit == tifffile.RESUNIT.INCH and dpi <= _FINEST_PRINT_DPI
        if not is_print and page.resolution != (1, 1):
            steps = {axis: Step(size * microns, "µm") for axis, size in sizes.items()}
    if "finterval" in imagej:
        steps["T"] = Step(imagej["finterval"], _unescaped(imagej.get("tunit", "sec")))
    return steps


def _unescaped(unit: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit))
