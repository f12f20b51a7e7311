"""The settings, which both widgets show and keep alike."""

import weakref
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFileDialog, QLineEdit, QVBoxLayout, QWidget
from superqt import QLabeledDoubleSlider

from napari_wlpgsr.methods.paper.settings import PaperSettings
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.storage import load_noise

from .panel import Form, button, choice, notify_error, side_by_side

_QUALITIES = {"Fast": "fast", "Balanced": "balanced", "Best": "best", "As published": "paper"}
_NOISES = {
    "Measure it": "auto",
    "Even noise": "gaussian",
    "Known camera": "camera",
    "From a file": "file",
}
_TYPES = {
    "Decimals (float)": None,
    "Same as the input": "same",
    "16-bit": "uint16",
    "8-bit": "uint8",
}
# Each typed number's label, tooltip and type.
_NUMBERS: dict[str, tuple[str, str, type]] = {
    "sigma": ("Sigma", "The noise's standard deviation, in the image's units.", float),
    "gain": ("Gain", "Counts per photoelectron.", float),
    "offset": ("Offset", "The level without light, in counts.", float),
    "read_sigma": ("Read noise", "Its standard deviation, in counts.", float),
    "p": ("p", "Exponent of the lp norm, above 0 and at most 1.", float),
    "c": ("c", "Scale of the weights. More removes more.", float),
    "feedback": ("Lambda", "Share of the removed noise that each iteration puts back.", float),
    "delta": ("Delta", "Scale of the noise level that later iterations assume.", float),
    "rho": ("Rho", "Patches are sought again when SSIM rose by less than this.", float),
    "patch_size": ("Patch size", "A patch's side, in pixels.", int),
    "group_size": ("Group size", "The number of similar patches denoised together.", int),
    "iterations": ("Iterations", "How many iterations run.", int),
    "search_radius": ("Search radius", "Similar patches are sought this many pixels away.", int),
    "gst_iterations": ("GST updates", "Updates in generalized soft-thresholding.", int),
    "data_range": ("Data range", "The span of values that stands for the paper's 255.", float),
}
_CAMERA = ("gain", "offset", "read_sigma")
_PAPER = tuple(name for name in _NUMBERS if name not in ("sigma", *_CAMERA))
_BY_VIEWER: "weakref.WeakKeyDictionary[Any, weakref.WeakSet[SettingsForm]]" = (
    weakref.WeakKeyDictionary()
)


