import dataclasses
import os
import re
import shlex
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import psutil
import pytest
import tifffile
from click.testing import CliRunner
from magicgui.widgets import Container
from qtpy import QtWidgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from napari_wlpgsr import Camera, NoiseModel, PaperSettings, denoise, estimate_noise, load_noise
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.options import SPECS, Options, Spec
from napari_wlpgsr.pipeline import estimation, tile
from napari_wlpgsr.pipeline import tile as pipeline
from napari_wlpgsr.plugin.demo import demo_viewer
from napari_wlpgsr.plugin.widgets import copying, options_form
from napari_wlpgsr.plugin.widgets.denoise import DenoiseWidget
from napari_wlpgsr.plugin.widgets.folder import FolderWidget
from tests.plugin.driving import (
    copied,
    open_widget,
    press,
    run,
    shows_plainly,
    type_into,
    wait,
    work_has_stopped,
)


@pytest.fixture
def stack(small):
    """ZCYX"""
    return np.stack([[small[z : z + 48, :56], 3 * small[z : z + 48, 60:116]] for z in range(9)])


@pytest.fixture
def long_run(qtbot, viewer, widget, phantom):
    layer = viewer.add_image(np.broadcast_to(phantom.noisy, (500, 512, 512)))
    widget.noise.value = 5
    press(qtbot, widget.denoise)
    wait(qtbot, lambda: any(each.name.startswith("wlpgsr-tile") for each in threading.enumerate()))
    return layer


def answer(monkeypatch, dialog, path):
    monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))


def run_copied(qtbot, viewer, widget):
    exec(copied(qtbot, widget.copy_python), {"viewer": viewer})
    return viewer.layers[-1]


def result_of(viewer):
    return viewer.layers.selection.active


def test_each_option_is_a_magicgui_field_with_its_tooltip(viewer):
    for name in ("Denoise", "Denoise a folder"):
        widget = open_widget(viewer, name)
        assert isinstance(widget, Container)
        assert Options(**{option: widget[option].value for option in SPECS}) == Options()
        assert all(widget[option].tooltip == spec.help for option, spec in SPECS.items())
    widget.update(preset="best", noise=4.5, dtype="same", defects="keep")
    assert widget.form.options() == Options(preset="best", noise=4.5, dtype="same", defects="keep")
    widget.update(noise=None, dtype=None)
    assert open_widget(viewer).form.options() == Options(preset="best", defects="keep")


def test_a_new_option_appears_by_itself(qtbot, viewer, monkeypatch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(Options):
        margin: int = 3

    spec = Spec(int, "Margin", "Pixels to spare.")
    monkeypatch.setattr(options_form, "SPECS", SPECS | {"margin": spec})
    monkeypatch.setattr(options_form, "Options", Later)
    widget = open_widget(viewer)
    press(qtbot, widget.advanced)
    wait(qtbot, lambda: widget.margin.visible)
    assert (widget.margin.label, widget.margin.tooltip) == ("Margin", "Pixels to spare.")
    type_into(qtbot, widget.margin, "7")
    assert widget.form.options() == Later(margin=7)


def test_the_manuals_own_widget_works(viewer, small):
    page = (Path(__file__).parents[2] / "docs" / "widget.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(@?[^`]*magic_factory[^`]*)```", page)[1], found := {})
    viewer.add_image(small, name="cells", scale=(0.2, 0.2))
    viewer.window.add_dock_widget(own := found["my_denoiser"]())
    own.strength.value = 0.5
    own.call_button.native.click()
    result = viewer.layers["cells denoised"]
    np.testing.assert_array_equal(result.data, denoise(small, preset="fast", strength=0.5))
    assert tuple(result.scale) == (0.2, 0.2)


def test_the_result_is_selected_and_lies_directly_above_its_source(qtbot, viewer, widget, small):
    source = viewer.add_image(small, name="cells", scale=(0.2, 0.3))
    taken = viewer.add_image(small[::-1], name="cells denoised")
    viewer.layers.selection.active = source
    widget.strength.value = 0.8
    widget.residual.value = True
    press(qtbot, widget.denoise)
    assert len(viewer.layers) == 2  # The press returned before the work was done.
    wait(qtbot, lambda: widget.denoise.enabled)
    expected = denoise(small, preset="fast", strength=0.8)
    _, result, residual, top = viewer.layers
    assert (top, result_of(viewer), residual.visible) == (taken, result, False)
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_array_equal(residual.data, small - expected)
    np.testing.assert_array_equal(taken.data, small[::-1])
    assert tuple(result.scale) == (0.2, 0.3)
    assert result.metadata["wlpgsr"]["strength"] == 0.8
    assert sum(residual.contrast_limits) == 0
    assert "structure" not in widget.status.value


