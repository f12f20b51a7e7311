"""The live preview: temporary layers that follow the view and the settings."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_wlpgsr.pipeline.tiles import Region

from .background import Runner
from .preview_work import Glance, Picture, preview
from .results import central, like_source, translation
from .subjects import PREVIEWS, Subject
from .view import visible_region

FLIP_KEY = "B"

_WATCH_MS = 60
_LONGEST_SIDE = 1024
_FOLLOWED_LOOK = ("colormap", "contrast_limits", "gamma", "opacity", "interpolation2d")


def shows_through(layer: Image) -> bool:
    """Whether this layer would still be seen under a copy of itself."""
    return str(layer.blending) in ("additive", "minimum", "multiplicative")


@contextlib.contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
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
        wanted: Callable[[], list[Subject]],
        options: Callable[[Subject], dict[str, Any]],
    ) -> None:
        super().__init__(parent)
        self._viewer, self._wanted, self._options = viewer, wanted, options
        self.runner = Runner(self)
        self.layers: dict[Image, Image] = {}
        self.exact = False
        self._hidden: set[Image] = set()
        self._seen: object = None
        self._asked: object = None
        self._before = False
        self._note = ""
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._watch)

    def set_active(self, active: bool) -> None:
        """Start following the view, or stop and take the temporary layers away."""
        self._seen = self._asked = None
        self._before = False
        if active:
            self._timer.start(_WATCH_MS)
            self._watch()
        else:
            self._timer.stop()
            self._give_up("")

    def flip(self) -> None:
        """Change between before and after."""
        self._before = not self._before
        self._show_side()

    def _watch(self) -> None:
        if any(layer not in self._viewer.layers for layer in self.layers.values()):
            self.ended.emit()  # The user has deleted it.
            return
        subjects = self._wanted()
        self._remove(
            [source for source in self.layers if source not in [s.layer for s in subjects]]
        )
        for source, layer in self.layers.items():
            for name in _FOLLOWED_LOOK:
                if getattr(layer, name) != getattr(source, name):
                    setattr(layer, name, getattr(source, name))
        try:
            views = [self._view(subject) for subject in subjects]
        except (ValueError, TypeError) as error:
            self._seen = self._asked = None
            self._give_up(str(error))
            return
        state = [(s.layer, s.noise, view) for s, view in zip(subjects, views, strict=True)]
        if state != self._seen:
            self._seen, self._asked, self.exact = state, None, False
            self.runner.cancel()
        elif state != self._asked and subjects:
            self._asked = state
            self._ask(subjects, views)

    def _view(self, subject: Subject) -> tuple[dict[str, Any], Region, object]:
        region = visible_region(self._viewer, subject.layer, subject.layout())
        corners = subject.layer.extent.world.tolist()  # Which change when the layer is moved.
        return self._options(subject), region, corners

    def _ask(self, subjects: list[Subject], views: list[Any]) -> None:
        glances, self._note = [], ""
        for subject, (options, visible, _) in zip(subjects, views, strict=True):
            region = tuple(central(part, _LONGEST_SIDE) for part in visible)
            self._note = self._note if region == visible else " Only the middle is shown."
            glances.append(Glance(subject.order(options), region, subject.noise, subject.tiles))
        show = partial(self._show, [subject.layer for subject in subjects], glances)
        self.said.emit("Preview: working…")
        self.runner.start(
            partial(preview, glances),
            done=show,
            message=show,
            failed=lambda error: self._give_up(f"No preview: {error}"),
        )

    def _show(self, sources: list[Image], glances: list[Glance], picture: Picture) -> None:
        for source, glance, array in zip(sources, glances, picture.arrays, strict=True):
            if source not in self._viewer.layers:
                continue
            request, layer = glance.order.request, self.layers.get(source)
            if layer is not None and (layer.ndim, layer.rgb) == (source.ndim, source.rgb):
                layer.data = array
                for name in ("scale", "rotate", "shear", "affine"):
                    setattr(layer, name, request.state[name])
                layer.translate = translation(request.state, glance.region)
                continue
            self._remove([source])
            layer = like_source(request, [array], glance.region, "preview", {})
            PREVIEWS.add(layer)
            self.layers[source] = layer
            with keeping_selection(self._viewer):
                self._viewer.layers.append(layer)
        self.exact = picture.exact
        self._show_side()

    def _show_side(self) -> None:
        for source, layer in self.layers.items():
            layer.visible = not self._before
            if source in self._hidden or (source.visible and shows_through(source)):
                self._hidden.add(source)
                source.visible = self._before
        if self.layers:
            after = "after" if self.exact else "after (a quick look; refining…)"
            side = "before" if self._before else after
            self.said.emit(f"Preview: {side}. Press {FLIP_KEY} to flip.{self._note}")

    def _give_up(self, reason: str) -> None:
        self.runner.cancel()
        self.exact = False
        self._remove(list(self.layers))
        self.said.emit(reason)

    def _remove(self, sources: list[Image]) -> None:
        for source in sources:
            layer = self.layers.pop(source, None)
            if layer is not None and layer in self._viewer.layers:
                with keeping_selection(self._viewer):
                    self._viewer.layers.remove(layer)
            if source in self._hidden:
                self._hidden.remove(source)
                source.visible = True
