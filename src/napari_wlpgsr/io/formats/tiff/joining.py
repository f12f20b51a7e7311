"""Tells which of tifffile's series are one movie, and which are only previews."""

import dataclasses
from typing import Any

from napari_wlpgsr.io.guessing import is_preview
from napari_wlpgsr.io.lazy import concatenated
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.pipeline.axes import UNNAMED

from .pixels import page_stack, series_pixels

# Equal blocks up to this long are taken for the channels of one time point each.
_MOST_APPENDED_CHANNELS = 4
_MOST_UNNAMED_IMAGES = 8
_ONE_IMAGE_KINDS = ("qpi", "svs")  # All but their first series are photographs of the slide.
_LONGEST_THUMBNAIL_SIDE = 256
_LEAST_THUMBNAIL_REDUCTION = 4


def without_previews(series: list[Any]) -> tuple[list[Any], list[str]]:
    """The series that are images, and notes on the others unless the file marks them as reduced."""
    images = [one for one in series if not (one.keyframe.is_reduced or one.keyframe.is_mask)]
    images = images or series[:1]
    main = max(images, key=lambda image: (not is_preview(image.name or ""), image.keyframe.size))
    main = images[0] if main.kind in _ONE_IMAGE_KINDS else main
    previews = [
        image for image in images if image is not main and _is_preview(image, main.keyframe)
    ]
    notes = [f"its preview of shape {preview.shape} is left out" for preview in previews]
    return [image for image in images if not any(image is other for other in previews)], notes


def _is_preview(series: Any, main: Any) -> bool:
    if series.kind in _ONE_IMAGE_KINDS or is_preview(series.name or ""):
        return True
    page = series.keyframe
    side = max(page.imagelength, page.imagewidth)
    is_small = side <= min(
        _LONGEST_THUMBNAIL_SIDE, max(main.imagelength, main.imagewidth) / _LEAST_THUMBNAIL_REDUCTION
    )
    return is_small and len(series) == 1 and not series.name and page.dtype == "uint8"


def joined(series: list[Any], has_axes: bool) -> Scene | None:
    """One scene, if software that appends frames or blocks of them has left a series for each."""
    first = series[0]
    kinds = {(part.kind, part.dtype, part.keyframe.resolution) for part in series}
    if len(series) < 2 or len(kinds) > 1 or first.kind not in ("generic", "shaped"):
        return None
    if first.kind == "generic":
        if len({part.keyframe.shaped for part in series}) > 1:
            return None
        # tifffile has sorted plain pages by their compression, so they are put back in order.
        pages = sorted((page for part in series for page in part), key=lambda page: page.treeindex)
        data = page_stack((len(pages),), first.keyframe, pages.__getitem__)
        return Scene(data, UNNAMED + first.keyframe.axes)
    parts = list(map(series_pixels, series))
    longest = max(series, key=lambda part: (part.ndim, part.shape[0]))
    are_blocks = longest.axes[0] == "T" if has_axes else longest.axes[0] != "Y"
    are_blocks &= len({part.name for part in series}) == 1
    are_alike = len({(part.shape, part.axes) for part in series}) == 1
    if are_alike and not (are_blocks and (has_axes or first.shape[0] > _MOST_APPENDED_CHANNELS)):
        return Scene(concatenated(parts, first.shape), UNNAMED + first.axes)
    frame = tuple(longest.shape[1:])
    # A stack and one plane are more likely a stack and its projection.
    fits = (frame == e.shape[1:] or (frame == e.shape and len(series) > 2) for e in series)
    if not (are_blocks and all(fits)):
        return None
    is_regular = all(part.shape == longest.shape for part in series[:-1])
    notes = (f"its {len(series)} stacks of different lengths are read as one",) * (not is_regular)
    axes = longest.axes if has_axes else UNNAMED + longest.axes[1:]
    return Scene(concatenated(parts, frame), axes, Metadata(notes=notes))


def joined_planes(scenes: list[Scene]) -> list[Scene]:
    """tifffile makes an OME image of each frame that it is given, and names them by number."""
    first = scenes[0]
    are_frames = all(
        (scene.metadata.name, scene.data.shape, scene.data.dtype)
        == (f"Image{number}", first.data.shape, first.data.dtype)
        and dataclasses.replace(scene.metadata, name="Image0") == first.metadata
        for number, scene in enumerate(scenes)
    )
    if not (are_frames and first.axes[0] == "Y" and len(scenes) > _MOST_UNNAMED_IMAGES):
        return scenes
    data = concatenated([scene.data for scene in scenes], first.data.shape)
    movie = Scene(data, UNNAMED + first.axes, first.metadata).with_metadata(name="")
    return [movie.with_notes(f"its {len(scenes)} unnamed images are read as one stack")]