def test_a_result_is_denoised_again_only_on_purpose(qtbot, viewer, widget, small, notifications):
    source = viewer.add_image(small, blending="additive")
    run(qtbot, widget)
    first, widget.strength.value = result_of(viewer), 0.5
    assert widget.image.value is source
    run(qtbot, widget)
    second = result_of(viewer)
    np.testing.assert_array_equal(second.data, denoise(small, preset="fast", strength=0.5))
    assert [(each, each.visible) for each in viewer.layers] == [
        (source, False),
        (second, True),
        (first, False),
    ]
    assert notifications == []
    widget.image.value = second
    assert "denoised already" in widget.meaning.value
    widget.noise.value = 2
    run(qtbot, widget)
    expected = denoise(second.data, preset="fast", strength=0.5, noise=2)
    np.testing.assert_array_equal(result_of(viewer).data, expected)
    assert "denoised already" in notifications[0]


def test_it_follows_the_selection_among_images(viewer, widget, small):
    assert not widget.denoise.enabled
    first, second = (viewer.add_image(small, name=name) for name in ("first", "second"))
    viewer.add_labels(np.zeros((9, 9), int))
    assert (widget.image.choices, widget.image.value) == ((first, second), second)
    widget.image.native.setCurrentIndex(0)
    assert viewer.layers.selection.active is first
    first.name = "renamed"
    assert (widget.image.current_choice, widget.denoise.enabled) == ("renamed", True)
    viewer.layers.clear()
    assert not widget.denoise.enabled


def test_first_sight_tells_the_noise_and_the_time(qtbot, viewer, widget, phantom):
    viewer.add_image(phantom.noisy)
    wait(qtbot, lambda: "will take about" in widget.forecast.value)
    assert widget.noise_found.value == estimate_noise(phantom.noisy)[0].summary() + "."
    fit, dots = widget.plot.canvas.curves
    assert widget.plot.visible
    assert np.median(dots.y / fit.y) == pytest.approx(1, abs=0.05)
    assert not any(each.visible for each in (widget.across, widget.accept, widget.noise))
    viewer.add_image(
        da.broadcast_to(da.from_array(phantom.noisy), (50_000, 512, 512), (1, 512, 512))
    )
    wait(qtbot, lambda: widget.forecast.value.endswith(("hours.", "minutes.")))


def test_unnamed_axes_are_asked_for_in_words(qtbot, viewer, widget, stack):
    viewer.add_image(stack)
    qtbot.wait(10)
    questions = widget.axis_0, widget.axis_1, widget.axis_2
    assert [each.label for each in questions if each.visible] == ["Axis of 9", "Axis of 2"]
    assert (widget.axis_0.current_choice, widget.axes.value) == ("Time, depth or channels?", "")
    assert widget.meaning.value.startswith("9 planes, 2 channels (assumed), 48")
    type_into(qtbot, widget.axes, "zyx")
    assert "does not fit shape" in widget.meaning.value
    widget.axes.value = ""
    widget.axis_1.native.setCurrentText("Time")
    widget.axis_0.native.setCurrentText("Time")
    widget.axis_1.native.setCurrentText("Channels")
    assert widget.meaning.value.startswith("9 time points, 2 channels, 48")
    widget.across.value = "T"
    run(qtbot, widget)
    expected = denoise(stack, axes="TCYX", across="T", preset="fast")
    np.testing.assert_array_equal(result_of(viewer).data, expected)


