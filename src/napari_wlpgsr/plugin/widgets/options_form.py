"""A field for each of the `Options`. Both widgets show them, and keep them alike."""

import dataclasses
import numbers
import weakref
from collections.abc import Iterator
from typing import Any

from magicgui import widgets
from magicgui.widgets.bases import BaseContainerWidget, ValuedContainerWidget
from psygnal import Signal
from qtpy.QtCore import QSettings

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.methods.paper.settings import PaperSettings
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.storage import load_noise
from napari_wlpgsr.options import SPECS, Options
from napari_wlpgsr.pipeline.axes import BANDS

from .fields import Choice, Typed, align_labels, button, path_field

_BASIC = ("preset", "strength", "across")
_NOISE_KINDS = {
    "Measure it": "auto",
    "Gaussian noise": "sigma",
    "Known gain": "gain",
    "From a file": "file",
}
_NOISE_NUMBERS = {
    "sigma": ("Sigma", "The noise's standard deviation, in the image's units.", "needed"),
    "gain": ("Gain", "Counts per photoelectron.", "needed"),
    "offset": ("Offset", "The intensity without any light (dark level), in counts.", "0"),
    "read_sigma": ("Read noise", "The standard deviation of the read noise, in counts.", "0"),
}
_PAPER_NUMBERS = {
    "p": ("Exponent p", "Exponent of the lp norm, above 0 and at most 1."),
    "c": ("Weight c", "Scale of the weights. Larger values remove more noise."),
    "feedback": ("Lambda", "Fraction of the residual that each iteration adds back."),
    "delta": ("Delta", "Scales the noise level that is re-estimated for later iterations."),
    "rho": ("Rho", "Patches are matched again when SSIM has risen by less than this."),
    "patch_size": ("Patch size", "The width and height of a patch, in pixels."),
    "group_size": ("Group size", "The number of similar patches denoised together."),
    "iterations": ("Iterations", "The number of iterations."),
    "search_radius": ("Search radius", "How far to search for similar patches, in pixels."),
    "gst_iterations": ("GST updates", "Iterations of generalised soft-thresholding (GST)."),
    "data_range": ("Data range", "The intensity range that the paper's 0 to 255 scale stands for."),
}
_PREFERENCES_VERSION = 1
_FORMS: "weakref.WeakSet[OptionsForm]" = weakref.WeakSet()


class NoiseField(ValuedContainerWidget[Any]):
    """The `noise` option: measured, typed, or from a file. A script may also set models."""

    def __init__(self, label: str, tooltip: str) -> None:
        self.models: Any = None
        fields: list[Any] = [Choice(_NOISE_KINDS, name="kind", label=label, tooltip=tooltip)]
        for name, (title, meaning, hint) in _NOISE_NUMBERS.items():
            fields.append(Typed(hint, name=name, label=title, tooltip=meaning))
        fields.append(path_field("r", "Model", "A saved noise model (JSON).", "*.json"))
        fields[-1].name = "file"
        super().__init__(widgets=fields, tooltip=tooltip)
        self.margins = (0, 0, 0, 0)
        align_labels(fields)
        self._fields: dict[str, Any] = {field.name: field for field in fields}
        for field in fields:
            field.changed.connect(self._edited)
        self._edited()

    def get_value(self) -> Any:
        """What `denoise` takes as `noise`."""
        kind = self._fields["kind"].value
        if kind == "auto":
            return None
        if kind == "file" and (self._fields["file"].value or self.models):
            return load_noise(path) if (path := self._fields["file"].value) else self.models
        if (given := self._fields[kind].value) is None:
            raise InputError(f"Give the {kind} under Advanced, or set Noise to 'Measure it'.")
        rest = (self._fields[name].value or 0 for name in ("offset", "read_sigma"))
        return given if kind == "sigma" else NoiseModel.poisson_gaussian(given, *rest)

    def set_value(self, value: Any) -> None:
        """Take `None`, a sigma, or one or more models."""
        if isinstance(value, numbers.Real):
            self._fields["sigma"].value, self._fields["kind"].value = value, "sigma"
        else:
            self.models, self._fields["file"].value = value, None
            self._fields["kind"].value = "auto" if value is None else "file"
            self._edited()

    def _edited(self) -> None:
        kind = self._fields["kind"].value
        for name, field in list(self._fields.items())[1:]:
            field.visible = kind == (name if name in ("sigma", "file") else "gain")
        self.changed.emit(None)


def _field(name: str, default: Any) -> Any:
    """An option's field, chosen by what its specification says."""
    spec = SPECS[name]
    described: dict[str, Any] = {"label": spec.label, "tooltip": spec.help}
    if name == "noise":
        return NoiseField(**described)
    if name == "camera":
        return path_field("r", **described)
    if name == "strength":
        return widgets.FloatSlider(value=default, min=0, max=2, step=0.05, **described)
    if spec.choices:
        return Choice(spec.choices, value=default, **described)
    if isinstance(default, bool):
        return widgets.CheckBox(value=default, **described)
    return Typed(value=default, number=isinstance(default, float), **described)


