"""Which axis of a file each axis of a result becomes. docs/formats.md has the table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.tiles import Region

from .errors import UnfitError
from .parsing import COLOURS
from .scene import Channel, Scene

# A file that stores one of these as depth or time misleads whoever opens it.
_OTHER_AXES = {
    "P": "positions or phases",
    "M": "mosaic tiles",
    "V": "views",
    "R": "rotations or repeats",
    "B": "acquisition blocks",
}


@dataclass(frozen=True)
class Placement:
    """The file's axes, and for each the result's axis. Any left out are one long."""

    axes: str
    sources: tuple[int, ...]

    def pick(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """Of one value for each of the result's axes, those for the file's."""
        return tuple(values[axis] for axis in self.sources)

    def block(self, region: Region, values: NDArray[Any]) -> tuple[Region, NDArray[Any]]:
        """A part of the result, as a part of the file."""
        moved = np.moveaxis(values, self.sources, range(len(self.sources)))
        return self.pick(region), moved.reshape(self.pick(values.shape))

    def restored(self, stored: Any, ndim: int) -> Any:
        """The file's array, with the result's axes."""
        ordered = stored.transpose(np.argsort(self.sources).tolist())
        return ordered[tuple(slice(None) if i in self.sources else None for i in range(ndim))]

    def scene(self, scene: Scene) -> Scene:
        """The result's description, in the file's axes."""
        pairs = zip(self.pick(tuple(scene.axes)), self.axes, strict=True)
        # An axis keeps its calibration only if it keeps its meaning, or stays a length.
        renamed = {old: new for old, new in pairs if old == new or {old, new} <= set("ZYX")}
        absent = {axis: axis for axis in "TZ" if axis not in scene.axes + self.axes}
        renamed |= absent
        shape = self.pick(scene.data.shape)
        known = scene.metadata
        placed = Scene(blank(shape, scene.data.dtype), self.axes, known)
        channels = known.channels if len(known.channels) == placed.length("C") else ()
        if "C" in self.axes and scene.axes[self.sources[self.axes.index("C")]] in "SA":
            channels = colour_channels(scene)
        times = known.times if len(known.times) == placed.length("T") else ()
        dropped = [
            f"step along {axis}"
            for axis in "TZYX"
            if axis in known.steps and axis not in renamed and scene.length(axis) > 1
        ]
        dropped += [
            f"{_OTHER_AXES[old]} as such (they are stored along {new})"
            for old, new, length in zip(self.pick(tuple(scene.axes)), self.axes, shape, strict=True)
            if old in _OTHER_AXES and old != new and length > 1
        ]
        dropped += ["channel names"] * bool(known.channel_names and not channels)
        dropped += ["time stamps"] * bool(known.times and not times)
        return placed.with_metadata(
            steps={new: known.steps[old] for old, new in renamed.items() if old in known.steps},
            origins={
                new: known.origins[old] for old, new in renamed.items() if old in known.origins
            },
            channels=channels,
            times=times,
            dropped=(*known.dropped, *dropped),
        )


def colour_channels(scene: Scene) -> tuple[Channel, ...]:
    """What the samples of a colour image are called once they are channels."""
    layout = Layout(scene.axes, scene.data.shape)
    if not layout.is_colour:
        return ()
    colours = [Channel(name.title(), COLOURS[name]) for name in ("red", "green", "blue")]
    return (*colours, *[Channel("Alpha")] * layout.has_alpha)


def blank(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array that takes no memory, and stands for one that is not yet computed."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def as_it_is(scene: Scene) -> Placement:
    """Every axis stays."""
    return Placement(scene.axes, tuple(range(len(scene.axes))))


def in_five_axes(scene: Scene, title: str, *, samples: bool, order: str | None) -> Placement:
    """Fit into T, Z, C, Y and X, and `samples` if the format has them.

    With no `order`, the axes before the plane keep theirs.
    """
    layout = Layout(scene.axes, scene.data.shape)
    rest = [i for i in range(len(layout.shape)) if i not in layout.plane]
    long = [i for i in rest if layout.shape[i] > 1]
    letters = _letters(layout, rest, samples)
    if letters is None and (letters := _letters(layout, long, samples)) is None:
        raise UnfitError(f"{title} cannot hold the axes {scene.axes}")
    letters |= dict(zip(layout.plane, "YX", strict=True))
    places = {letter: i for i, letter in enumerate(order or "")}
    if order is None:
        # Colour planes that are stored apart stay so.
        apart = layout.samples == len(layout.shape) - 3 and scene.axes.endswith("YX")
        places = {"Y": 2, "X": 3, **dict.fromkeys("SA", 1 if apart else 4)}
    sources = sorted(letters, key=lambda axis: (places.get(letters[axis], 0), axis))
    return Placement("".join(letters[axis] for axis in sources), tuple(sources))


def _letters(layout: Layout, axes: list[int], samples: bool) -> dict[int, str] | None:
    own = "TZCSA" if samples else "TZC"
    letters = {axis: layout.axes[axis] for axis in axes if layout.axes[axis] in own}
    unnamed = "ZTC" if sum(layout.axes[axis] == UNNAMED for axis in axes) == 1 else "TZC"
    choices = {"S": "C", "A": "C", "L": "CTZ", UNNAMED: unnamed}
    others = [axis for axis in axes if axis not in letters]
    for axis in sorted(others, key=lambda axis: -"LAS".find(layout.axes[axis])):
        free = [c for c in choices.get(layout.axes[axis], "ZTC") if c not in letters.values()]
        if not free:
            return None
        letters[axis] = free[0]
    return letters
