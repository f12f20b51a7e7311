import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtGui import QOpenGLContext

from napari_wlpgsr import denoise
from napari_wlpgsr.pipeline import tile as pipeline
from napari_wlpgsr.pipeline import tiles
from napari_wlpgsr.plugin import preview, preview_work
from tests.plugin.driving import run, wait, work_has_stopped


@pytest.fixture
def movie(phantom, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 80)
    return np.stack([phantom.noisy[9 * t : 9 * t + 100, 40:190] for t in range(10)])


def settled(qtbot, widget, source):
    """The preview layer once it is exact, and the part of the source that it covers."""
    qtbot.wait(200)
    wait(qtbot, lambda: widget.live.exact)
    layer = widget.live.layers[source]
    corner = source.world_to_data(layer.data_to_world([0] * layer.ndim))
    np.testing.assert_allclose(corner, np.rint(corner), atol=1e-6)
    starts = np.rint(corner).astype(int)
    return layer, tuple(slice(a, a + n) for a, n in zip(starts, layer.data.shape, strict=False))


def test_it_follows_sliders_pans_and_settings_and_matches_the_result(qtbot, viewer, widget, movie):
    source = viewer.add_image(movie, scale=(3, 0.5, 0.25), translate=(6, -20, 9))
    widget.preview.setChecked(True)
    layer, where = settled(qtbot, widget, source)
    assert layer.data.shape == (1, 100, 150)
    assert viewer.layers.selection.active is source
    viewer.dims.set_current_step(0, 7)
    viewer.scene.camera.zoom *= 5
    viewer.scene.camera.center = (0, *source.data_to_world((7, 30, 70))[1:])
    widget.settings.strength.setValue(0.6)
    layer, where = settled(qtbot, widget, source)
    assert where[0] == slice(7, 8)
    assert 0 < where[1].start < 30 < where[1].stop < 60
    assert 0 < where[2].start < 70 < where[2].stop < 150
    np.testing.assert_array_equal(layer.data, denoise(movie, preset="fast", strength=0.6)[where])
    source.contrast_limits = (110, 150)
    wait(qtbot, lambda: list(layer.contrast_limits) == [110, 150])
    run(qtbot, widget)
    assert [each.name for each in viewer.layers] == ["movie", "movie denoised"]


def test_a_quick_look_comes_first_and_finished_tiles_are_reused(
    qtbot, viewer, widget, movie, monkeypatch
):
    presets, real = [], pipeline.denoise_tile
    source = viewer.add_image(movie[:4], axis_labels="tyx")
    widget.settings.preset.setCurrentText("Balanced")
    widget.stack.neighbours.setChecked(True)
    wait(qtbot, lambda: widget.findings.time.text().startswith("Denoising will"))
    qtbot.wait(300)
    wait(qtbot, work_has_stopped)
    monkeypatch.setattr(
        pipeline, "denoise_tile", lambda *a: presets.append(a[2].options.preset) or real(*a)
    )
    widget.preview.setChecked(True)
    settled(qtbot, widget, source)
    assert presets == ["fast"] * 4 + ["balanced"] * 4
    viewer.dims.set_current_step(0, 3)
    layer, where = settled(qtbot, widget, source)
    assert len(presets) == 8
    np.testing.assert_array_equal(layer.data, denoise(movie[:4], across="T")[where])


def test_stale_requests_are_dropped(qtbot, viewer, widget, movie, monkeypatch):
    source, shown = viewer.add_image(movie), []
    real = preview.Preview._show
    monkeypatch.setattr(
        preview.Preview, "_show", lambda *a: shown.append(a[2][0].region[0].start) or real(*a)
    )

    started, released = threading.Event(), threading.Event()

    def slow_for_the_first_frame(survey, region, tiles):
        if region[0].start == 0:
            started.set()
            released.wait(60)
        return False

    monkeypatch.setattr(preview_work, "_worth_a_quick_look", slow_for_the_first_frame)
    viewer.dims.set_current_step(0, 0)
    widget.preview.setChecked(True)
    wait(qtbot, started.is_set)
    viewer.dims.set_current_step(0, 9)
    settled(qtbot, widget, source)
    released.set()
    wait(qtbot, work_has_stopped)
    qtbot.wait(100)
    assert shown == [9]


