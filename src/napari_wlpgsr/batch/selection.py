"""`select`: the part of an image that is wanted, as the user gives it and as indices."""

import itertools
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.guessing import axes_flag
from napari_wlpgsr.io.placement import colour_channels
from napari_wlpgsr.io.scene import Picks, Scene
from napari_wlpgsr.io.subset import stride_of
from napari_wlpgsr.options import OptionError
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout

from .wording import listed

Select: TypeAlias = Mapping[str, Any] | str | Sequence[str] | None
"""By axis letter or "scene": a number, a slice, a name, or a list. Or text, as in the command."""
_Item: TypeAlias = int | slice | str

SCENE = "scene"
_FORMS = "such as C=0,2 or T=0:100 (select={'C': [0, 2], 'T': slice(0, 100)})"
_NUMBER = r"\s*(-?\d+)?\s*"


class Selection:
    """What was asked for, checked as far as that is possible without an image."""

    def __init__(self, given: Select = None) -> None:
        self._items: dict[str, list[_Item]] = {}
        for name, value in _pairs(given):
            key = SCENE if str(name).lower() in (SCENE, "scenes") else str(name).upper()
            if key != SCENE and not re.fullmatch("[A-Z]", key):
                raise OptionError(f"select takes an axis's letter or 'scene', not {name!r}.")
            if key in self._items:
                raise OptionError(f"select names {key} twice. Give one list, {_FORMS}.")
            self._items[key] = _checked_items(key, value)

    def scene_numbers(self, scenes: Sequence[Scene]) -> Sequence[int]:
        """In the file's order. A well's name stands for all its fields."""
        if SCENE not in self._items:
            return range(len(scenes))
        names = [scene.metadata.name for scene in scenes]

        def named(name: str) -> list[int]:
            return [n for n, scene in enumerate(scenes) if _has_name(scene, name)]

        what = f"it has {len(scenes):,} scene{'s' * (len(scenes) > 1)}"
        return sorted(set(_indices(SCENE, self._items[SCENE], names, named, what)))

    def picks(self, scene: Scene) -> tuple[Scene, Picks]:
        """The scene with each selected axis under its letter, and the indices along those."""
        picks: Picks = {}
        for key, items in self._items.items():
            if key == SCENE:
                continue
            named = _with_axis(scene, key)
            length, names = named.length(key), named.metadata.channel_names
            if key not in named.axes and items not in ([0], [slice(0, 1)], [slice(None)]):
                raise InputError(_lacks_axis(scene, key, items))
            if named.axes.count(key) > 1:
                raise InputError(f"select needs named axes, not {scene.axes}: use --axes (axes=).")
            names = names if len(names) == length and key in "CL" else ("",) * length
            what = f"the axis {key} has length {length:,}"
            indices = _indices(key, items, names, _equal_among(names), what)
            is_rising = all(a < b for a, b in itertools.pairwise(indices))
            if len(set(indices)) < len(indices) or not (is_rising or key == "C"):
                order = "" if key == "C" else " and in increasing order"
                raise InputError(f"select {_text(key, items)} must give each index once{order}.")
            in_plane = key in [named.axes[a] for a in Layout(named.axes, named.data.shape).plane]
            if in_plane and not stride_of(indices):
                raise InputError(
                    f"select {_text(key, items)} would join parts of the image that are not "
                    "adjacent. Denoise each crop separately."
                )
            if not (is_rising and len(indices) == length):
                scene, picks[named.axes.index(key)] = named, indices
        return scene, picks


def as_text(indices: Sequence[int]) -> str:
    """Indices as the command takes them."""
    if len(indices) < 3 or (stride := stride_of(indices) or 0) < 1:
        return ",".join(map(str, indices))
    return f"{indices[0]}:{indices[-1] + 1}" + f":{stride}" * (stride > 1)


def _pairs(given: Select) -> Iterable[tuple[object, object]]:
    if given is None or isinstance(given, Mapping):
        return (given or {}).items()
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise OptionError(f"select must give axes and their indices, {_FORMS}, not {given!r}.")
    parts = (re.split(r"[\s;,]+(?=(?:[A-Za-z]|scenes?)\s*=)", text.strip()) for text in texts)
    return map(_parsed, filter(None, itertools.chain.from_iterable(parts)))


def _parsed(text: str) -> tuple[str, list[_Item]]:
    key, _, values = text.partition("=")
    if not values.strip():
        raise OptionError(f"select needs an axis and its indices, {_FORMS}, not {text!r}.")
    return key.strip(), list(map(_parsed_item, values.split(",")))


