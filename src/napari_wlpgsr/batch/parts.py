"""What is wanted of each scene of an input, known from its header alone."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.limits import MOST_CHANNELS
from napari_wlpgsr.io.placement import blank
from napari_wlpgsr.io.scene import Picks, Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.io.subset import picked_array, subset
from napari_wlpgsr.options import OptionError, Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.axes import BANDS, Layout, naming_across, parse_axes
from napari_wlpgsr.pipeline.estimation import strengths_by_channel

from .selection import Select, Selection

if TYPE_CHECKING:
    from .stack.files import FileStack

_IN_NEW_ORDER = (
    "select reorders its channels. The list of strengths or noise models is applied in the new "
    "order, not in the file's order."
)


class Request(NamedTuple):
    """How every input is to be read and denoised."""

    options: Options
    axes: str | None
    stack: str | None
    selection: Selection

    @classmethod
    def checked(
        cls, options: Options, axes: str | None, stack: object, select: Select
    ) -> "Request":
        """Refuse what would fit no image."""
        if isinstance(axes, str):
            any_shape = (2,) * len(axes)
            try:
                parse_axes(axes, any_shape)
            except InputError as error:
                raise OptionError(str(error).replace(f"shape {any_shape}", "any image")) from None
        if stack is not None and not (isinstance(stack, str) and stack.upper() in ("T", "Z")):
            raise OptionError(f"stack must be 'T', 'Z' or None, not {stack!r}.")
        return cls(options, axes, stack and stack.upper(), Selection(select))


@dataclass(frozen=True, eq=False)
class Part:
    """A scene, or what is selected of it."""

    scene: Scene
    """With the axes that it is denoised under, and no pixels."""
    options: Options
    number: int = 0
    """The scene's place in its file."""
    label: str = ""
    """What messages call it, in a file with several."""
    whole_shape: tuple[int, ...] = ()

    @property
    def layout(self) -> Layout:
        """The meaning of its axes."""
        layout, across = Layout(self.scene.axes, self.scene.data.shape), self.options.across
        return naming_across(layout, across) if across in BANDS else layout

    def pixels_in(self, whole: Any) -> Any:
        """Its array, from that of the whole scene."""
        return picked_array(Scene(whole, self.scene.axes), self.scene.metadata.picks)


def parts_of(source: "Source | FileStack", request: Request, notify: Notify) -> list[Part]:
    """A scene that lacks the axis of `across` does without it, if another scene has it."""
    parts, failures, is_reordered = [], {}, False
    # A stack's scene already has the axes that were asked for.
    axes = request.axes if isinstance(source, Source) else None
    for number in request.selection.scene_numbers(source.scenes):
        whole, name = source.scenes[number], source.scenes[number].metadata.name
        label = (f"scene {number}" + f" ({name})" * bool(name)) * (len(source.scenes) > 1)
        whole = whole.with_axes(
            open_array(whole.data, whole.axes if axes is None else axes)[1].axes
        )
        whole = Scene(blank(whole.data.shape, whole.data.dtype), whole.axes, whole.metadata)
        try:
            whole, picks = request.selection.picks(whole)
        except InputError as error:
            raise InputError(f"in {label}, {error}" if label else str(error)) from None
        is_reordered |= any(len(own) == whole.data.shape[axis] for axis, own in picks.items())
        scene, options = subset(whole, picks), _for_part(request.options, whole, picks)
        try:
            scene = scene.with_axes(open_array(scene.data, scene.axes, options.across)[1].axes)
        except InputError as error:
            failures[number], options = error, options.replace(across=None)
        parts.append(_checked(Part(scene, options, number, label, whole.data.shape)))
    if len(failures) == len(parts):
        raise next(iter(failures.values()))
    asked = request.options
    if is_reordered and (isinstance(asked.strength, tuple) or len(asked.models or ()) > 1):
        notify(Diagnostic(f"{source.path}: {_IN_NEW_ORDER}", file=source.path))
    for number in failures:
        lacks = f"scene {number} has no {request.options.across} axis, so it is denoised in 2D"
        notify(Diagnostic(f"{source.path}: {lacks}.", file=source.path))
    return parts


def _checked(part: Part) -> Part:
    if (count := part.layout.channel_count) > MOST_CHANNELS:
        raise InputError(
            f"with the axes {part.scene.axes} it has {count:,} channels, and the limit is "
            f"{MOST_CHANNELS:,}. If they are frames or slices, name that axis T or Z with --axes "
            "(axes=)."
        )
    strengths_by_channel(part.options.strength, part.layout)
    return part


def _for_part(options: Options, whole: Scene, picks: Picks) -> Options:
    """What was given for each channel of the file, or for its whole plane, follows the part."""
    if not picks:
        return options
    layout, changes = Layout(whole.axes, whole.data.shape), dict[str, Any]()
    lengths = [layout.shape[axis] for axis in layout.channel_axes]
    kept = (list(picks.get(axis, range(layout.shape[axis]))) for axis in layout.channel_axes)
    channels = np.ravel(np.arange(layout.channel_count).reshape(lengths)[np.ix_(*kept)])
    for name, given in (("noise", options.models), ("strength", options.strength)):
        if isinstance(given, tuple) and len(channels) < len(given) == layout.channel_count:
            changes[name] = [given[channel] for channel in channels]
    if (camera := options.calibration) and not picks.keys().isdisjoint(layout.plane):
        rows, columns = (picks.get(axis, range(layout.shape[axis])) for axis in layout.plane)
        if any(own[-1] - own[0] >= len(own) for own in (rows, columns)):
            raise InputError("With a camera calibration, select cannot skip rows or columns.")
        height, width = (layout.shape[axis] for axis in layout.plane)
        camera.check_fit((height, width), options.camera_origin)
        top, left = options.camera_origin or (0, 0)
        changes["camera_origin"] = top + rows[0], left + columns[0]
    return dataclasses.replace(options, **changes)
