"""The live preview: temporary layers that follow the view and the settings."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.regions import central
from napari_wlpgsr.plugin.background import Runner
from napari_wlpgsr.plugin.messages import reason
from napari_wlpgsr.plugin.results import like_source, shows_through, source_of, translation
from napari_wlpgsr.plugin.sources import PREVIEWS, SourceLayer

from .cache import KEPT_BYTES, TileCache
from .picture import PreviewRegion, preview
from .view import visible_region

FLIP_KEY = "B"
WATCH_MS = 60

_LONGEST_SIDE = 1024
_FOLLOWED_LOOK = ("colormap", "contrast_limits", "gamma", "opacity", "interpolation2d")


@contextlib.contextmanager
def _keeping_selection(viewer: Any) -> Iterator[None]:
    """napari selects whatever layer is added, and the widget would follow it."""
    selected = list(viewer.layers.selection)
    yield
    if still_there := [layer for layer in selected if layer in viewer.layers]:
        viewer.layers.selection = set(still_there)


class Preview(QObject):
    """Watches the view, and asks for a new picture once it has changed and come to rest."""

    said = Signal(str)
    ended = Signal()

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        wanted: Callable[[], list[SourceLayer]],
        options: Callable[[], Options],
    ) -> None:
        super().__init__(parent)
        self._viewer, self._wanted, self._options = viewer, wanted, options
        self.runner = Runner(self)
        self.layers: dict[Image, Image] = {}
        self.caches: dict[Image, TileCache] = {}
        self.exact = False
        self._was_visible: dict[Image, bool] = {}
        self._cached_for: object = None
        self._seen: object = None
        self._asked: object = None
        self._before = self._cropped = False
        self._notes: dict[str, None] = {}
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._watch)
        # Not a method: by then this object is gone.
        self.destroyed.connect(partial(_drop, self.caches))

    def set_active(self, active: bool) -> None:
        """Start following the view, or stop and take the temporary layers away."""
        self._before = False
        self._give_up("")
        if active:
            self._timer.start(WATCH_MS)
            self._watch()
        else:
            self._timer.stop()
            self._cached_for = None
            _drop(self.caches)

    def flip(self) -> None:
        """Change between before and after."""
        self._before = not self._before
        self._show_side()

    def _watch(self) -> None:
        if any(layer not in self._viewer.layers for layer in self.layers.values()):
            self.ended.emit()  # The user has deleted it.
            return
        sources = self._wanted()
        if not self.layers.keys() <= {source.layer for source in sources}:
            self._give_up("")
        for source, layer in self.layers.items():
            for name in _FOLLOWED_LOOK:
                if getattr(layer, name) != getattr(source, name):
                    setattr(layer, name, getattr(source, name))
        try:
            options = self._options()
            views = [
                visible_region(self._viewer, source.layer, source.layout) for source in sources
            ]
        except EXPECTED_ERRORS as error:
            self._give_up(reason(error))
            return
        work = options, [(source.analysis, source.axes) for source in sources]
        # The extent changes when a layer is moved.
        state = work, views, [source.layer.extent.world.tolist() for source in sources]
        if state != self._seen:
            self._seen, self._asked, self.exact = state, None, False
            self.runner.cancel()
            if work != self._cached_for:
                self._cached_for, self._notes = work, {}
                _drop(self.caches)
                self.caches |= {s.layer: TileCache(KEPT_BYTES // len(sources)) for s in sources}
        elif state != self._asked and sources:
            self._asked = state
            self._ask(sources, options, views)

    def _ask(self, sources: list[SourceLayer], options: Options, views: list[Any]) -> None:
        parts = []
        for source, visible in zip(sources, views, strict=True):
            view = tuple(central(part, _LONGEST_SIDE) for part in visible)
            cache = self.caches[source.layer]
            parts.append(PreviewRegion(source.run(options), view, source.analysis, cache))
        self._cropped = [part.view for part in parts] != views
        show = partial(self._show, [source.layer for source in sources], parts)
        self.said.emit("Preview: working…")
        self.runner.start(
            partial(preview, parts),
            done=partial(show, exact=True),
            message=show,
            warned=lambda diagnostic: self._notes.setdefault(str(diagnostic)),
            progress=self._say,
            failed=lambda error: self._give_up(f"No preview: {reason(error)}", again=False),
        )

    def _show(
        self,
        sources: list[Image],
        parts: list[PreviewRegion],
        arrays: list[Any],
        exact: bool = False,
    ) -> None:
        for source, part, array in zip(sources, parts, arrays, strict=True):
            state, layer = part.run.state, self.layers.get(source)
            if source not in self._viewer.layers:
                continue
            if layer is not None and (layer.ndim, layer.rgb) == (source.ndim, source.rgb):
                layer.data = array
                for name in ("scale", "rotate", "shear", "affine"):
                    setattr(layer, name, state[name])
                layer.translate = translation(state, part.view)
                continue
            self._remove(source)
            self.layers[source] = layer = like_source(source, state, [array], part.view, "preview")
            PREVIEWS.add(layer)
            with _keeping_selection(self._viewer):
                self._viewer.layers.insert(self._viewer.layers.index(source) + 1, layer)
        self.exact = exact
        self._show_side()

    def _show_side(self) -> None:
        """Hide whatever would cover the side that is shown, or add to it."""
        wanted = {layer: False for layer in self._viewer.layers if source_of(layer) in self.layers}
        for source in self.layers:
            under = self._was_visible.get(source, source.visible) and not shows_through(source)
            wanted[source] = self._before or under
        for layer in wanted:
            self._was_visible.setdefault(layer, layer.visible)
        for layer, visible in (
            wanted | dict.fromkeys(self.layers.values(), not self._before)
        ).items():
            if layer.visible != visible:
                layer.visible = visible
        self._say(0.0)

    def _say(self, refined: float) -> None:
        if self.layers:
            share = f" {refined:.0%}" if refined else ""
            after = "after" if self.exact else f"after (a quick look; refining…{share})"
            text = f"Preview: {'before' if self._before else after}. Press {FLIP_KEY} to flip."
            self.said.emit(
                " ".join([text, *["Only the middle is shown."] * self._cropped, *self._notes])
            )

    def _give_up(self, why: str, *, again: bool = True) -> None:
        self.runner.cancel()
        self.exact = False
        if again:
            self._seen = self._asked = None
        for cache in self.caches.values():
            cache.stop()
        for source in list(self.layers):
            self._remove(source)
        while self._was_visible:
            layer, layer_was_visible = self._was_visible.popitem()
            layer.visible = layer_was_visible
        self.said.emit(why)

    def _remove(self, source: Image) -> None:
        layer = self.layers.pop(source, None)
        if layer is not None and layer in self._viewer.layers:
            with _keeping_selection(self._viewer):
                self._viewer.layers.remove(layer)


def _drop(caches: dict[Image, TileCache], *_: object) -> None:
    while caches:
        caches.popitem()[1].stop()