class SettingsForm(Form):
    """Quality, Strength and the residual. `advanced` is the fold with the rest."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.preset = choice(
            "Higher quality takes longer. 'As published' runs the paper's slow algorithm.",
            _QUALITIES,
        )
        self.preset.setCurrentText("Balanced")
        self.strength = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.strength.setRange(0.0, 2.0)
        self.strength.setSingleStep(0.05)
        self.strength.setValue(1.0)
        self.strength.setToolTip(
            "1 removes the measured noise. Lower it to keep more faint detail."
        )
        self.residual = QCheckBox("Add residual")
        self.residual.setToolTip("Also keep what was removed. It should look like pure noise.")
        self.add("Quality", self.preset)
        self.add("Strength", self.strength)
        self.rows.addRow(self.residual)
        self._loaded: list[NoiseModel] = []
        self._build_advanced()
        self._siblings = _BY_VIEWER.setdefault(viewer, weakref.WeakSet())
        self._copying = False
        for sibling in self._live_siblings()[:1]:
            self._copy(sibling)
        self._siblings.add(self)
        for box in self._choices:
            box.currentIndexChanged.connect(self._edited)
        for signal in (self.strength.valueChanged, self.residual.toggled, self.aps.toggled):
            signal.connect(self._edited)
        for field in self.numbers.values():
            field.textChanged.connect(self._edited)
        self._show_relevant()

    def _build_advanced(self) -> None:
        self.noise = choice("Measure the noise in the image, or give it yourself.", _NOISES)
        self.load = button("Load model…", "Use a noise model that was saved before.", self._load)
        self.file_buttons = side_by_side(self.load)
        self.dtype = choice("Integers are rounded and clipped. Nothing is ever rescaled.", _TYPES)
        self.numbers = {name: QLineEdit() for name in _NUMBERS}
        self.aps = QCheckBox("Adaptive patch search")
        self.aps.setToolTip("Match on a prefiltered image until the result stops improving.")
        self.aps.setChecked(True)
        self.prefilter = choice(
            "What adaptive patch search starts from.",
            {"BM3D if installed": "auto", "BM3D": "bm3d", "Our fast preset": "gsr"},
        )
        self._choices: list[QComboBox] = [self.preset, self.noise, self.dtype, self.prefilter]
        self._gaussian, self._camera, self._paper = map(self._fields, (["sigma"], _CAMERA, _PAPER))
        self._paper.rows.addRow(self.aps)
        self._paper.add("Prefilter", self.prefilter)
        self.paper_hint = button(
            "The paper's parameters…",
            "Sets Quality to 'As published', which is what these parameters belong to.",
            lambda: self.preset.setCurrentText("As published"),
        )
        noise, output, content = Form(), Form(), QWidget()
        noise.add("Noise", self.noise)
        output.add("Output type", self.dtype)
        column = QVBoxLayout(content)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (noise, self._gaussian, self._camera, self.file_buttons, output):
            column.addWidget(part)
        column.addWidget(self.paper_hint)
        column.addWidget(self._paper)
        self.advanced = _Fold(
            "Advanced", "Manual noise, the output type and the paper's parameters.", content
        )

    def _fields(self, names: Any) -> Form:
        form = Form()
        for name in names:
            title, tooltip, _ = _NUMBERS[name]
            self.numbers[name].setToolTip(tooltip)
            hint = "as in the paper" if name in _PAPER else "0" if name in _CAMERA[1:] else "needed"
            self.numbers[name].setPlaceholderText(hint)
            form.add(title, self.numbers[name])
        return form

    def options(self) -> dict[str, Any]:
        """The settings as keyword arguments. A value that makes no sense raises ValueError."""
        preset = self.preset.currentData()
        if preset == "paper":
            switches = {"aps": self.aps.isChecked(), "prefilter": self.prefilter.currentData()}
            preset = PaperSettings(**self._typed(_PAPER), **switches)
        return {
            "preset": preset,
            "strength": round(self.strength.value(), 2),
            "noise": self._noise(),
            "dtype": self.dtype.currentData(),
        }

    def _noise(self) -> Any:
        kind = self.noise.currentData()
        if kind == "auto":
            return None
        if kind == "file":
            if not self._loaded:
                raise ValueError("Load a noise model under Advanced, or set Noise to 'Measure it'.")
            return self._loaded
        names = ["sigma"] if kind == "gaussian" else _CAMERA
        if names[0] not in (typed := self._typed(names)):
            raise ValueError(f"Type the {names[0]} under Advanced, or set Noise to 'Measure it'.")
        return typed["sigma"] if kind == "gaussian" else NoiseModel.poisson_gaussian(**typed)

    def _typed(self, names: Any) -> dict[str, Any]:
        values = {}
        for name in names:
            title, _, kind = _NUMBERS[name]
            if text := self.numbers[name].text().strip():
                try:
                    values[name] = kind(_with_decimal_point(text))
                except ValueError:
                    noun = "a whole number" if kind is int else "a number"
                    raise ValueError(f"{title} must be {noun}, not {text!r}.") from None
        return values

    def _load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Load a noise model", "", "JSON (*.json)")
        if not path:
            return
        try:
            self._loaded = load_noise(Path(path))
        except (OSError, ValueError) as error:
            notify_error(str(error))
            return
        self.noise.setCurrentText("From a file")
        self._edited()

    def _edited(self, *_: object) -> None:
        self._show_relevant()
        if not self._copying:
            for sibling in self._live_siblings():
                sibling._copy(self)
        self.changed.emit()

    def _live_siblings(self) -> list["SettingsForm"]:
        for sibling in list(self._siblings):
            try:
                sibling.isEnabled()
            except RuntimeError:  # Qt has deleted it.
                self._siblings.discard(sibling)
        return [sibling for sibling in self._siblings if sibling is not self]

    def _copy(self, other: "SettingsForm") -> None:
        self._copying = True
        self._loaded = other._loaded
        for mine, theirs in zip(self._choices, other._choices, strict=True):
            mine.setCurrentIndex(theirs.currentIndex())
        for name, field in self.numbers.items():
            field.setText(other.numbers[name].text())
        self.strength.setValue(other.strength.value())
        self.residual.setChecked(other.residual.isChecked())
        self.aps.setChecked(other.aps.isChecked())
        self._edited()
        self._copying = False

    def _show_relevant(self) -> None:
        self._gaussian.setVisible(self.noise.currentData() == "gaussian")
        self._camera.setVisible(self.noise.currentData() == "camera")
        self._paper.setVisible(self.preset.currentData() == "paper")
        self.paper_hint.setVisible(self.preset.currentData() != "paper")


def _with_decimal_point(text: str) -> str:
    """A comma is a decimal sign, unless it could also part thousands: then it is an error."""
    whole, _, decimals = text.partition(",")
    return text if len(decimals) == 3 and whole.strip("-+0") else text.replace(",", ".")


class _Fold(QWidget):
    """A heading that shows and hides its content, in the colours of either theme."""

    def __init__(self, title: str, tooltip: str, content: QWidget) -> None:
        super().__init__()
        self._title, self.content = title, content
        self.toggle = button(title, tooltip, self._show)
        self.toggle.setCheckable(True)
        self.toggle.setStyleSheet("text-align: left; background: transparent; padding-left: 0")
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.toggle)
        column.addWidget(content)
        self._show()

    def _show(self) -> None:
        self.content.setVisible(self.toggle.isChecked())
        self.toggle.setText(f"{'▾' if self.toggle.isChecked() else '▸'} {self._title}")
