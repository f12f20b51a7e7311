"""What the widget says of an image and its result."""

import dataclasses
import re
import threading

import pytest
from napari.layers import Image
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QColor, QTextDocumentFragment
from qtpy.QtWidgets import QLabel

from napari_wlpgsr import assess, denoise_layer, methods_text
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline import tile
from napari_wlpgsr.plugin import analysis
from napari_wlpgsr.plugin.widgets import noise_report
from tests.plugin.driving import copied, run, settled, shows_plainly, wait

LOOKS = {"Mono": "gray", "<b>DAPI": "blue", "FITC": "green", "TRITC": "red"}


def add_channels(viewer, image, names=LOOKS):
    layers = [
        viewer.add_image(
            image[9 * n :][:64, :64], name=name, colormap=LOOKS[name], blending="additive"
        )
        for n, name in enumerate(names)
    ]
    viewer.layers.selection = set(layers)
    return layers


def change_assessments(monkeypatch, change):
    real = analysis.assess_plan
    monkeypatch.setattr(analysis, "assess_plan", lambda *a: [change(each) for each in real(*a)])


def test_the_assessment_comes_after_the_preview_and_the_result(
    qtbot, viewer, widget, small, monkeypatch
):
    released = threading.Event()
    change_assessments(monkeypatch, lambda found: released.wait(60) and found)
    source = viewer.add_image(small, scale=(0.1, 0.1), units=("um", "um"))

    def expected(**options):
        (found,) = assess(small, preset="fast", pixel_size=(0.1, "µm"), **options)
        assert widget.assessor.channels == [("small", found)]
        return found.brief()[1:] + "."

    widget.preview.value = True
    settled(qtbot, widget, source)
    wait(qtbot, lambda: widget.assessment.value == "Assessing…")
    released.set()
    wait(qtbot, lambda: widget.assessor.channels)
    qtbot.wait(100)
    assert widget.assessment.value[1:] == expected()
    released.clear()
    widget.strength.value = 0.5
    run(qtbot, widget)
    widget.strength.value = 1
    wait(qtbot, lambda: widget.assessment.value == "Assessing…")
    released.set()
    wait(qtbot, lambda: widget.assessment.value != "Assessing…")
    assert widget.assessment.value[1:] == expected(strength=0.5)
    viewer.layers.pop()
    wait(qtbot, lambda: not widget.assessment.visible)


def test_a_warning_of_guesswork_is_shown_once(qtbot, viewer, widget, small, monkeypatch):
    change_assessments(monkeypatch, lambda a: dataclasses.replace(a, warnings=("Guess.", "Also.")))
    real = tile.run_stages
    monkeypatch.setattr(tile, "run_stages", lambda *a: [*real(*a), Diagnostic("Guess.")])
    viewer.add_image(small[:64, :64])
    run(qtbot, widget)
    wait(qtbot, lambda: "Also." in widget.assessment.value)
    assert "Guess." in widget.status.value
    assert "Guess." not in widget.assessment.value
    copied(qtbot, widget.copy_methods)  # This replaces the status.
    wait(qtbot, lambda: "Guess." in widget.assessment.value)


def test_four_channels_fit_a_laptop_and_no_line_is_ever_drawn_clipped(qtbot, viewer, widget, small):
    clipped = []
    add_channels(viewer, small)

    class Watcher(QObject):
        def eventFilter(self, label, event):
            if event.type() == QEvent.Type.Paint:
                clipped.extend(
                    [label.text()] * (label.height() < label.heightForWidth(label.width()))
                )
            return False

    watcher = Watcher(widget.native)
    for label in widget.native.findChildren(QLabel):
        if label.textFormat() == Qt.TextFormat.PlainText:  # Measuring rich text repaints it.
            label.installEventFilter(watcher)
    widget.update(preset="balanced", preview=True)
    wait(qtbot, lambda: "Weakest" in widget.assessment.value and widget.forecast.value)
    qtbot.wait(100)
    assert clipped == []
    column = widget.native.widget()
    assert column.heightForWidth(column.width()) < 620  # What a screen of 768 leaves for a dock.
    boxes = [box.native.geometry() for box in (widget.residual, widget.uncertainty)]
    assert boxes[0].top() == boxes[1].top()
    weakest = min(widget.assessor.channels, key=lambda pair: pair[1].repeatability)[0]
    assert [name for name in LOOKS if name in widget.assessment.value.splitlines()[0]] == [weakest]
    for line in (widget.assessment, widget.noise_found):
        assert all(shows_plainly(line.tooltip, f"\n{name}: ") for name in LOOKS)


