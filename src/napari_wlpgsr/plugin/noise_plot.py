"""A small plot of the measured noise and its fit, in the theme's colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.noise.wording import rounded

_ONE_CHANNEL = "#3b9ae1"
_CHANNELS = ("#e0594d", "#3fae5a", _ONE_CHANNEL, "#c565cf", "#d19a1f")
_HEIGHT = 112


def _level(value: float, span: float) -> str:
    return f"{value:.0f}" if 10 < span < 1e7 else f"{value:.4g}"


class NoisePlot(QWidget):
    """Noise against brightness: dots were measured, and the line is the model in use."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_HEIGHT)
        self.setToolTip(
            "The noise (standard deviation) at each brightness. Dots are measured in the image, "
            "and the line is the model in use. It should run through the dots, or just under."
        )
        self.curves: list[tuple[Any, Any, Any]] = []
        self.hide()

    def show_fit(self, measurements: Sequence[Measurement]) -> None:
        """Draw the first few channels, or hide if nothing was measured."""
        self.curves = [
            (points.level, np.sqrt(points.variance), model.sigma_at(points.level))
            for model, points in measurements[: len(_CHANNELS)]
            if points.level.size
        ]
        self.setVisible(bool(self.curves))
        self.update()

    def paintEvent(self, _: Any) -> None:
        """Draw the axes, and each channel's dots and line."""
        if not self.curves:
            return
        levels = np.concatenate([curve[0] for curve in self.curves])
        low, span = levels.min(), np.ptp(levels) or 1.0
        top = 1.1 * max(max(fit.max(), np.quantile(dots, 0.9)) for _, dots, fit in self.curves) or 1
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            frame = self._draw_axes(painter, low, low + span, top)

            def places(x: Any, y: Any) -> QPolygonF:
                across, up = frame.width() * (x - low) / span, frame.height() * y / top
                pairs = zip(frame.left() + across, frame.bottom() - up, strict=True)
                return QPolygonF([QPointF(*pair) for pair in pairs])

            colours = _CHANNELS if len(self.curves) > 1 else [_ONE_CHANNEL]
            for (level, dots, fit), colour in zip(self.curves, colours, strict=False):
                painter.setPen(QPen(QColor(colour), 1.5))
                painter.drawPolyline(places(level, fit))
                round_ends = Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap
                painter.setPen(QPen(QColor(colour), 4, *round_ends))
                painter.drawPoints(places(level, dots))

    def _draw_axes(self, painter: QPainter, low: float, high: float, top: float) -> QRectF:
        metrics, flag = painter.fontMetrics(), Qt.AlignmentFlag
        left = max(map(metrics.horizontalAdvance, ("noise", rounded(top)))) + 6
        frame = QRectF(left, 3, self.width() - left - 4, self.height() - metrics.height() - 6)
        painter.setPen(self.palette().windowText().color())
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        beside = QRectF(0, 0, left - 5, frame.bottom() + 3)
        for text, at in [
            (rounded(top), flag.AlignTop),
            ("noise", flag.AlignVCenter),
            ("0", flag.AlignBottom),
        ]:
            painter.drawText(beside, flag.AlignRight | at, text)
        below = QRectF(left, frame.bottom() + 2, frame.width(), metrics.height())
        for text, at in [
            (_level(low, high - low), flag.AlignLeft),
            ("brightness", flag.AlignHCenter),
            (_level(high, high - low), flag.AlignRight),
        ]:
            painter.drawText(below, at, text)
        return frame
