import os
import subprocess
import sys
import threading
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import psutil
import pytest
from qtpy import QtWidgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_wlpgsr import NoiseModel, PaperSettings, denoise, estimate_noise, load_noise
from napari_wlpgsr.pipeline import estimation
from napari_wlpgsr.pipeline import tile as pipeline
from napari_wlpgsr.plugin.batch_widget import BatchWidget
from napari_wlpgsr.plugin.demo import demo_viewer
from napari_wlpgsr.plugin.widget import DenoiseWidget
from tests.plugin.driving import open_widget, press, run, type_into, wait, work_has_stopped


@pytest.fixture
def stack(small):
    """ZCYX"""
    return np.stack([[small[z : z + 48, :56], 3 * small[z : z + 48, 60:116]] for z in range(9)])


@pytest.fixture
def long_run(qtbot, viewer, widget, phantom):
    layer = viewer.add_image(np.broadcast_to(phantom.noisy, (500, 512, 512)))
    press(qtbot, widget.denoise)
    wait(qtbot, lambda: widget.status.text().startswith("Denoising"))
    return layer


def answer(monkeypatch, dialog, path):
    monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))


def run_copied(qtbot, viewer, widget):
    press(qtbot, widget.copy)
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    return viewer.layers[-1]


def test_pressing_denoise_adds_the_result_above_the_residual(qtbot, viewer, widget, small):
    source = viewer.add_image(small, name="cells", scale=(0.2, 0.3))
    taken = viewer.add_image(small[::-1], name="cells denoised")
    viewer.layers.selection.active = source
    widget.settings.strength.setValue(0.8)
    widget.settings.residual.setChecked(True)
    press(qtbot, widget.denoise)
    assert len(viewer.layers) == 2  # The press returned before the work was done.
    wait(qtbot, widget.denoise.isEnabled)
    expected = denoise(small, preset="fast", strength=0.8)
    *_, residual, result = viewer.layers
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_array_equal(residual.data, small - expected)
    np.testing.assert_array_equal(taken.data, small[::-1])
    assert tuple(result.scale) == (0.2, 0.3)
    assert result.metadata["wlpgsr"]["strength"] == 0.8
    assert sum(residual.contrast_limits) == 0
    assert "structure" not in widget.status.text()
    assert viewer.layers.selection.active is source  # So pressing again does not denoise twice.


def test_it_follows_the_selection_among_images(viewer, widget, small):
    box = widget.subjects.layer
    assert not widget.denoise.isEnabled()
    first, _ = viewer.add_image(small, name="first"), viewer.add_image(small, name="second")
    viewer.add_labels(np.zeros((9, 9), int))
    assert (box.count(), box.currentText(), widget.denoise.isEnabled()) == (2, "second", True)
    box.activated.emit(0)
    assert viewer.layers.selection.active is first
    first.name = "renamed"
    assert box.currentText() == "renamed"
    viewer.layers.clear()
    assert not widget.denoise.isEnabled()


def test_first_sight_tells_the_noise_and_the_time(qtbot, viewer, widget, phantom):
    viewer.add_image(phantom.noisy)
    wait(qtbot, lambda: "will take about" in widget.findings.time.text())
    assert widget.findings.noise.text() == estimate_noise(phantom.noisy)[0].summary() + "."
    ((_, dots, fit),) = widget.findings.plot.curves
    assert widget.findings.plot.isVisible()
    assert np.median(dots / fit) == pytest.approx(1, abs=0.05)
    assert not widget.stack.isVisible()
    assert not widget.settings.noise.isVisible()
    viewer.add_image(
        da.broadcast_to(da.from_array(phantom.noisy), (50_000, 512, 512), (1, 512, 512))
    )
    wait(qtbot, lambda: widget.findings.time.text().endswith(("hours.", "minutes.")))


def test_axes_can_be_corrected_and_neighbours_used(qtbot, viewer, widget, stack):
    viewer.add_image(stack)
    assert widget.subjects.axes.text() == "QQYX"
    assert widget.subjects.meaning.text().startswith("9 planes, 2 channels (assumed), 48")
    type_into(qtbot, widget.subjects.axes, "zyx")
    assert "does not fit shape" in widget.subjects.meaning.text()
    type_into(qtbot, widget.subjects.axes, "tzyx")
    assert widget.stack.neighbours.isVisible()
    widget.stack.neighbours.setChecked(True)
    assert widget.stack.direction.isVisible()
    widget.stack.direction.setCurrentText("in time")
    type_into(qtbot, widget.subjects.axes, "tcyx")
    run(qtbot, widget)
    expected = denoise(stack, axes="TCYX", across="T", preset="fast")
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)