def test_the_noise_plot_has_each_layers_colour_and_name(qtbot, viewer, widget, small):
    channels = add_channels(viewer, small)

    def hues():
        return {c.name: QColor(c.colour) for c in widget.plot.canvas.curves if c.name}

    wait(qtbot, hues)
    grey, *others = hues().values()
    assert grey.saturationF() < 0.15
    assert [colour.hue() for colour in others] == pytest.approx([240, 120, 0], abs=2)
    legend = QTextDocumentFragment.fromHtml(widget.plot.legend.value).toPlainText()
    assert re.findall(r"●\s(\S+)", legend) == list(LOOKS)
    channels[2].colormap = "magenta"
    wait(qtbot, lambda: hues()["FITC"].hue() == 300)


def test_the_forecast_allows_for_the_uncertainty(qtbot, viewer, widget, small, monkeypatch):
    forecasts = []
    monkeypatch.setattr(noise_report, "duration", forecasts.append)
    viewer.add_image(small)
    wait(qtbot, lambda: forecasts)
    widget.uncertainty.value = True
    wait(qtbot, lambda: forecasts[1:])
    assert forecasts[1] == pytest.approx(2 * forecasts[0])
    assert "uncertainty=True" in copied(qtbot, widget.copy_python)


def test_the_methods_paragraph_is_the_results_own_also_when_reopened(
    qtbot, viewer, widget, small, tmp_path
):
    channels = add_channels(viewer, small, names := ["<b>DAPI", "FITC"])
    assert copied(qtbot, widget.copy_methods) == ""
    assert "no result to describe" in widget.status.value
    widget.strength.value = 0.8
    run(qtbot, widget)
    widget.update(preset="best", strength=1.5)
    paragraph = copied(qtbot, widget.copy_methods)
    assert all(words in paragraph for words in (*names, '"fast"', "strength 0.8"))
    viewer.layers.save(path := tmp_path / "saved.ome.tif", selected=True, plugin="napari-wlpgsr")
    viewer.layers.selection = set(channels)  # A source stands for its result.
    assert copied(qtbot, widget.copy_methods) == paragraph == methods_text(path)
    viewer.layers.clear()
    reopened = viewer.open(path, plugin="napari-wlpgsr")
    viewer.layers.selection = set(reopened)
    assert copied(qtbot, widget.copy_methods) == paragraph
    viewer.layers.selection.active = reopened[1]
    assert [name for name in names if name in copied(qtbot, widget.copy_methods)] == ["FITC"]
    assert reopened[1].metadata["wlpgsr"]["source"] == {"name": "FITC", "channel_names": ["FITC"]}


def test_a_result_is_neither_checked_nor_assessed_as_if_it_were_raw(qtbot, viewer, widget, small):
    (result,) = denoise_layer(Image(small), preset="fast")
    (twice,) = denoise_layer(result, noise=1, strength=0)
    assert "itself been denoised" in methods_text(twice)
    viewer.add_image(result.data, metadata=result.metadata)
    widget.check.value = True
    wait(qtbot, lambda: "Check its raw image" in widget.preview_status.value)
    wait(qtbot, lambda: "Assess its raw image" in widget.assessment.value)
