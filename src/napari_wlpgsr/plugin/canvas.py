"""Keeps the viewer from crashing when layers come and go as often as previews do.

When a layer is removed, napari 0.9 runs its pending OpenGL commands in whichever context is
current. If that is Qt's own, a later draw crashes the process.
"""

import contextlib
import weakref
from typing import Any

_GUARDED: "weakref.WeakSet[Any]" = weakref.WeakSet()


def guard_removals(viewer: Any) -> None:
    """From now on, make the canvas's context current before any layer is removed."""
    if viewer in _GUARDED:
        return
    _GUARDED.add(viewer)
    reference = weakref.ref(viewer)

    def make_current(_: object) -> None:
        # There is no public way to the canvas, and none at all once the viewer has closed.
        with contextlib.suppress(AttributeError, RuntimeError):
            reference().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removing.connect(make_current)
