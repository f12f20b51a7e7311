"""What a file leaves unsaid: its axes, and which of its images are only previews."""

from napari_wlpgsr.pipeline.axes import UNNAMED, complete_axes

# A last axis this short cannot be the width of an image. One a little longer could be either.
_SURELY_CHANNELS = 8
_PERHAPS_CHANNELS = 64
_LEAST_ASPECT = 4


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
            f"it does not name its axes, and is taken for planes {count} pixels wide. If it holds "
            f"{count} channels instead, say so with {axes_flag(other)}"
        )
    return axes, ""


def axes_flag(axes: str) -> str:
    """How a user gives these axes."""
    return f"--axes {axes} (axes={axes!r})"


def is_preview(name: str) -> bool:
    """Whether slide scanners give this name to a thumbnail, or to a photograph of the slide."""
    return name.lower().removesuffix(" image") in ("thumbnail", "macro", "label", "overview")