def test_planes_are_used_together_on_one_click_which_is_remembered(
    qtbot, viewer, widget, phantom, rng, preferences
):
    viewer.add_image(rng.normal(100, 5, (12, 48, 48)))
    wait(qtbot, lambda: widget.report.plans)
    assert not widget.accept.visible
    viewer.add_image(movie := rng.poisson(phantom.truth[60:108, 60:108], (10, 48, 48)))
    wait(qtbot, lambda: widget.accept.visible)
    assert (widget.across.value, preferences.exists()) == (None, False)
    press(qtbot, widget.accept)
    assert widget.preview.value
    wait(qtbot, lambda: not widget.accept.visible)
    run(qtbot, widget)
    expected = denoise(movie, across="auto", preset="fast")
    np.testing.assert_array_equal(result_of(viewer).data, expected)
    sample = Path(__file__).parents[1] / "samples" / "widget-v1.ini"
    # Qt sorts the keys, except on Windows.
    arranged = sorted if sys.platform == "win32" else list
    assert arranged(preferences.read_text().split("\n")) == arranged(sample.read_text().split("\n"))
    assert options_form.OptionsForm(napari.components.ViewerModel()).options().across == "auto"
    widget.across.value = None
    assert options_form.OptionsForm(napari.components.ViewerModel()).options().across is None


@pytest.mark.parametrize("name", ["Denoise", "Denoise a folder"])
def test_it_fits_a_narrow_dock_and_explains_every_control(qtbot, viewer, stack, name):
    viewer.add_image(stack, name="a very long name " * 20, axis_labels="tzyx")
    widget = open_widget(viewer, name)
    press(qtbot, widget.advanced)
    widget.preset.value, widget.noise.kind.value = "paper", "gain"
    qtbot.wait(200)
    area = widget.native
    needed = area.widget().minimumSizeHint().width() + area.verticalScrollBar().sizeHint().width()
    assert needed <= area.minimumWidth() <= 350
    assert area.parent().widget() is area  # The dock holds the scroll area.
    kinds = (QtWidgets.QAbstractButton, QtWidgets.QComboBox, QtWidgets.QLineEdit, QtWidgets.QLabel)
    controls = [c for kind in kinds for c in area.widget().findChildren(kind) if c.isVisible()]
    assert len(controls) > 40
    slider = widget.strength.native
    assert [c for c in controls if not (c.toolTip() or slider.isAncestorOf(c))] == []


def test_the_current_plane_is_that_of_the_whole_result(qtbot, viewer, widget, stack):
    source = viewer.add_image(
        stack, axis_labels="zcyx", scale=(2, 1, 0.5, 0.5), translate=(7, 0, 1, 2)
    )
    viewer.dims.current_step = (5, 1, 0, 0)
    widget.scope.value = "plane"
    run(qtbot, widget)
    result = result_of(viewer)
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
    assert widget.image.current_choice == "2 selected layers"
    run(qtbot, widget)
    for source in sources:
        result = viewer.layers[f"{source.name} denoised"]
        np.testing.assert_array_equal(result.data, denoise(source.data, preset="fast"))
        assert result.colormap == source.colormap
    assert [each.name for each in viewer.layers if each.visible][-1] == "red denoised"
    assert not sources[1].visible
    assert viewer.layers.selection == {viewer.layers[1], viewer.layers[3]}


def test_a_result_too_large_for_memory_streams_to_a_zarr(
    qtbot, viewer, widget, stack, monkeypatch, tmp_path
):
    viewer.add_image([stack, stack[..., ::2, ::2]], axis_labels="zcyx", scale=(2, 1, 0.5, 0.5))
    memory = psutil.virtual_memory()._replace(available=1000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    answer(monkeypatch, "getSaveFileName", "")
    run(qtbot, widget)
    assert widget.status.value.startswith("Not started")
    answer(monkeypatch, "getSaveFileName", tmp_path / "big")
    run(qtbot, widget)
    result = result_of(viewer)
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
    widget.strength.value = 2
    run(qtbot, widget)
    assert "try a lower Strength" in widget.status.value
    assert "contains structure" in notifications[0]


def test_advanced_settings_reach_the_result_and_the_copy(qtbot, viewer, widget, small):
    image = small[:40, :40]
    viewer.add_image(image, name='it\'s "µ" \\ {x}\n<b>\U0001f52c')
    widget.update(preset="paper", dtype="same")
    widget.noise.kind.value, widget.noise.gain.value, widget.noise.offset.value = "gain", 2, 100
    widget.paper.update(p="0,7", iterations="2", prefilter="gsr")
    run(qtbot, widget)
    preset, noise = (
        PaperSettings(p=0.7, iterations=2, prefilter="gsr"),
        NoiseModel.poisson_gaussian(2, 100),
    )
    expected = denoise(image, preset=preset, noise=noise, dtype="same")
    np.testing.assert_array_equal(viewer.layers[1].data, expected, strict=True)
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, expected, strict=True)
    assert len(viewer.layers) == 3
    assert "published algorithm (p = 0.7, iterations = 2" in copied(qtbot, widget.copy_methods)
    assert copied(qtbot, widget.copy_command) == ""
    assert "no flags for the paper's parameters" in widget.status.value


