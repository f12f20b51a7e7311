import threading

import napari
import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_wlpgsr import denoise
from napari_wlpgsr.plugin.demo import demo_viewer
from napari_wlpgsr.plugin.widget import DenoiseWidget

PATIENCE_MS = 180_000  # Enough for a first compile on a slow machine.


@pytest.fixture
def viewer(qtbot):
    opened = napari.Viewer()
    yield opened
    opened.close()


@pytest.fixture
def widget(viewer):
    return viewer.window.add_plugin_dock_widget("napari-wlpgsr")[1]


@pytest.fixture
def long_run(qtbot, viewer, widget, phantom):
    layer = viewer.add_image(np.broadcast_to(phantom.noisy, (500, 512, 512)))
    press(qtbot, widget.denoise)
    qtbot.waitUntil(lambda: widget.status.value.startswith("Denoising"), timeout=PATIENCE_MS)
    return layer


def press(qtbot, button):
    qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)


def finish(qtbot, widget):
    qtbot.waitUntil(lambda: not widget.cancel.enabled, timeout=PATIENCE_MS)


def work_has_stopped():
    return not any(thread.name.startswith("wlpgsr") for thread in threading.enumerate())


def test_pressing_denoise_adds_the_result_and_the_residual(qtbot, viewer, widget, small):
    source = viewer.add_image(small, name="cells", scale=(0.2, 0.3))
    viewer.add_image(small[::-1], name="other")
    viewer.layers.selection.active = source
    widget.preset.value, widget.strength.value, widget.residual.value = "fast", 0.8, True
    press(qtbot, widget.denoise)
    assert len(viewer.layers) == 2  # The press returned before the work was done.
    assert not widget.denoise.enabled
    finish(qtbot, widget)
    expected = denoise(small, preset="fast", strength=0.8)
    np.testing.assert_array_equal(viewer.layers["cells denoised"].data, expected)
    np.testing.assert_array_equal(viewer.layers["cells residual"].data, small - expected)
    assert tuple(viewer.layers["cells denoised"].scale) == (0.2, 0.3)
    assert widget.status.value.startswith("Shot noise")
    assert widget.layer.value is source  # So that pressing again does not denoise the residual.


def test_it_offers_only_images(viewer, widget, small):
    assert not widget.denoise.enabled
    image = viewer.add_image(small)
    viewer.add_labels(np.zeros((9, 9), int))
    assert (widget.layer.choices, widget.denoise.enabled) == ((image,), True)
    image.name = "renamed"
    assert widget.layer.current_choice == "renamed"
    viewer.layers.remove(image)
    assert not widget.denoise.enabled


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
    widget = viewer.window.add_plugin_dock_widget("napari-wlpgsr")[1]
    press(qtbot, widget.denoise)
    assert not work_has_stopped()
    viewer.close()
    qtbot.waitUntil(work_has_stopped, timeout=60_000)


def test_the_layer_may_be_deleted_in_mid_run(qtbot, viewer, widget, small):
    viewer.add_image(small, name="cells")
    press(qtbot, widget.denoise)
    viewer.layers.clear()
    finish(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers["cells denoised"].data, denoise(small))


def test_an_error_is_shown_and_the_widget_stays_usable(qtbot, viewer, widget, small):
    viewer.add_image(small > 120)
    press(qtbot, widget.denoise)
    finish(qtbot, widget)
    assert "A mask has no noise" in widget.status.value
    viewer.add_image(small)
    press(qtbot, widget.denoise)
    finish(qtbot, widget)
    assert len(viewer.layers) == 3


@pytest.mark.parametrize("path", [("Layers", "Filter"), ("Plugins",)])
def test_the_menus_open_it(viewer, path):
    menu = viewer.window.main_menu
    for title in path:
        menu = next(
            action for action in menu.actions() if action.text().replace("&", "") == title
        ).menu()
    next(action for action in menu.actions() if "WLPGSR" in action.text()).trigger()
    assert [type(each) for each in viewer.window.dock_widgets.values()] == [DenoiseWidget]


def test_the_demo_opens_the_sample_with_the_widget(qtbot, phantom):
    viewer = demo_viewer()
    try:
        (widget,) = viewer.window.dock_widgets.values()
        assert "Simulated" in widget.layer.value.name
        np.testing.assert_array_equal(widget.layer.value.data, phantom.noisy)
    finally:
        viewer.close()