@pytest.mark.parametrize("theme", ["dark", "light"])
@pytest.mark.parametrize("name", ["Denoise", "Denoise a folder"])
def test_it_fits_a_narrow_dock_and_explains_every_control(qtbot, viewer, stack, theme, name):
    viewer.theme = theme
    viewer.add_image(stack, name="a very long name " * 20, axis_labels="tzyx")
    widget = open_widget(viewer, name)
    press(qtbot, widget.settings.advanced.toggle)
    widget.settings.preset.setCurrentText("As published")
    widget.settings.noise.setCurrentText("Known camera")
    qtbot.wait(200)
    scroll_bar = widget.verticalScrollBar().sizeHint().width()
    assert widget.widget().minimumSizeHint().width() + scroll_bar <= widget.minimumWidth() <= 350
    kinds = (QtWidgets.QAbstractButton, QtWidgets.QComboBox, QtWidgets.QLineEdit, QtWidgets.QLabel)
    controls = [each for kind in kinds for each in widget.widget().findChildren(kind)]
    assert len(controls) > 40
    slider = widget.settings.strength
    assert [c for c in controls if not (c.toolTip() or slider.isAncestorOf(c))] == []
    assert slider.toolTip()


def test_the_current_plane_is_that_of_the_whole_result(qtbot, viewer, widget, stack):
    source = viewer.add_image(
        stack, axis_labels="zcyx", scale=(2, 1, 0.5, 0.5), translate=(7, 0, 1, 2)
    )
    viewer.dims.current_step = (5, 1, 0, 0)
    widget.stack.scope.setCurrentText("Current plane")
    run(qtbot, widget)
    result = viewer.layers[-1]
    np.testing.assert_array_equal(
        result.data[0, 0], denoise(stack, axes="ZCYX", preset="fast")[5, 1]
    )
    np.testing.assert_allclose(
        result.data_to_world((0, 0, 3, 4)), source.data_to_world((5, 1, 3, 4))
    )
    viewer.dims.current_step = (0, 0, 0, 0)
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, result.data)


def test_split_channels_are_denoised_together_and_not_shown_twice(qtbot, viewer, widget, stack):
    sources = viewer.add_image(stack[0], channel_axis=0, name=["green", "red"])
    viewer.layers.selection = set(sources)
    assert widget.subjects.layer.currentText() == "2 selected layers"
    run(qtbot, widget)
    for source in sources:
        result = viewer.layers[f"{source.name} denoised"]
        np.testing.assert_array_equal(result.data, denoise(source.data, preset="fast"))
        assert result.colormap == source.colormap
    assert not sources[1].visible


def test_a_result_too_large_for_memory_streams_to_a_zarr(
    qtbot, viewer, widget, stack, monkeypatch, tmp_path
):
    viewer.add_image([stack, stack[..., ::2, ::2]], axis_labels="zcyx", scale=(2, 1, 0.5, 0.5))
    memory = psutil.virtual_memory()._replace(available=1000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    answer(monkeypatch, "getSaveFileName", "")
    run(qtbot, widget)
    assert widget.status.text().startswith("Not started")
    answer(monkeypatch, "getSaveFileName", tmp_path / "big")
    run(qtbot, widget)
    result = viewer.layers[-1]
    assert result.multiscale
    assert isinstance(result.data[0], da.Array)
    np.testing.assert_array_equal(result.data[0], denoise(stack, axes="ZCYX", preset="fast"))
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data[0], result.data[0])
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "big.ome.zarr",
        "big_again.ome.zarr",
    ]


def test_too_much_strength_is_noticed(qtbot, viewer, widget, phantom, notifications):
    viewer.add_image(phantom.noisy[:256, :256])
    run(qtbot, widget)
    assert notifications == []
    widget.settings.strength.setValue(2)
    run(qtbot, widget)
    assert "try a lower Strength" in widget.status.text()
    assert "holds structure" in notifications[0]


def test_advanced_settings_reach_the_result_and_the_copy(qtbot, viewer, widget, small):
    image, settings = small[:40, :40], widget.settings
    viewer.add_image(image, name='it\'s "µ" \\ {x}\n<b>\U0001f52c')
    settings.noise.setCurrentText("Known camera")
    settings.preset.setCurrentText("As published")
    settings.dtype.setCurrentText("Same as the input")
    settings.prefilter.setCurrentText("Our fast preset")
    for name, text in {"gain": "2", "offset": "100", "p": "0,7", "iterations": "2"}.items():
        settings.numbers[name].setText(text)
    run(qtbot, widget)
    preset, noise = (
        PaperSettings(p=0.7, iterations=2, prefilter="gsr"),
        NoiseModel.poisson_gaussian(2, 100),
    )
    expected = denoise(image, preset=preset, noise=noise, dtype="same")
    np.testing.assert_array_equal(viewer.layers[1].data, expected, strict=True)
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, expected, strict=True)
    assert len(viewer.layers) == 3


def test_names_are_never_markup(qtbot, viewer, widget, small, notifications):
    viewer.add_image(small[:32, :32], name="<h1>big</h1>")
    run(qtbot, widget)
    assert "<h1>big</h1>" in widget.status.text()
    assert widget.status.textFormat() == Qt.TextFormat.PlainText
    for name in ("<b>bold</b>", "a &lt; b"):
        widget.fail(ValueError(name))
        assert name in notifications[-1].replace("\u200b", "")
        # napari's pop-up is a label that guesses whether its text is markup.
        guessing, plain = (QtWidgets.QLabel(notifications[-1]) for _ in range(2))
        plain.setTextFormat(Qt.TextFormat.PlainText)
        assert guessing.sizeHint() == plain.sizeHint()


