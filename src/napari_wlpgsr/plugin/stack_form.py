"""The choices that only a stack has: how much of it, and whether planes help each other."""

import contextlib
from collections.abc import Sequence

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from napari_wlpgsr.pipeline.axes import Layout, naming_across

from .panel import Form, choice
from .request import slider_axes
from .subjects import Subject

NEIGHBOURS_TOOLTIP = (
    "Also look for similar patches in the planes before and after. "
    "This removes more noise where those planes are alike."
)
DIRECTIONS = {"in Z": "Z", "in time": "T"}


class StackForm(Form):
    """Hidden for a single plane."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.scope = choice(
            "One plane comes out just as it would in the whole stack.",
            {"Whole stack": False, "Current plane": True},
        )
        self.neighbours = QCheckBox("Use neighbouring planes")
        self.neighbours.setToolTip(NEIGHBOURS_TOOLTIP)
        self.direction = choice("Which neighbours: the next slices, or time points.", DIRECTIONS)
        self.rows.addRow(self.neighbours)
        self._direction_row, self._directions = Form(), 0
        self._direction_row.add("Neighbours", self.direction)
        self.rows.addRow(self._direction_row)
        self.add("Apply to", self.scope)
        self.scope.currentIndexChanged.connect(self.changed)
        self.direction.currentIndexChanged.connect(self.changed)
        self.neighbours.toggled.connect(self.changed)
        self.neighbours.toggled.connect(self._show_direction)

    def fit(self, subjects: Sequence[Subject]) -> None:
        """Show what applies to these layers."""
        stacked, directions = False, set()
        for subject in subjects:
            with contextlib.suppress(ValueError, TypeError):
                layout = subject.layout()
                stacked |= any(layout.shape[i] > 1 for i in slider_axes(layout, subject.layer.rgb))
                directions.update(_directions(layout))
        self.setVisible(stacked)
        self.neighbours.setVisible(bool(directions))
        self._directions = len(directions)
        self._show_direction()

    def _show_direction(self, *_: object) -> None:
        self._direction_row.setVisible(self._directions > 1 and self.neighbours.isChecked())

    def across_for(self, layout: Layout) -> str | None:
        """The `across` option for one layer."""
        possible = _directions(layout) if self.neighbours.isChecked() else []
        wanted: str = self.direction.currentData()
        return wanted if wanted in possible else next(iter(possible), None)

    def only_this_plane(self) -> bool:
        """Whether the run is for the current plane alone."""
        return not self.isHidden() and bool(self.scope.currentData())


def _directions(layout: Layout) -> list[str]:
    """The named stack axes. Without one, an unnamed axis is called Z."""
    found = [a for a in "ZT" if a in layout.axes and layout.axes.index(a) in layout.stack_axes]
    found = [letter for letter in found if layout.shape[layout.axes.index(letter)] > 1]
    if not found and "Z" not in layout.axes:
        with contextlib.suppress(ValueError):
            named = naming_across(layout, "Z")
            found = ["Z"] * (named.shape[named.axes.index("Z")] > 1)
    return found
