"""The line on the canvas that parts before from after."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QWidget

_WIDTH = 12
_NEAREST_EDGE = 0.02


class Divider(QWidget):
    """It can be dragged. `share` is how much of the canvas lies to its left."""

    def __init__(self, canvas: QWidget | None) -> None:
        super().__init__(canvas)
        self.share = 0.5
        self.lower()  # Under napari's notifications.
        self.setCursor(Qt.CursorShape.SplitHCursor)

    def place(self) -> None:
        """Show it, in its place on the canvas as large as that is now."""
        if canvas := self.parentWidget():
            left = round(self.share * canvas.width()) - _WIDTH // 2
            self.setGeometry(left, 0, _WIDTH, canvas.height())
            self.show()

    def mousePressEvent(self, event: Any) -> None:
        """Keep the press from the canvas, which would pan."""
        event.accept()

    mouseReleaseEvent = mouseDoubleClickEvent = mousePressEvent

    def mouseMoveEvent(self, event: Any) -> None:
        """Follow a drag."""
        if canvas := self.parentWidget():
            share = (self.x() + event.position().x()) / canvas.width()
            self.share = float(np.clip(share, _NEAREST_EDGE, 1 - _NEAREST_EDGE))
            self.place()

    def paintEvent(self, _: Any) -> None:
        """White with dark edges, so that it shows on any image."""
        with QPainter(self) as painter:
            for half, colour in ((2, Qt.GlobalColor.black), (1, Qt.GlobalColor.white)):
                painter.fillRect(_WIDTH // 2 - half, 0, 2 * half, self.height(), colour)
