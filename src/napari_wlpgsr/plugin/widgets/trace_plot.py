"""The plot of the pixel under the cursor along a recording, raw and denoised."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.options import Options
from napari_wlpgsr.plugin.background import Runner
from napari_wlpgsr.plugin.preview.cache import TileCache
from napari_wlpgsr.plugin.preview.live import WATCH_MS, Preview
from napari_wlpgsr.plugin.preview.picture import PreviewRegion
from napari_wlpgsr.plugin.preview.trace import Trace, trace
from napari_wlpgsr.plugin.preview.view import pixel_under_cursor
from napari_wlpgsr.plugin.results import source_of
from napari_wlpgsr.plugin.scenes import RECORD_KEY, full_resolution
from napari_wlpgsr.plugin.sources import SourceLayer

from .plot import BLUE, Curve, Plot

_GREY = "#8a8f98"
_PLANE_NAMES = {"T": "frame", "Z": "slice"}


class TracePlot(Plot):
    """Shows the preview's trace while that is on, and otherwise the latest result's."""

    def __init__(
        self,
        viewer: Any,
        live: Preview,
        wanted: Callable[[], list[SourceLayer]],
        options: Callable[[], Options],
    ) -> None:
        super().__init__("The pixel under the cursor in each plane: raw in grey, denoised in blue.")
        self._viewer, self._live, self._wanted, self._options = viewer, live, wanted, options
        self.trace: Trace | None = None
        self.runner = Runner(self.native)
        self._seen: object = None
        self._asked: object = None
        self.timer = QTimer(self.native)
        self.timer.setInterval(WATCH_MS)
        self.timer.timeout.connect(self._watch)

    def _result_of(self, source: SourceLayer) -> Any:
        """The nearest result above the source is the latest."""
        for layer in self._viewer.layers:
            content = layer.metadata.get(RECORD_KEY, {}).get("content")
            if content == "result" and source_of(layer) == source.layer:
                return layer if layer.data.shape == source.layer.data.shape else None
        return None

    def _watch(self) -> None:
        source = next(iter(self._wanted()), None)
        cache = source and self._live.caches.get(source.layer)
        result: Any = None if source is None or cache else self._result_of(source)
        try:
            if source is None or (cache is None and result is None) or not source.is_stack:
                self.runner.cancel()
                self._seen = self._asked = None
                self._show(None, "")
                return
            pixel = pixel_under_cursor(self._viewer, source.layer, source.layout)
            if pixel is None:  # The last trace stays, to be looked at.
                return
            state = pixel, source.axes, cache, result, self._live.exact
            if state == self._seen != self._asked:  # The cursor has come to rest.
                self._asked = state
                run = source.run(self._options())
                part = PreviewRegion(run, pixel, source.analysis, cache or TileCache(0))
                array = None if result is None else full_resolution(result.data, result.multiscale)
                place = ", ".join(str(pixel[axis].start) for axis in source.layout.plane)
                show = partial(self._show, place=place)
                self.runner.start(partial(trace, part, array), done=show, message=show)
            self._seen = state
        except EXPECTED_ERRORS:  # The widget's other lines say what is wrong.
            self._show(None, "")

    def _show(self, found: Trace | None, place: str) -> None:
        if found is None:
            if self.trace is not None:
                self.draw([])
        else:
            x = np.array(found.places)
            curves = [Curve(x, found.raw, _GREY)]
            curves += [] if found.denoised is None else [Curve(x, found.denoised, BLUE)]
            title = f"{_PLANE_NAMES.get(found.letter, 'plane')} at ({place})"
            self.draw(curves, (title if found.exact else f"{title}, quick look", ""))
        self.trace = found
