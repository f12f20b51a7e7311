"""The line that says how far the preview or the result can be trusted."""

import threading
from functools import partial
from typing import Any

from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.record import RECORD_KEY
from napari_wlpgsr.plugin.background import POLL_SECONDS, Runner, Task
from napari_wlpgsr.plugin.messages import reason
from napari_wlpgsr.plugin.preview.live import Preview
from napari_wlpgsr.plugin.preview.picture import PreviewRegion
from napari_wlpgsr.plugin.regions import plane_region
from napari_wlpgsr.plugin.sources import SourceLayer
from napari_wlpgsr.quality.assessment import Assessment

from .fields import line, say
from .wording import assessment_in_words, by_channel

_TOOLTIP = "The quality of the result, estimated from the data. It assumes a correct noise model."


class AssessmentLine:
    """Assesses in the background, and only while the user waits for nothing else."""

    def __init__(self, parent: Any, live: Preview) -> None:
        self.line, self.runner = line(_TOOLTIP), Runner(parent)
        self.channels: list[tuple[str, Assessment]] = []
        self._live, self._may_work = live, threading.Event()
        self._asked: object = None
        self._problem = ""

    def update(self, *, running: bool, told: str) -> None:
        """Keep up with the chosen layers. Warnings that other lines have `told` are left out."""
        live, sources = self._live, self._live.subjects()
        is_idle = not (running or live.is_working)
        (self._may_work.set if is_idle else self._may_work.clear)()
        asked = [
            (live.caches[s.layer], s.layer.name, tuple(s.layer.scale), s.layer.units)
            for s in sources
        ]
        if asked != self._asked:
            self.stop()
            if sources and is_idle:
                self._asked = asked
                self._ask(sources)
        if self.channels:
            text, each = assessment_in_words(self.channels, told)
            say(self.line, text, f"{_TOOLTIP}\n{each}")
        else:
            say(self.line, "Assessing…" if self.runner.busy else self._problem, _TOOLTIP)

    def stop(self) -> None:
        """Forget the assessment, and stop any work on it."""
        self.runner.cancel()
        self.channels, self._asked, self._problem = [], None, ""

    def _ask(self, sources: list[SourceLayer]) -> None:
        if any(RECORD_KEY in source.layer.metadata for source in sources):
            self._problem = "Not assessed: this image is already denoised. Assess its raw image."
            return
        try:
            parts = [self._live.part(s, plane_region(s.layout, s.layer.rgb, None)) for s in sources]
        except EXPECTED_ERRORS:  # The widget's other lines say what is wrong.
            return
        self.runner.start(
            partial(_assess, parts, self._may_work),
            done=partial(setattr, self, "channels"),
            failed=lambda error: setattr(self, "_problem", f"Not assessed: {reason(error)}"),
        )


def _assess(
    parts: list[PreviewRegion], may_work: threading.Event, task: Task
) -> list[tuple[str, Assessment]]:
    def checkpoint() -> None:
        task.checkpoint()
        while not may_work.wait(POLL_SECONDS):
            task.checkpoint()

    found = []
    for part in parts:
        region = part.cache.finished[0].region if part.cache.finished else part.view
        if band := part.cache.band:
            found.append(band.own(band.bands.assessed(region, checkpoint)))
        else:
            found.append(part.analysis.assessed(part.run, part.plan(task), region, checkpoint))
    return by_channel([part.run for part in parts], found)
