"""The boxes and the key that choose what is on screen, and the line that says so."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Labels
from qtpy.QtGui import QKeySequence, QShortcut

from napari_wlpgsr.io.record import RECORD_KEY
from napari_wlpgsr.plugin.preview.live import Mode, Preview

from .fields import line, say

_FLIP_KEY = "B"


class ViewControls:
    """Preview, Split and Check."""

    def __init__(self, parent: Any, live: Preview) -> None:
        self.preview = CheckBox(
            text="Preview",
            tooltip="Show the result for the part in view, in a temporary layer. "
            f"Press {_FLIP_KEY} to flip between before and after.",
        )
        self.split = CheckBox(
            text="Split",
            tooltip="Show before and after side by side, for the preview or the result.",
        )
        self.check = CheckBox(
            text="Check",
            tooltip="Flicker between the results of two simulated half exposures, which have "
            "independent noise. Features that differ between them are not real. Press "
            f"{_FLIP_KEY} to flip them yourself.",
        )
        self.status = line("What is on screen.")
        self._live, self._key = live, QShortcut(QKeySequence(_FLIP_KEY), parent)
        for box in (self.preview, self.split, self.check):
            box.changed.connect(self._set_mode)
        self._key.activated.connect(live.flip)
        live.watched.connect(self._tell)
        live.ended.connect(partial(self.end, split_too=True))

    def end(self, *, split_too: bool = False) -> None:
        """Take all temporary layers away. A split view comes back, with any new result."""
        self.preview.value = self.check.value = False
        self.split.value &= not split_too
        self._set_mode()

    def _set_mode(self) -> None:
        # Two halves are best told apart in the same place.
        split = self.split.value and not self.check.value
        self._live.set_mode(Mode(self.preview.value, self.check.value, split))

    def _tell(self) -> None:
        live = self._live
        say(self.status, _in_words(live))
        # napari has its own use for the key while labels are painted.
        painting = isinstance(live.viewer.layers.selection.active, Labels)
        self._key.setEnabled(any(live.mode) or (bool(live.finished.of) and not painting))


def _in_words(live: Preview) -> str:
    flip, title = f"Press {_FLIP_KEY} to flip.", live.mode.name.capitalize()
    if not any(live.mode):
        side = "before" if live.finished.shows_before else "after"
        return f"Showing {side}. {flip}" if live.finished.of else ""
    if not live.layers:
        return live.problem or f"{title}: working…"
    left, right = ("after", "before") if live.display.flipped else ("before", "after")
    if live.mode.check:
        shown, hint = "two half exposures", "Features that differ are not real."
        if any(RECORD_KEY in source.metadata for source in live.layers):
            hint = "This image is already denoised, so they always agree. Check its raw image."
    elif live.mode.split:
        shown, hint = f"{left} | {right}", "Drag the line."
    else:
        shown, hint = right, flip
    if live.is_working:
        share = f" {live.refined:.0%}" if live.refined else ""
        shown += f" (a quick look; refining…{share})"
    cropped = ["Only the middle is shown."] * live.cropped
    return " ".join([f"{title}: {shown}.", hint, *cropped, *live.notes])
