"""The plot of raw and denoised values: along a drawn line, or under the cursor in a recording."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import QTimer

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.plugin.background import Runner
from napari_wlpgsr.plugin.preview.live import WATCH_MS, Preview
from napari_wlpgsr.plugin.preview.trace import Trace, in_step, profile, trace
from napari_wlpgsr.plugin.preview.view import (
    current_region,
    drawn_line,
    pixel_under_cursor,
    pixels_along,
)
from napari_wlpgsr.plugin.sources import SourceLayer

from .plot import GREY, Curve, Plot, colour_of, distinct

_BAND_ERRORS = 2
_MOST_PROFILES = 4


class TracePlot(Plot):
    """Shows the preview's values while that is on, and otherwise the result's."""

    def __init__(self, live: Preview) -> None:
        super().__init__(
            "Raw and denoised values along a line that is drawn in a Shapes layer, with a band of "
            "two standard errors. Without a line, it shows the pixel under the cursor through the "
            "stack."
        )
        self._viewer, self._live = live.viewer, live
        self.traces: Sequence[Trace] = ()
        self._is_profile = False
        self.runner = Runner(self.native)
        self._seen: object = None
        self._asked: object = None
        self.timer = QTimer(self.native)
        self.timer.setInterval(WATCH_MS)
        self.timer.timeout.connect(self._watch)

    @property
    def trace(self) -> Trace | None:
        """The first layer's."""
        return next(iter(self.traces), None)

    def _watch(self) -> None:
        try:
            sources = self._live.subjects()
            line = drawn_line(self._viewer) if sources else []
            sources = sources[:_MOST_PROFILES] if line else [s for s in sources[:1] if s.is_stack]
            if not sources:
                self._clear()
            elif line:
                placed = [source.layer.extent.world.tolist() for source in sources]
                if self._has_settled(sources, (line, self._viewer.dims.point, placed)):
                    self._ask_profile(sources, line)
            # When the cursor leaves the image, the last trace stays, to be looked at.
            elif pixel := pixel_under_cursor(self._viewer, sources[0].layer, sources[0].layout):
                if self._has_settled(sources, pixel):
                    self._ask({sources[0]: partial(trace, self._live.part(sources[0], pixel))})
            elif self._is_profile:
                self._clear()
        except EXPECTED_ERRORS:  # The widget's other lines say what is wrong.
            self._clear()

    def _has_settled(self, sources: list[SourceLayer], place: object) -> bool:
        """Whether this is new, and was so at the last look too."""
        live = self._live
        state = place, [live.caches[source.layer] for source in sources], live.is_working
        settled, self._seen = state == self._seen != self._asked, state
        if settled:
            self._asked = state
        return settled

    def _ask_profile(self, sources: list[SourceLayer], line: list[list[float]]) -> None:
        lines, live = {}, self._live
        for source in sources:
            part = live.part(source, current_region(self._viewer, source.layer, source.layout))
            pixels, distances = pixels_along(self._viewer, source.layer, source.layout, line)
            if len(pixels) > 1 and (live.mode.computes or part.cache.find(part.view)):
                lines[source] = partial(profile, part, pixels, distances, not live.is_working)
        self._ask(lines, is_profile=True)

    def _ask(self, lines: dict[SourceLayer, Any], *, is_profile: bool = False) -> None:
        self._is_profile = is_profile
        show = partial(self._show, [source.layer for source in lines])
        self.runner.start(
            partial(in_step, list(lines.values())), message=show, failed=lambda _: show(())
        )

    def _clear(self) -> None:
        self.runner.cancel()
        self._seen = self._asked = None
        if self.traces:
            self._show([], ())

    def _show(self, layers: list[Any], traces: Sequence[Trace]) -> None:
        self.traces, curves = traces, []
        colours = distinct([GREY, *map(colour_of, layers)])[1:]
        for lane, (found, layer, colour) in enumerate(zip(traces, layers, colours, strict=False)):
            curves.append(Curve(found.places, found.raw, GREY, "raw" * (lane == 0), lane=lane))
            if found.denoised is not None:
                band = None if found.error is None else _BAND_ERRORS * found.error
                name = layer.name + " denoised" * (len(layers) == 1)
                curves.append(
                    Curve(found.places, found.denoised, colour, name, band=band, lane=lane)
                )
        title = ""
        if first := self.trace:
            title = first.title + ", quick look" * (not first.exact)
            title += f"; band: ± {_BAND_ERRORS} SE" * (first.error is not None)
        self.draw(curves, (title, ""))