def _parsed_item(text: str) -> _Item:
    if ends := re.fullmatch(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?", text):
        return slice(*(end and int(end) for end in ends.groups()))
    # Quotes make a name of a number.
    return int(text) if re.fullmatch(r"\s*-?\d+\s*", text) else text.strip().strip("'\"")


def _checked_items(key: str, value: Any) -> list[_Item]:
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) == 1
    items: list[_Item] = []
    for item in value if is_list else [value]:
        if isinstance(item, str) and ":" in item:
            item = _parsed_item(item)
        if _is_whole(item):
            items.append(int(item))
        elif isinstance(item, slice) and _is_range(item):
            items.append(slice(*(n if n is None else int(n) for n in _ends(item))))
        elif isinstance(item, str) and item and key in (SCENE, "C", "L"):
            items.append(item)
        else:
            raise OptionError(
                f"select takes whole numbers and increasing ranges, {_FORMS}, not "
                f"{_text(key, [item])}."
            )
    if not items:
        raise OptionError(f"select {key} is empty.")
    return items


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _ends(part: slice) -> tuple[Any, Any, Any]:
    return part.start, part.stop, part.step


def _is_range(part: slice) -> bool:
    are_whole = all(end is None or _is_whole(end) for end in _ends(part))
    return are_whole and (part.step is None or part.step > 0)


def _indices(
    key: str, items: list[_Item], names: Sequence[str], named: Callable[[str], list[int]], what: str
) -> Sequence[int]:
    """There is a name, perhaps an empty one, for each index. `what` says how many."""
    every, found = range(len(names)), list[Sequence[int]]()
    for item in items:
        if isinstance(item, str):
            found.append(named(item))
            known = listed([repr(name) for name in names if name], 8)
            problem = f"names nothing: {what}, " + (f"named {known}" if known else "without names")
        else:
            part = item if isinstance(item, slice) else slice(item, item + 1 or None)
            fits = all(abs(end or 0) <= len(every) for end in (part.start, part.stop))
            found.append(every[part] if fits else ())
            problem = f"is empty or out of range: {what}, counted from 0 to {len(every) - 1}"
        if not found[-1]:
            raise InputError(f"select {_text(key, [item])} {problem}.")
    return found[0] if len(found) == 1 else tuple(itertools.chain(*found))


def _equal_among(names: Sequence[str]) -> Callable[[str], list[int]]:
    return lambda name: [number for number, own in enumerate(names) if own == name]


def _has_name(scene: Scene, name: str) -> bool:
    """A well is B/03, B03 or B3."""
    if not (well := scene.metadata.well):
        return name == scene.metadata.name
    column = well.column.lstrip("0")
    is_well = re.fullmatch(f"{re.escape(well.row)}/?0*{re.escape(column)}", name, re.IGNORECASE)
    return bool(is_well) or name in (scene.metadata.name, well.path)


def _with_axis(scene: Scene, key: str) -> Scene:
    """Colours that are picked become channels, and one unnamed axis is the one that is meant."""
    axes, layout = scene.axes, Layout(scene.axes, scene.data.shape)
    if key in "CSA" and layout.samples is not None and ("C" not in axes or key != "C"):
        letter = key if "C" not in axes and key == "C" else "S"
        own = scene.with_axes(axes.replace(axes[layout.samples], letter))
        return own.with_metadata(channels=colour_channels(scene)) if letter == "C" else own
    if key in axes or axes.count(UNNAMED) != 1:
        return scene
    fits = key in "TZ" or (key == "C" and axes.index(UNNAMED) in layout.channel_axes)
    return scene.with_axes(axes.replace(UNNAMED, key)) if fits else scene


def _lacks_axis(scene: Scene, key: str, items: list[_Item]) -> str:
    hint = f" If an unnamed axis (Q) is {key}, name it, for example with "
    hint += f"{axes_flag(scene.axes.replace(UNNAMED, key, 1))}."
    return (
        f"select {_text(key, items)} is out of range: the axes are {scene.axes} for the shape "
        f"{tuple(scene.data.shape)}, so {key} has length 1.{hint * (UNNAMED in scene.axes)}"
    )


def _text(key: str, items: list[_Item]) -> str:
    def spelt(item: _Item) -> str:
        ends = _ends(item) if isinstance(item, slice) else (item,)
        return ":".join("" if end is None else str(end) for end in ends).removesuffix(":")

    return f"{key}={','.join(map(spelt, items[:8]))}" + ",..." * (len(items) > 8)
