"""A small plot in the theme's colours, which magicgui lacks."""

import html
import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import Container
from napari.layers import Image
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from .fields import line, make_room

GREY = "#8a8f98"

_SPARE_COLOURS = ("#3b9ae1", "#e0594d", "#3fae5a", "#c565cf", "#d19a1f", "#2bb5b0")
_HEIGHT, _LANE_HEIGHT = 112, 44
_LONGEST_NAME = 30
_BAND_OPACITY = 0.4
# Darker colours than this are lost on the dark theme, and paler ones on the light theme.
_LUMA, _LUMA_WEIGHTS = (0.45, 0.65), (0.3, 0.59, 0.11)
_LEAST_CHROMA = 0.15


class Curve(NamedTuple):
    """A line, or dots. Those with a name are in the legend."""

    x: Any
    y: Any
    colour: str
    name: str = ""
    dots: bool = False
    band: Any = None
    """How far a shaded band reaches above and below."""
    lane: int = 0
    """Lanes lie under each other, each with its own upright axis."""


def colour_of(layer: Image) -> str:
    """The hue of the layer's brightest values, as it can be read in any theme."""
    top = np.ravel(layer.colormap.map(1.0))[:3]
    if np.ptp(top) < _LEAST_CHROMA:
        return GREY
    luma = top @ _LUMA_WEIGHTS
    return QColor.fromRgbF(*np.clip(top + np.clip(luma, *_LUMA) - luma, 0, 1)).name()


def distinct(colours: Iterable[str]) -> list[str]:
    """These colours, with a spare one in place of each repeat, while there are any."""
    found: list[str] = []
    for colour in colours:
        found.append(next((c for c in (colour, *_SPARE_COLOURS) if c not in found), colour))
    return found


class Plot(Container[Any]):
    """Hidden while it has no curves."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(labels=False, tooltip=tooltip, gui_only=True, visible=False)
        self.margins = (0, 0, 0, 0)
        self.legend, self.canvas = line(tooltip), _Canvas()
        self.legend.native.setTextFormat(Qt.TextFormat.RichText)
        self.append(self.legend)
        self.native.layout().addWidget(self.canvas)
        self.native.layout().setSpacing(0)

    def draw(
        self, curves: Sequence[Curve], titles: tuple[str, str] = ("", ""), top: float | None = None
    ) -> None:
        """`titles` name the two axes. With `top`, the upright one runs from 0 to there."""
        self.canvas.curves = [curve for curve in map(_finite, curves) if curve.y.size]
        self.canvas.titles, self.canvas.top = titles, top
        self.legend.value = "&nbsp; ".join(_key(curve) for curve in curves if curve.name)
        self.visible = bool(self.canvas.curves)
        self.canvas.setFixedHeight(max(_HEIGHT, _LANE_HEIGHT * len(self.canvas.lanes())))
        make_room(self.canvas)
        self.canvas.update()


def _finite(curve: Curve) -> Curve:
    known = np.isfinite(curve.y)
    band = None if curve.band is None else np.nan_to_num(curve.band[known], posinf=0)
    return curve._replace(x=curve.x[known], y=curve.y[known], band=band)


def _key(curve: Curve) -> str:
    """A curve's entry in the legend, which is never broken across lines."""
    name = curve.name[:_LONGEST_NAME] + "…" * (len(curve.name) > _LONGEST_NAME)
    return f'<nobr><font color="{curve.colour}">●</font> {html.escape(name)}</nobr>'


def _outline(curve: Curve) -> Any:
    """The heights along the top of a curve's band, and back along its bottom."""
    reach = 0 if curve.band is None else curve.band
    return np.r_[curve.y + reach, (curve.y - reach)[::-1]]


class _Axis(NamedTuple):
    start: float
    span: float
    texts: tuple[str, str]
    """At its two ends."""


def _axis(values: list[Any], top: float | None = None) -> _Axis:
    low, high = (min(map(np.min, values)), max(map(np.max, values))) if top is None else (0, top)
    style = ".0f" if 10 < high - low < 1e7 else ".4g" if low else ".3g"
    return _Axis(low, (high - low) or 1.0, (format(low, style), format(high, style)))


class _Canvas(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.curves: list[Curve] = []
        self.titles = "", ""
        self.top: float | None = None

    def lanes(self) -> list[list[Curve]]:
        return [list(lane) for _, lane in itertools.groupby(self.curves, lambda c: c.lane)]

    def paintEvent(self, _: Any) -> None:
        if not (lanes := self.lanes()):
            return
        across = _axis([curve.x for curve in self.curves])
        upright = [_axis(list(map(_outline, lane)), self.top) for lane in lanes]
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            metrics, flag = painter.fontMetrics(), Qt.AlignmentFlag
            texts = (self.titles[1], *(text for axis in upright for text in axis.texts))
            left = max(map(metrics.horizontalAdvance, texts)) + 6
            height = (self.height() - metrics.height()) / len(lanes)
            for number, (lane, upwards) in enumerate(zip(lanes, upright, strict=True)):
                frame = QRectF(left, number * height + 3, self.width() - left - 4, height - 6)
                for curve in lane:
                    _draw_curve(painter, curve, partial(_points, frame, across, upwards))
                self._draw_axes(painter, frame, upwards)
            below = QRectF(left, frame.bottom() + 2, frame.width(), metrics.height())
            places = flag.AlignLeft, flag.AlignRight, flag.AlignHCenter
            for text, at in zip((*across.texts, self.titles[0]), places, strict=True):
                painter.drawText(below, at, text)

    def _draw_axes(self, painter: QPainter, frame: QRectF, upwards: _Axis) -> None:
        flag = Qt.AlignmentFlag
        painter.setPen(self.palette().windowText().color())
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        beside = QRectF(0, frame.top() - 3, frame.left() - 5, frame.height() + 6)
        places = flag.AlignBottom, flag.AlignTop, flag.AlignVCenter
        for text, at in zip((*upwards.texts, self.titles[1]), places, strict=True):
            painter.drawText(beside, flag.AlignRight | at, text)


def _points(frame: QRectF, across: _Axis, upwards: _Axis, x: Any, y: Any) -> QPolygonF:
    x = frame.left() + frame.width() * (x - across.start) / across.span
    y = frame.bottom() - frame.height() * (y - upwards.start) / upwards.span
    return QPolygonF([QPointF(*pair) for pair in zip(x, y, strict=True)])


def _draw_curve(painter: QPainter, curve: Curve, points: Callable[[Any, Any], QPolygonF]) -> None:
    if curve.band is not None:
        shade = QColor(curve.colour)
        shade.setAlphaF(_BAND_OPACITY)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(shade)
        painter.drawPolygon(points(np.r_[curve.x, curve.x[::-1]], _outline(curve)))
    round_ends = Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap
    painter.setPen(QPen(QColor(curve.colour), 4 if curve.dots else 1.3, *round_ends))
    (painter.drawPoints if curve.dots else painter.drawPolyline)(points(curve.x, curve.y))
