"""What a file leaves unsaid: its axes, and which of its images are only previews."""

import re
from collections.abc import Iterable

from napari_wlpgsr.pipeline.axes import UNNAMED, complete_axes

from .scene import Scene

# A last axis this short cannot be the width of an image. One a little longer could be either.
_SURELY_CHANNELS = 8
_PERHAPS_CHANNELS = 64
_LEAST_ASPECT = 4
_CALIBRATION = re.compile(
    r"(pixel|voxel|element).?(size|spacing|resolution)|^(spacing|resolution|d[xyzt])$"
    r"|channel.?(names|labels)|time.?stamps|frame.?(rate|interval|time)|^image_key$",
    re.IGNORECASE,
)


def guessed_axes(known: str, shape: tuple[int, ...]) -> tuple[str, str]:
    """`known` with a plane, and perhaps samples, among its unnamed axes; and any doubt of that."""
    axes = complete_axes(known, shape)
    if not (known.endswith(UNNAMED * 3) and axes.endswith("X")) or set(known) & set("SAC"):
        return axes, ""
    count, side = shape[-1], min(shape[-3:-1])
    if count <= _SURELY_CHANNELS < side:
        return complete_axes(known[:-1] + "S", shape), ""
    if count <= _PERHAPS_CHANNELS and _LEAST_ASPECT * count <= side:
        other = complete_axes(known[:-1] + "C", shape)
        return axes, (
            f"it does not name its axes, and is read as planes {count} pixels wide. If it holds "
            f"{count} channels instead, use {axes_flag(other)}"
        )
    return axes, ""


def axes_flag(axes: str) -> str:
    """How a user gives these axes."""
    return f"--axes {axes} (axes={axes!r})"


def unread_calibration(attributes: Iterable[str]) -> tuple[str, ...]:
    """Names the fields that look like calibration, but follow no convention that we know."""
    return tuple(f"field {key!r}" for key in sorted(attributes) if _CALIBRATION.search(key))


def is_preview(name: str) -> bool:
    """Whether slide scanners give this name to a thumbnail, or to a photograph of the slide."""
    return name.lower().removesuffix(" image") in ("thumbnail", "macro", "label", "overview")


def without_named_previews(scenes: list[Scene]) -> list[Scene]:
    """Without those whose names say so, unless they are all there is, or results of ours."""
    previews = {
        number: scene.metadata.name
        for number, scene in enumerate(scenes)
        if is_preview(scene.metadata.name) and not scene.metadata.record
    }
    notes = [f"its {name!r} is left out" for name in previews.values()]
    return [s.with_notes(*notes) for n, s in enumerate(scenes) if n not in previews] or scenes
