"""A small plot in the theme's colours, which magicgui lacks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

BLUE = "#3b9ae1"

_HEIGHT = 112


class Curve(NamedTuple):
    """A line, or dots."""

    x: Any
    y: Any
    colour: str
    dots: bool = False


class Plot(Container[Any]):
    """Hidden while it has no curves."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(labels=False, tooltip=tooltip, gui_only=True, visible=False)
        self.margins = (0, 0, 0, 0)
        self.canvas = _Canvas()
        self.native.layout().addWidget(self.canvas)

    def draw(
        self, curves: Sequence[Curve], titles: tuple[str, str] = ("", ""), top: float | None = None
    ) -> None:
        """`titles` name the two axes. With `top`, the upright one runs from 0 to there."""
        known = ((curve, np.isfinite(curve.y)) for curve in curves)
        self.canvas.curves = [c._replace(x=c.x[k], y=c.y[k]) for c, k in known if k.any()]
        self.canvas.titles, self.canvas.top = titles, top
        self.visible = bool(self.canvas.curves)
        self.canvas.update()


def _ends(values: list[Any], top: float | None = None) -> tuple[float, float, str, str]:
    """An axis's start and span, and the texts at its two ends."""
    low, high = (min(map(np.min, values)), max(map(np.max, values))) if top is None else (0, top)
    style = ".0f" if 10 < high - low < 1e7 else ".4g" if low else ".3g"
    return low, (high - low) or 1.0, format(low, style), format(high, style)


class _Canvas(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_HEIGHT)
        self.curves: list[Curve] = []
        self.titles = "", ""
        self.top: float | None = None

    def paintEvent(self, _: Any) -> None:
        if not self.curves:
            return
        left, width, *across = _ends([curve.x for curve in self.curves])
        bottom, height, *upwards = _ends([curve.y for curve in self.curves], self.top)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            frame = self._draw_axes(painter, across, upwards)
            for curve in self.curves:
                x = frame.left() + frame.width() * (curve.x - left) / width
                y = frame.bottom() - frame.height() * (curve.y - bottom) / height
                points = QPolygonF([QPointF(*pair) for pair in zip(x, y, strict=True)])
                round_ends = Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap
                painter.setPen(QPen(QColor(curve.colour), 4 if curve.dots else 1.3, *round_ends))
                (painter.drawPoints if curve.dots else painter.drawPolyline)(points)

    def _draw_axes(self, painter: QPainter, across: list[str], upwards: list[str]) -> QRectF:
        metrics, flag = painter.fontMetrics(), Qt.AlignmentFlag
        left = max(map(metrics.horizontalAdvance, (self.titles[1], *upwards))) + 6
        frame = QRectF(left, 3, self.width() - left - 4, self.height() - metrics.height() - 6)
        painter.setPen(self.palette().windowText().color())
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        beside = QRectF(0, 0, left - 5, frame.bottom() + 3)
        places = flag.AlignBottom, flag.AlignTop, flag.AlignVCenter
        for text, at in zip((*upwards, self.titles[1]), places, strict=True):
            painter.drawText(beside, flag.AlignRight | at, text)
        below = QRectF(left, frame.bottom() + 2, frame.width(), metrics.height())
        places = flag.AlignLeft, flag.AlignRight, flag.AlignHCenter
        for text, at in zip((*across, self.titles[0]), places, strict=True):
            painter.drawText(below, at, text)
        return frame