def test_a_saved_model_serves_another_layer(qtbot, viewer, widget, small, monkeypatch, tmp_path):
    viewer.add_image(small)
    wait(qtbot, lambda: widget.findings.models)
    for dialog in ("getSaveFileName", "getOpenFileName"):
        answer(monkeypatch, dialog, tmp_path / "camera.json")
    press(qtbot, widget.save)
    assert load_noise(tmp_path / "camera.json") == estimate_noise(small)
    viewer.add_image(small[:12, :12])
    press(qtbot, widget.settings.load)
    run(qtbot, widget)
    expected = denoise(small[:12, :12], noise=estimate_noise(small), preset="fast")
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    viewer.layers.selection.active = viewer.layers[1]
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, expected)


def test_no_pixel_is_computed_in_the_viewers_thread(qtbot, viewer, widget, small, monkeypatch):
    threads = set()
    for module, name in [(estimation, "measure_noise"), (pipeline, "denoise_tile")]:
        real = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, real=real: threads.add(threading.current_thread()) or real(*a)
        )
    viewer.add_image(small)
    widget.preview.setChecked(True)
    wait(qtbot, lambda: widget.live.exact)
    run(qtbot, widget)
    assert len(threads) > 2
    assert threading.main_thread() not in threads


def test_the_first_compile_is_announced_when_the_widget_opens_and_may_be_walked_out_on(tmp_path):
    script = Path(__file__).with_name("first_use.py")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" in done.stdout


def test_cancel_stops_the_work_and_adds_nothing(qtbot, viewer, widget, long_run):
    assert widget.progress.isVisible()
    press(qtbot, widget.cancel)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    assert list(viewer.layers) == [long_run]
    assert (widget.status.text(), widget.denoise.isEnabled()) == ("Cancelled.", True)


def test_closing_the_widget_stops_the_work(qtbot, viewer, widget, long_run, small):
    viewer.window.remove_dock_widget(widget)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    viewer.add_image(small)
    assert len(viewer.layers) == 2


def test_closing_the_viewer_stops_the_work(qtbot, phantom):
    viewer = napari.Viewer()
    viewer.add_image(np.broadcast_to(phantom.noisy, (500, 512, 512)))
    widget = open_widget(viewer)
    press(qtbot, widget.denoise)
    widget.preview.setChecked(True)
    wait(qtbot, lambda: widget.live.layers)
    viewer.close()
    qtbot.waitUntil(work_has_stopped, timeout=20_000)


def test_the_layer_may_be_deleted_in_mid_run(qtbot, viewer, widget, small):
    viewer.add_image(small, name="cells")
    press(qtbot, widget.denoise)
    viewer.layers.clear()
    wait(qtbot, lambda: len(viewer.layers))
    np.testing.assert_array_equal(
        viewer.layers["cells denoised"].data, denoise(small, preset="fast")
    )


@pytest.mark.parametrize("trouble", ["mask", "typing", "fault"])
def test_an_error_is_shown_and_the_widget_stays_usable(
    qtbot, viewer, widget, small, notifications, monkeypatch, trouble
):
    def fail(*_):
        raise RuntimeError("out of order")

    viewer.add_image(small > 120 if trouble == "mask" else small)
    with monkeypatch.context() as patch:
        if trouble == "typing":
            widget.settings.noise.setCurrentText("Even noise")
            widget.settings.numbers["sigma"].setText("1,500")
        patch.setattr(pipeline, "denoise_tile", fail)
        run(qtbot, widget)
    reason = {"mask": "A mask has no noise", "typing": "Sigma must be a number"}
    assert reason.get(trouble, "out of order") in notifications[0]
    widget.settings.noise.setCurrentText("Measure it")
    viewer.add_image(small)
    run(qtbot, widget)
    assert len(viewer.layers) == 3


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        (("Layers", "Filter"), DenoiseWidget),
        (("File", "IO Utilities"), BatchWidget),
        (("Plugins", "WLPGSR Denoiser"), DenoiseWidget),
    ],
)
def test_the_menus_open_it(viewer, path, kind):
    menu = viewer.window.main_menu
    for title in path:
        menu = next(each for each in menu.actions() if each.text().replace("&", "") == title).menu()
    next(action for action in menu.actions() if "Denoise" in action.text()).trigger()
    assert [type(each) for each in viewer.window.dock_widgets.values()] == [kind]


def test_a_script_need_not_name_the_widget(viewer):
    assert isinstance(viewer.window.add_plugin_dock_widget("napari-wlpgsr")[1], DenoiseWidget)


def test_the_demo_opens_the_sample_with_the_widget(qtbot, phantom):
    viewer = demo_viewer()
    try:
        (widget,) = viewer.window.dock_widgets.values()
        assert "Simulated" in widget.subjects.layer.currentText()
        np.testing.assert_array_equal(viewer.layers[0].data, phantom.noisy)
    finally:
        viewer.close()
