"""Reads any TIFF: decides which kind it is, and turns tifffile's series into scenes."""

import contextlib
import dataclasses
import glob
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import tifffile

from napari_wlpgsr.io.guessing import guessed_axes, without_named_previews
from napari_wlpgsr.io.lazy import taken
from napari_wlpgsr.io.limits import MOST_PLANES, check_count
from napari_wlpgsr.io.ome_xml.reading import ome_metadata
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.pipeline.axes import UNNAMED

from .aborted import up_to_last_plane
from .colours import with_colours
from .imagej import imagej_metadata
from .joining import joined, joined_planes, without_previews
from .ndtiff import INDEX, ndtiff_scenes
from .ome import FileSet, master_document, ome_scenes
from .pixels import check_segments, ends_properly, page_stack, series_pixels
from .plain import json_header, plain_metadata
from .scanimage import scanimage_scene
from .vendors import resolution_steps, with_vendor_tags

# tifffile's I is a plain sequence of pages, its A an angle, and its E a wavelength.
_OUR_LETTERS = str.maketrans({"I": UNNAMED, "A": "V", "E": "L"})
_CUT_OFF = "it holds fewer planes than its metadata says, so it may be truncated"


@contextlib.contextmanager
def open_scenes(path: Path, is_companion: bool) -> Iterator[list[Scene]]:
    """Each image of a TIFF, or of the set that a companion file describes."""
    with contextlib.ExitStack() as stack:
        files = stack.enter_context(FileSet())
        if is_companion:
            master, root = master_document(path, path.read_bytes())
            yield [] if root is None else _ome_scenes(master, root, files)
            return
        # tifffile loses frames of ScanImage's files, and takes a folder's name for a pattern.
        options: dict[str, Any] = {"is_scanimage": False, "is_ome": False}
        options |= {"is_mmstack": False} if glob.has_magic(str(path.parent)) else {}
        tiff = stack.enter_context(tifffile.TiffFile(path, **options))
        if not tiff.pages:
            raise ValueError("it holds no image")
        master, root, notes = _ome_document(path, tiff)
        scenes = _micro_manager_scenes(tiff, master, root) if tiff.is_mmstack else []
        if tiff.is_ndtiff:
            scenes = ndtiff_scenes(tiff, path, files)
        elif (tiff.micromanager_metadata or {}).get("MajorVersion", 0) > 1:
            notes.append(f"its axes are in {INDEX}, which is missing")
        if not scenes and root is not None and not (scenes := _ome_scenes(master, root, files)):
            notes.append("its OME metadata does not fit its pages, and is ignored")
        if not scenes and _has_stale_header(tiff):
            notes.append("its header describes a different stack, so its axes are ignored")
            plain = tifffile.TiffFile(path, **options, is_imagej=False, is_shaped=False)
            scenes = _series_scenes(stack.enter_context(plain), tiff.imagej_metadata)
        scenes = scenes or _series_scenes(tiff, tiff.imagej_metadata)
        if root is None or tiff.is_micromanager:
            scenes = [with_vendor_tags(scene, tiff) for scene in scenes]
        yield [scene.with_notes(*notes) for scene in scenes]


def _ome_document(path: Path, tiff: Any) -> tuple[Path, Element | None, list[str]]:
    if not tiff.pages.first.is_ome:
        return path, None, []
    try:
        master, root = master_document(path, tiff.pages.first.description)
    except ParseError:
        return path, None, ["its OME metadata is damaged, and is ignored"]
    missing = f"its axes and calibration are in {master.name}, which is missing"
    return master, root, [missing] * (root is None)


def _ome_scenes(master: Path, root: Element, files: FileSet) -> list[Scene]:
    images, place = without_named_previews(ome_scenes(master, root, files)), master.resolve()
    return [
        scene.with_metadata(companions=(*scene.metadata.companions, place))
        for scene in (joined_planes(images) if images else ())
    ]


def _micro_manager_scenes(tiff: Any, master: Path, root: Element | None) -> list[Scene]:
    """Its own index of planes is whole even after a crash. Each stage position is a scene."""
    series = tiff.series[0]
    if series.kind != "mmstack":
        return []
    recorded = np.array([page is not None for page in series])
    parents = {page.parent for page in series if page is not None}
    companions = tuple(Path(parent.filehandle.path).resolve() for parent in parents)
    companions += (master.resolve(),) * (root is not None)
    whole = Scene(series_pixels(series), series.axes.translate(_OUR_LETTERS))
    whole = with_colours(up_to_last_plane(whole, recorded), series.keyframe)
    count, described = whole.length("R"), [] if root is None else ome_metadata(root)
    if len(described) != count:
        first = described[0] if described else Metadata(format="tiff")
        common = Metadata(steps=first.steps, channels=first.channels, format=first.format)
        described = [common] * count
    return [
        Scene(
            taken(whole.data, {whole.axes.index("R"): position})
            if "R" in whole.axes
            else whole.data,
            whole.axes.replace("R", ""),
            dataclasses.replace(metadata, companions=companions, notes=whole.metadata.notes),
        )
        for position, metadata in enumerate(described)
    ]