def _paper_fields() -> Any:
    fields: list[Any] = [
        Typed("as in the paper", name=name, label=label, tooltip=tooltip)
        for name, (label, tooltip) in _PAPER_NUMBERS.items()
    ]
    tooltip = "Match patches in a prefiltered image until the result stops improving."
    fields.append(
        widgets.CheckBox(value=True, name="aps", text="Adaptive patch search", tooltip=tooltip)
    )
    prefilters = {"BM3D if installed": "auto", "BM3D": "bm3d", "Fast preset": "gsr"}
    tooltip = "The denoiser that prefilters the image for adaptive patch search."
    fields.append(Choice(prefilters, name="prefilter", label="Prefilter", tooltip=tooltip))
    made = widgets.Container(widgets=fields, tooltip="The paper's parameters.", gui_only=True)
    made.margins = (0, 0, 0, 0)
    align_labels(fields)
    return made


def _preferences() -> QSettings:
    return QSettings(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-wlpgsr", "widget"
    )


def _remember_choice(across: str | None) -> None:
    if across not in BANDS:  # Bands are never joined unasked.
        remember_together(across is not None)


def remember_together(together: bool) -> None:
    """Whether widgets that are opened later start with planes used together."""
    preferences = _preferences()
    if together or preferences.contains("together"):
        preferences.setValue("version", _PREFERENCES_VERSION)
        preferences.setValue("together", together)


class OptionsForm:
    """The fields, which a widget places: `basic` ones, and `advanced` ones under a fold."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self.fields = {
            option.name: _field(option.name, option.default)
            for option in dataclasses.fields(Options)
        }
        tooltip = "Also output the residual (input minus result). It should look like pure noise."
        self.residual = widgets.CheckBox(text="Add residual", tooltip=tooltip)
        tooltip = "Also output each pixel's standard error. The run takes about twice as long."
        self.uncertainty = widgets.CheckBox(text="Add uncertainty", tooltip=tooltip)
        self.paper = _paper_fields()
        self.strengths = Typed(
            "such as 1, 0.5, 0",
            number=False,
            label="Strengths",
            tooltip="One strength for each channel, or for each selected layer from the "
            "bottom up. It overrides Strength, and 0 leaves a channel unchanged.",
        )
        boxes = self.residual, self.uncertainty
        self._all = (*self.fields.values(), *boxes, self.paper, self.strengths)
        self.basic = {name: self.fields[name] for name in _BASIC}
        self.advanced: dict[str, Any] = {"strengths": self.strengths}
        self.advanced |= {name: field for name, field in self.fields.items() if name not in _BASIC}
        self.advanced["paper_hint"] = button(
            "The paper's parameters…",
            "Sets Quality to 'As published', which is what these parameters belong to.",
            lambda: setattr(self.fields["preset"], "value", "paper"),
        )
        self.advanced["paper"] = self.paper
        self._viewer, self._copying = weakref.ref(viewer), False
        self._options: Options | None = None
        if str(_preferences().value("together")).lower() == "true":
            self.fields["across"].value = "auto"
        for sibling in self._siblings()[:1]:
            self._copy(sibling)
        _FORMS.add(self)
        for field in self._all:
            field.changed.connect(self._edited)
        # What a script sets is not remembered, but a return to single planes always is.
        across = self.fields["across"]
        across.native.activated.connect(lambda _: _remember_choice(across.value))
        across.changed.connect(lambda value: None if value else remember_together(False))

    def share(self, sharing: bool) -> None:
        """Whether this form and the viewer's other open ones follow each other."""
        (_FORMS.add if sharing else _FORMS.discard)(self)

    def applies(self, name: str) -> bool:
        """Whether an advanced field means anything with the others as they are."""
        paper = self.fields["preset"].value == "paper"
        cropped = self.fields["camera"].value is not None
        return {"paper": paper, "paper_hint": not paper, "camera_origin": cropped}.get(name, True)

    def keywords(self) -> dict[str, Any]:
        """The fields' values, as `denoise` takes them."""
        values = {name: field.value for name, field in self.fields.items() if self.applies(name)}
        values["strength"] = round(values["strength"], 2)  # As the slider shows it.
        if self.strengths.value is not None:
            values["strength"] = self.strengths.value
        if values["preset"] == "paper":
            given = self.paper.asdict()
            values["preset"] = PaperSettings(**{k: v for k, v in given.items() if v is not None})
        return values

    def options(self) -> Options:
        """The checked options. A value that makes no sense raises `InputError`."""
        self._options = self._options or Options(**self.keywords())
        return self._options

    def _edited(self) -> None:
        self._options = None
        self.fields["strength"].enabled = self.strengths.value is None
        if self in _FORMS and not self._copying:
            for sibling in self._siblings():
                sibling._copy(self)
        self.changed.emit()

    def _siblings(self) -> list["OptionsForm"]:
        for form in list(_FORMS):
            try:
                form.residual.native.isEnabled()
            except RuntimeError:  # Qt has deleted it.
                _FORMS.discard(form)
        return [form for form in _FORMS if form is not self and form._viewer() is self._viewer()]

    def _copy(self, other: "OptionsForm") -> None:
        self._copying, self._options = True, None
        self.fields["noise"].models = other.fields["noise"].models
        for mine, theirs in zip(self._inputs(), other._inputs(), strict=True):
            if mine.value != theirs.value:
                mine.value = theirs.value
        self._copying = False

    def _inputs(self, fields: Any = None) -> Iterator[Any]:
        for field in fields or self._all:
            yield from self._inputs(field) if isinstance(field, BaseContainerWidget) else [field]
