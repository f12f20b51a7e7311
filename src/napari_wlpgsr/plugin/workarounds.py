"""Mends faults of napari 0.9. Each needs a private name, and does nothing if that is gone."""

import contextlib
import sys
import weakref
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

_GUARDED: "weakref.WeakSet[Any]" = weakref.WeakSet()


class OpenCall(NamedTuple):
    """What `viewer.open` was called on, and with."""

    viewer: Any = None
    layer_type: str | None = None
    keywords: Mapping[str, Any] = MappingProxyType({})


def open_call() -> OpenCall:
    """For a reader, which napari tells only the path. The rest is in one of its callers."""
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_name != "_add_layers_with_plugins":
        frame = frame.f_back
    given = frame.f_locals if frame else {}
    kind, keywords = given.get("layer_type"), given.get("kwargs") or {}
    return OpenCall(given.get("self"), kind and kind.lower(), keywords)


def unwrapped(given: Any) -> Any:
    """napari hands plugins proxies, which are not the viewer's own objects."""
    return getattr(given, "__wrapped__", given)


def canvas_widget(viewer: Any) -> Any:
    """The Qt widget in which the layers are drawn, to which napari gives no public access."""
    with contextlib.suppress(AttributeError, RuntimeError):  # The viewer may be closing.
        return viewer.window._qt_viewer.canvas.native


def guard_removals(viewer: Any) -> None:
    """From now on, make the canvas's context current before any layer is removed.

    napari runs the layer's pending OpenGL commands in whichever context is current. If that is
    Qt's own, a later draw crashes the process.
    """
    if viewer in _GUARDED:
        return
    _GUARDED.add(viewer)
    reference = weakref.ref(viewer)

    def make_current(_: object) -> None:
        with contextlib.suppress(AttributeError, RuntimeError):
            canvas_widget(reference()).makeCurrent()

    viewer.layers.events.removing.connect(make_current)


def keep_thumbnail_true(layer: Image) -> None:
    """napari draws an RGB thumbnail without the contrast limits, so floats come out white."""
    if layer.rgb and layer.dtype != np.uint8:
        layer.events.thumbnail.connect(_redraw_thumbnail, position="first")
        layer.events.thumbnail()


def _redraw_thumbnail(event: Any) -> None:
    layer = event.source
    with contextlib.suppress(AttributeError), layer.events.thumbnail.blocker():
        plane = np.asarray(layer._slice.thumbnail.raw)
        plane = plane.max(axis=0) if plane.ndim > 3 else plane
        zoom = min(np.divide(layer.thumbnail.shape[:2], plane.shape[:2]))
        rows, columns = (np.arange(max(int(n * zoom), 1)) / zoom for n in plane.shape[:2])
        colours = plane[np.ix_(rows.astype(int), columns.astype(int))][..., :3].astype(float)
        colours = np.interp(np.nan_to_num(colours), layer.contrast_limits, (0, 1)) ** layer.gamma
        layer.thumbnail = np.dstack([colours, np.full(colours.shape[:2], layer.opacity)])
