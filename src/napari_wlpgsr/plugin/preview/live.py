"""Follows the view and the settings, for the preview, the check and the split view alike."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.contents import HALVES, RESULT
from napari_wlpgsr.pipeline.regions import central
from napari_wlpgsr.pipeline.tiles import Region
from napari_wlpgsr.plugin.background import Runner
from napari_wlpgsr.plugin.bands import Band, Bands
from napari_wlpgsr.plugin.layers import bands_of
from napari_wlpgsr.plugin.messages import reason
from napari_wlpgsr.plugin.sources import SourceLayer

from .cache import KEPT_BYTES, TileCache
from .display import Display, Picture
from .finished import FinishedResults
from .picture import PreviewRegion, preview
from .view import visible_region

WATCH_MS = 60

# Faster than three changes a second is unsafe for people with photosensitive epilepsy.
_FLICKER_MS = 400
_LONGEST_COMPUTED, _LONGEST_READ = 1024, 4096


class Mode(NamedTuple):
    """What the user has asked to see."""

    preview: bool = False
    check: bool = False
    split: bool = False

    @property
    def computes(self) -> bool:
        """Whether it shows what the settings give, and not a finished result."""
        return self.preview or self.check

    @property
    def name(self) -> str:
        """Of the temporary layers."""
        return "check" if self.check else "preview" if self.preview else "split"


class Preview(QObject):
    """Watches the view, and asks for a new picture once it has changed and come to rest."""

    watched = Signal()
    """After each look at the viewer, and whenever what is on screen has changed."""
    ended = Signal()

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        known: Mapping[Image, SourceLayer],
        chosen: Callable[[], list[SourceLayer]],
        options: Callable[[], Options],
    ) -> None:
        super().__init__(parent)
        self.viewer, self._known, self._chosen, self._options = viewer, known, chosen, options
        self.runner = Runner(self)
        self.display, self.finished = Display(viewer), FinishedResults(viewer)
        self.layers = self.display.layers
        self.caches: dict[Image, TileCache] = {}
        self.mode, self.exact = Mode(), False
        self._cached_for: object = None
        self._seen: object = None
        self._asked: object = None
        self.problem, self.refined, self.cropped = "", 0.0, False
        self.notes: dict[str, None] = {}
        self._timer, self._flicker = QTimer(self), QTimer(self)
        self._timer.timeout.connect(self._watch)
        self._flicker.timeout.connect(self.display.flip)
        # Not a method: by then this object is gone.
        self.destroyed.connect(partial(_drop, self.caches))

    def follow(self, following: bool) -> None:
        """Start watching the viewer, or stop and let go of its layers."""
        if following:
            self._timer.start(WATCH_MS)
        else:
            self._timer.stop()
            self._renew_caches([])
            self.finished.of.clear()

    def set_mode(self, mode: Mode) -> None:
        """Take the temporary layers away, and start afresh."""
        if mode.check != self.mode.check:
            for cache in self.caches.values():
                cache.stop()
        self.mode = mode
        self._give_up("")
        self.display.flipped = False
        self.display.set_split(mode.split)
        if mode.check:
            self._flicker.start(_FLICKER_MS)
        else:
            self._flicker.stop()
        self.watched.emit()

    def flip(self) -> None:
        """Change between before and after. In the check, this takes over from the flicker."""
        self._flicker.stop()
        (self.display if any(self.mode) else self.finished).flip()

    @property
    def is_working(self) -> bool:
        """Whether the user waits for a picture, which other work must not delay."""
        return self.mode.computes and not (self.exact or self.problem)

    def subjects(self) -> list[SourceLayer]:
        """The chosen layers that have a preview or a result."""
        return [source for source in self._chosen() if source.layer in self.caches]

    def part(self, source: SourceLayer, view: Region) -> PreviewRegion:
        """Part of a layer's preview or result, for a thread."""
        cache = self.caches[source.layer]
        options = cache.plan.options if cache.plan and cache.finished else self._options()
        return PreviewRegion(source.run(options, self._chosen()), view, source.analysis, cache)

    def _watch(self) -> None:
        if any(layer not in self.viewer.layers for layer in self.layers.values()):
            self.ended.emit()  # The user has deleted it.
        self.finished.update()
        try:
            sources = self._chosen() if self.mode.computes else self._sources_of_results()
            self._renew_caches(sources)
            if any(self.mode):
                self._follow_view(self._views(sources))
        except EXPECTED_ERRORS as error:
            self._give_up(reason(error))
            for cache in self.caches.values():
                cache.stop()
        self.watched.emit()

    def _sources_of_results(self) -> list[SourceLayer]:
        """All of them, whichever is selected, since channels are compared together."""
        return [self._known[layer] for layer in self.finished.of if layer in self._known]

    def _renew_caches(self, sources: list[SourceLayer]) -> None:
        computes = self.mode.computes
        settings = self._options() if computes else self.finished.state()
        work = settings, [(source.analysis, source.axes) for source in sources]
        if work != self._cached_for:
            bands = self._bands(sources) if computes else None
            self._cached_for, self.notes = work, {}
            self.runner.cancel()
            if not computes:  # Another result must be hidden.
                self._give_up("")
            _drop(self.caches)
            for number, source in enumerate(sources):
                room, band = KEPT_BYTES // len(sources), Band(bands, number) if bands else None
                self.caches[source.layer] = (
                    TileCache(room, band=band)
                    if computes
                    else self.finished.cache(source.layer, room)
                )

    def _bands(self, sources: list[SourceLayer]) -> Bands | None:
        if (options := self._options()).across != "C":
            return None
        runs = [source.run(options, sources) for source in sources]
        return bands_of(runs) if runs and runs[0].joined else None

    def _views(self, sources: list[SourceLayer]) -> dict[SourceLayer, Region]:
        """The part in view of each source that can be shown. If none can, this raises why."""
        views = {}
        problem: Exception = InputError("Nothing to compare yet: preview or denoise an image.")
        for source in sources:
            try:
                view = visible_region(self.viewer, source.layer, source.layout)
                if not self.mode.computes:
                    self._check_finished(source.layer, view)
                views[source] = view
            except EXPECTED_ERRORS as error:
                problem = error
        if not views:
            raise problem
        return views

    def _check_finished(self, source: Image, view: Region) -> None:
        if not any(map(self.display.was_visible, (source, self.finished.of[source]))):
            raise InputError("The image and its result are hidden.")
        if not self.caches[source].find(view):
            raise InputError("This plane has not been denoised.")

    def _follow_view(self, views: dict[SourceLayer, Region]) -> None:
        if not self.layers.keys() <= {source.layer for source in views}:
            self._give_up("")
        self.display.follow()
        # The extent changes when a layer is moved.
        state = self._cached_for, views, [source.layer.extent.world.tolist() for source in views]
        if state != self._seen:
            self._seen, self._asked, self.exact, self.refined = state, None, False, 0.0
            self.runner.cancel()
        elif state != self._asked:
            self._asked, self.problem = state, ""
            self._ask(views)

    def _ask(self, views: dict[SourceLayer, Region]) -> None:
        longest = _LONGEST_COMPUTED if self.mode.computes else _LONGEST_READ
        parts = [
            self.part(source, tuple(central(part, longest) for part in view))
            for source, view in views.items()
        ]
        self.cropped = [part.view for part in parts] != list(views.values())
        show = partial(self._show, [source.layer for source in views], parts)
        self.runner.start(
            partial(preview, parts, HALVES if self.mode.check else (RESULT,), self.mode.split),
            done=partial(show, exact=True),
            message=show,
            warned=lambda diagnostic: self.notes.setdefault(str(diagnostic)),
            progress=partial(setattr, self, "refined"),
            failed=lambda error: self._give_up(
                f"No {self.mode.name}: {reason(error)}", again=False
            ),
        )

    def _show(
        self,
        sources: list[Image],
        parts: list[PreviewRegion],
        pictures: list[list[Any]],
        exact: bool = False,
    ) -> None:
        for source, part, sides in zip(sources, parts, pictures, strict=True):
            if source in self.viewer.layers:
                like = source if self.mode.preview else self.finished.of.get(source, source)
                self.display.show(source, Picture(part, sides, like), self.mode.name)
        self.exact = exact
        self.watched.emit()

    def _give_up(self, why: str, *, again: bool = True) -> None:
        self.runner.cancel()
        self.exact, self.problem = False, why
        if again:
            self._seen = self._asked = None
        self.display.clear()


def _drop(caches: dict[Image, TileCache], *_: object) -> None:
    while caches:
        caches.popitem()[1].stop()