def test_the_command_repeats_the_run_and_the_sentence_describes_it(
    qtbot, viewer, widget, stack, tmp_path
):
    path = tmp_path / "it's $HOME.tif"
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "ZCYX"})
    viewer.layers.selection = set(viewer.open(path, plugin="napari-wlpgsr"))
    widget.update(strength=0.8, dtype="uint16", axes="TYX", uncertainty=True)
    run(qtbot, widget)
    command = copied(qtbot, widget.copy_command)
    if sys.platform == "win32":  # There a backslash escapes nothing.
        command = command.replace("\\", "\\\\")
    program, *words = shlex.split(command)
    done = CliRunner().invoke(main, words)
    assert (program, done.exit_code) == ("wlpgsr", 0), done.output
    with tifffile.TiffFile(tmp_path / "denoised" / path.name) as written:
        assert written.series[0].axes == "TCYX"
        results = np.stack([viewer.layers[1].data, viewer.layers[4].data], 1)
        np.testing.assert_array_equal(written.asarray(), results, strict=True)
    assert (tmp_path / "denoised" / f"{path.stem}_uncertainty.tif").exists()
    sentence = copied(qtbot, widget.copy_methods)
    assert '"fast" preset was used at strength 0.8' in sentence
    assert "estimated from the image data" in sentence


def test_a_command_for_windows_quotes_what_its_shells_would_split():
    words = ["wlpgsr", r"C:\R&D\a(1).tif", "-o", r"C:\é\out", "1,0.5", "D:\\a b\\", ""]
    expected = r'wlpgsr "C:\R&D\a(1).tif" -o C:\é\out "1,0.5" "D:\a b\\" ""'
    assert copying.join_for_windows(words) == expected
    assert copying.join_for_windows(["50% laser.tif"]) == '"50% laser.tif"'
    assert copying.join_for_windows(["a%PATH%.tif"]) == '"a"^%"PATH"^%".tif"'


def test_a_camera_reaches_the_result_and_the_copy(qtbot, viewer, widget, small, rng, tmp_path):
    camera = Camera.from_maps(rng.normal(100, 1, (150, 170)), rng.uniform(2, 6, (150, 170)))
    camera.save(tmp_path / "camera.npz")
    viewer.add_image(small)
    widget.camera.value = tmp_path / "camera.npz"
    wait(qtbot, lambda: "150" in widget.noise_found.value and "170" in widget.noise_found.value)
    type_into(qtbot, widget.camera_origin, "4,9")
    run(qtbot, widget)
    expected = denoise(small, preset="fast", camera=camera, camera_origin=(4, 9))
    np.testing.assert_array_equal(result_of(viewer).data, expected)
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, expected)
    assert "--camera-origin 4 9" in copied(qtbot, widget.copy_command)
    widget.correlated.value = False
    assert "--uncorrelated" in copied(qtbot, widget.copy_command)


def test_defects_are_named_and_can_be_kept(qtbot, viewer, widget, phantom, rng, notifications):
    image = phantom.noisy[:256, :256].copy()
    image[rng.integers(0, 256, 12), rng.integers(0, 256, 12)] = 4000
    viewer.add_image(image)
    found = estimate_noise(image)[0].defects
    assert found
    wait(qtbot, lambda: widget.report.plans)
    assert found.summary() in widget.noise_found.value
    run(qtbot, widget)
    assert (result_of(viewer).data.max() < 1000, notifications) == (True, [])
    assert "hot pixels" in copied(qtbot, widget.copy_methods)
    widget.defects.value = "keep"
    run(qtbot, widget)
    assert result_of(viewer).data.max() > 3000


def test_a_runs_warnings_are_shown_each_time(
    qtbot, viewer, widget, small, monkeypatch, notifications
):
    monkeypatch.setattr(tile, "run_stages", lambda *_: [Diagnostic("Denoised <i>less.")])
    viewer.add_image(small)
    for times in (1, 2):
        run(qtbot, widget)
        assert "Denoised <i>less." in widget.status.value
        assert [shows_plainly(each, "<i>less") for each in notifications] == [True] * times
    widget.preview.value = True
    wait(qtbot, lambda: "Denoised <i>less." in widget.preview_status.value)