def test_one_key_flips_between_before_and_after(qtbot, viewer, widget, small):
    source = viewer.add_image(small, blending="additive")
    widget.preview.setChecked(True)
    layer, _ = settled(qtbot, widget, source)
    widget.window().activateWindow()
    wait(qtbot, widget.isActiveWindow)
    for after in (True, False, True):
        assert (layer.visible, source.visible) == (after, not after)
        qtbot.keyClick(widget.settings.preset, Qt.Key.Key_B)
    assert widget.settings.preset.currentText() == "Fast"
    viewer.window.remove_dock_widget(widget)
    assert (list(viewer.layers), source.visible) == ([source], True)


def test_colour_and_multiscale_layers_are_previewed_at_full_resolution(
    qtbot, viewer, widget, small
):
    image = np.dstack([small, small[::-1], small[:, ::-1]]).clip(0, 255).astype(np.uint8)
    source = viewer.add_image([image, image[::2, ::2]], rgb=True, rotate=30)
    widget.preview.setChecked(True)
    layer, where = settled(qtbot, widget, source)
    assert layer.rgb
    np.testing.assert_array_equal(layer.data, denoise(image, preset="fast")[where])


def test_the_plane_is_right_among_layers_of_other_units(qtbot, viewer, widget, movie):
    viewer.add_image(movie, scale=(1000, 100, 100), units=("nm",) * 3)
    source = viewer.add_image(movie, scale=(1, 0.1, 0.1), units=("um",) * 3)
    viewer.reset_view()
    viewer.dims.set_current_step(0, 2)
    widget.preview.setChecked(True)
    assert settled(qtbot, widget, source)[1] == np.s_[2:3, 0:100, 0:150]


def test_a_copy_of_the_preview_is_an_image_and_all_can_be_deleted(qtbot, viewer, widget, small):
    source = viewer.add_image(small)
    widget.preview.setChecked(True)
    data, state, _ = settled(qtbot, widget, source)[0].as_layer_data_tuple()
    viewer.add_image(data, **state)
    assert widget.subjects.layer.count() == 2
    viewer.layers.remove_selected()
    settled(qtbot, widget, source)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    wait(qtbot, lambda: not widget.preview.isChecked())
    assert not viewer.layers


def test_a_layer_is_removed_in_the_canvass_own_context(qtbot, viewer, widget, small):
    """In any other, napari crashes at some later draw."""
    viewer.add_image(small)
    qtbot.wait(100)
    canvas, contexts = viewer.window._qt_viewer.canvas.native, []
    canvas.doneCurrent()
    note = viewer.layers.events.removed.connect(
        lambda _: contexts.append(QOpenGLContext.currentContext()), position="first"
    )
    viewer.layers.pop()
    viewer.layers.events.removed.disconnect(note)
    assert contexts == [canvas.context()]


def test_new_pixels_are_noticed(qtbot, viewer, widget, small):
    source = viewer.add_image(small)
    widget.preview.setChecked(True)
    settled(qtbot, widget, source)
    source.data = 3 * small
    layer, where = settled(qtbot, widget, source)
    np.testing.assert_array_equal(layer.data, denoise(3 * small, preset="fast")[where])


def test_it_ends_with_its_layer_and_rests_in_other_views(qtbot, viewer, widget, movie):
    source = viewer.add_image(movie)
    widget.preview.setChecked(True)
    settled(qtbot, widget, source)
    viewer.dims.order = (1, 0, 2)
    wait(qtbot, lambda: "needs a 2D view" in widget.preview_status.text())
    assert len(viewer.layers) == 1
    viewer.dims.order = (0, 1, 2)
    viewer.layers.remove(settled(qtbot, widget, source)[0])
    wait(qtbot, lambda: not widget.preview.isChecked())
    widget.preview.setChecked(True)
    settled(qtbot, widget, source)
    viewer.layers.remove(source)
    wait(qtbot, lambda: not viewer.layers)