def _has_stale_header(tiff: Any) -> bool:
    """Software that splits or extends a stack may copy its header. A cut-off file is refused."""
    page, header = tiff.pages.first, tiff.imagej_metadata
    if header and not tiff.is_micromanager:
        stacks = header.get("frames", 1) * header.get("slices", 1)
        most = max(header.get("images", 1), stacks * header.get("channels", 1))
        # Bio-Formats counts the samples of a page as channels.
        promised = stacks if header.get("channels") == page.samplesperpixel > 1 else most
    elif tiff.is_shaped:
        promised = math.prod(json_header(page)["shape"]) // max(page.size, 1)
        most = math.inf  # Further arrays may follow.
    else:
        return False
    check_count(promised, MOST_PLANES, "planes")
    # ImageJ's large stacks, and tifffile's, have one page and then the pixels of all the others.
    end = page.dataoffsets[0] + promised * page.nbytes
    if not tiff.pages.is_multipage and page.is_final and end <= tiff.filehandle.size:
        return False
    pages = len(tiff.pages)
    if pages >= promised:
        return pages > most > 1 and tiff.pages[-1].shape == page.shape
    if page.is_final and end <= tiff.filehandle.size and not ends_properly(tiff):
        return False  # Only the headers of later pages are lost.
    unlisted = tiff.filehandle.size - page.dataoffsets[0] - pages * page.nbytes
    if not ends_properly(tiff) or (pages == 1 and page.is_final and unlisted >= page.nbytes):
        raise ValueError(_CUT_OFF)
    return True


def _series_scenes(tiff: Any, imagej: dict[str, Any] | None) -> list[Scene]:
    page = tiff.pages.first
    if page.is_scanimage and not (tiff.is_imagej or tiff.is_shaped):
        return [_described(scanimage_scene(tiff), page, None, {})]
    is_plain_stack = tiff.pages.is_multipage and tiff.flags <= {"uniform", "multipage"}
    if is_plain_stack and tiff.is_uniform and len(tiff.pages) > 1:
        # tifffile would first read the header of every page, which takes long for a long movie.
        if not ends_properly(tiff):
            raise ValueError(_CUT_OFF)
        check_segments(tiff.pages[-1])
        data = page_stack((len(tiff.pages),), page, tiff.pages.__getitem__)
        return [_described(Scene(data, UNNAMED + page.axes), page, imagej, {})]
    if not tiff.series:
        raise ValueError("it holds no image")
    # ImageJ's header counts the planes itself.
    if tiff.series[0].kind != "imagej" and not ends_properly(tiff):
        raise ValueError(_CUT_OFF)
    series, notes = without_previews(tiff.series)
    headers = [json_header(part.keyframe) if part.kind == "shaped" else {} for part in series]
    movie = joined(series, "axes" in headers[0])
    scenes = [movie] if movie else map(_scene, series)
    return [
        _described(scene, part.keyframe, imagej, header).with_notes(*notes)
        for scene, part, header in zip(scenes, series, headers, strict=False)
    ]


def _scene(series: Any) -> Scene:
    levels = tuple(series_pixels(level) for level in series.levels[1:] if level.axes == series.axes)
    return Scene(series_pixels(series), series.axes, levels=levels)


def _described(
    scene: Scene, page: Any, imagej: dict[str, Any] | None, header: dict[str, Any]
) -> Scene:
    """The scene with its axes in our letters, and with the metadata of a TIFF that is not OME's."""
    axes, doubt = scene.axes.translate(_OUR_LETTERS), ""
    if axes.lstrip(UNNAMED) == "YX":  # Nothing was declared, so it is as an array.
        axes, doubt = guessed_axes(UNNAMED * len(axes), scene.data.shape)
        doubt *= bool(header)  # Only tifffile stores channels as the columns of pages.
    scene = dataclasses.replace(scene, axes=axes)
    own = scene.metadata
    known = imagej_metadata(imagej, page, scene) if imagej else plain_metadata(header, own)
    steps = {} if imagej and not page.parent.is_micromanager else resolution_steps(page)
    steps = known.steps | steps if page.parent.is_micromanager else steps | known.steps
    scene = dataclasses.replace(scene, metadata=known).with_metadata(
        steps=steps, format="tiff", notes=own.notes, axes_note=doubt
    )
    return with_colours(scene, page, alpha_is_habit=bool(header) and "axes" not in header)