def test_a_run_leaves_the_process_s_warnings_alone(qtbot, viewer, widget, small, monkeypatch):
    seen, before = [], warnings.showwarning

    def stages(*_):
        seen.append(warnings.showwarning)
        return []

    monkeypatch.setattr(tile, "run_stages", stages)
    viewer.add_image(small)
    run(qtbot, widget)
    assert set(seen) == {before}


def test_names_are_never_markup(qtbot, viewer, widget, small, notifications):
    viewer.add_image(small[:32, :32], name="<h1>big</h1>")
    run(qtbot, widget)
    assert "<h1>big</h1>" in widget.status.value
    assert widget.status.native.textFormat() == Qt.TextFormat.PlainText
    for name in ("<b>bold</b>", "a &lt; b"):
        widget.fail(ValueError(name))
        assert shows_plainly(notifications[-1], name)


def test_a_saved_model_serves_another_layer(qtbot, viewer, widget, small, monkeypatch, tmp_path):
    viewer.add_image(small)
    wait(qtbot, lambda: widget.report.plans)
    answer(monkeypatch, "getSaveFileName", tmp_path / "camera.json")
    press(qtbot, widget.save)
    assert load_noise(tmp_path / "camera.json") == estimate_noise(small)
    viewer.add_image(small[:12, :12])
    widget.noise.kind.value, widget.noise.file.value = "file", tmp_path / "camera.json"
    run(qtbot, widget)
    expected = denoise(small[:12, :12], noise=estimate_noise(small), preset="fast")
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    np.testing.assert_array_equal(run_copied(qtbot, viewer, widget).data, expected)


def test_no_pixel_is_computed_in_the_viewers_thread(qtbot, viewer, widget, small, monkeypatch):
    threads = set()
    for module, name in [(estimation, "measure_noise"), (pipeline, "denoise_region")]:
        real = getattr(module, name)
        monkeypatch.setattr(
            module,
            name,
            lambda *a, real=real, **k: threads.add(threading.current_thread()) or real(*a, **k),
        )
    viewer.add_image(small)
    widget.preview.value = True
    wait(qtbot, lambda: widget.live.exact)
    run(qtbot, widget)
    assert len(threads) > 2
    assert threading.main_thread() not in threads


def test_the_first_compile_is_announced_when_the_widget_opens_and_may_be_walked_out_on(tmp_path):
    script = Path(__file__).with_name("first_use.py")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NAPARI_CONFIG": ""}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" in done.stdout


def test_cancel_stops_the_work_and_adds_nothing(qtbot, viewer, widget, long_run):
    assert widget.progress.visible
    press(qtbot, widget.cancel)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    assert list(viewer.layers) == [long_run]
    assert (widget.status.value, widget.denoise.enabled) == ("Cancelled.", True)


def test_closing_the_widget_stops_the_work(qtbot, viewer, widget, long_run, small):
    viewer.window.remove_dock_widget(widget.native)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    viewer.add_image(small)
    assert len(viewer.layers) == 2


def test_closing_the_viewer_stops_the_work(qtbot, phantom):
    viewer = napari.Viewer()
    viewer.add_image(np.broadcast_to(phantom.noisy, (500, 512, 512)))
    widget = open_widget(viewer)
    press(qtbot, widget.denoise)
    widget.preview.value = True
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
            widget.noise.kind.value, widget.noise.sigma.value = "sigma", "1,500"
        patch.setattr(pipeline, "denoise_tile", fail)
        run(qtbot, widget)
    reason = {"mask": "A binary mask has no noise", "typing": "not '1,500'"}
    assert reason.get(trouble, "out of order") in notifications[0]
    widget.noise.value = None
    viewer.add_image(small)
    run(qtbot, widget)
    assert len(viewer.layers) == 3


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        (("Layers", "Filter"), DenoiseWidget),
        (("File", "IO Utilities"), FolderWidget),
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
        assert "Simulated" in widget.image.current_choice
        np.testing.assert_array_equal(viewer.layers[0].data, phantom.noisy)
    finally:
        viewer.close()
