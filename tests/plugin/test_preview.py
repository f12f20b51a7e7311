import threading

import numpy as np
import pytest
from qtpy.QtGui import QOpenGLContext

from napari_wlpgsr import denoise
from napari_wlpgsr.pipeline import tile as pipeline
from napari_wlpgsr.pipeline import tiles
from napari_wlpgsr.plugin.preview import live, picture
from tests.plugin.driving import press_b, run, settled, show_all, wait, work_has_stopped


@pytest.fixture
def movie(phantom, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 80)
    return np.stack([phantom.noisy[9 * t : 9 * t + 100, 40:190] for t in range(10)])


def test_it_follows_sliders_pans_and_settings_and_matches_the_result(qtbot, viewer, widget, movie):
    source = viewer.add_image(movie, scale=(3, 0.5, 0.25), translate=(6, -20, 9))
    show_all(qtbot, viewer)
    widget.preview.value = True
    layer, where = settled(qtbot, widget, source)
    assert layer.data.shape == (1, 100, 150)
    assert viewer.layers.selection.active is source
    viewer.dims.set_current_step(0, 7)
    viewer.scene.camera.zoom *= 6
    viewer.scene.camera.center = (0, *source.data_to_world((7, 30, 70))[1:])
    widget.strength.value = 0.6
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
    calls, real = [], pipeline.denoise_region
    source = viewer.add_image(movie[:4], axis_labels="tyx")
    show_all(qtbot, viewer)
    widget.update(preset="balanced", across="T")
    wait(qtbot, lambda: widget.forecast.value.startswith("Denoising will"))
    qtbot.wait(300)
    wait(qtbot, work_has_stopped)
    widget.trace.timer.stop()
    monkeypatch.setattr(widget.assessor, "update", lambda **_: None)

    def note(block, region, plan, *rest):
        calls.append((plan.options.preset, plan.options.across))
        return real(block, region, plan, *rest)

    monkeypatch.setattr(pipeline, "denoise_region", note)
    widget.preview.value = True
    settled(qtbot, widget, source)
    assert set(calls[:-4]) == {("fast", "T"), ("fast", None)}
    assert calls[-4:] == [("balanced", "T")] * 4
    calls.clear()
    viewer.dims.set_current_step(0, 3)
    layer, where = settled(qtbot, widget, source)
    assert calls == []
    np.testing.assert_array_equal(layer.data, denoise(movie[:4], across="T")[where])


@pytest.fixture
def recording(phantom, rng):
    """The truth and the frames of a still specimen."""
    truth = (phantom.truth[60:108, 60:108] - 90) / 4
    return truth, rng.poisson(truth, (48, 48, 48)).astype(np.uint16)


def test_a_recordings_quick_look_uses_a_few_frames_and_its_tile_survives_sliding(
    qtbot, viewer, widget, recording, monkeypatch
):
    truth, frames = recording
    tiles_begun, released, real = [], threading.Event(), pipeline.denoise_tile

    def held_back(*arguments):
        tiles_begun.append(arguments[1])
        released.wait(60)
        return real(*arguments)

    alone = denoise(frames[20], preset="fast")
    monkeypatch.setattr(pipeline, "denoise_tile", held_back)
    source = viewer.add_image(frames, axis_labels="tyx")
    show_all(qtbot, viewer)
    viewer.dims.set_current_step(0, 20)
    widget.update(across="T", preview=True)
    wait(qtbot, lambda: tiles_begun and widget.live.runner._tasks[0].messages.empty())
    layer, before = widget.live.layers[source], list(tiles_begun)
    assert "quick look" in widget.preview_status.value
    assert np.std(layer.data[0] - truth) < 0.7 * np.std(alone - truth)
    assert [len(piece.values) for piece in widget.live.caches[source].pieces] == [32]
    viewer.dims.set_current_step(0, 19)
    wait(qtbot, lambda: layer.translate[0] == 19)
    released.set()
    settled(qtbot, widget, source)
    assert tiles_begun == before


def test_the_preview_of_time_and_depth_is_the_runs_result(qtbot, viewer, widget, recording):
    volumes = recording[1][:, :32, :32].reshape(8, 6, 32, 32)
    source = viewer.add_image(volumes, axis_labels="tzyx")
    show_all(qtbot, viewer)
    viewer.dims.set_current_step((0, 1), (5, 2))
    widget.update(across="TZ", preview=True)
    layer, where = settled(qtbot, widget, source)
    assert where[:2] == (slice(5, 6), slice(2, 3))
    expected = denoise(volumes, axes="TZYX", across="TZ", preset="fast")
    np.testing.assert_array_equal(layer.data, expected[where])


def test_the_cache_keeps_only_the_planes_that_fit(qtbot, viewer, widget, recording, monkeypatch):
    frames = recording[1][:16, :32, :32]
    monkeypatch.setattr(live, "KEPT_BYTES", most := 8 * 32 * 32 * 4)
    source = viewer.add_image(frames, axis_labels="tyx")
    widget.update(across="T", preview=True)
    expected = denoise(frames, across="T", preset="fast")
    for frame in (0, 15):
        viewer.dims.set_current_step(0, frame)
        layer, where = settled(qtbot, widget, source)
        np.testing.assert_array_equal(layer.data[0], expected[frame][where[1:]])
        assert sum(piece.values.nbytes for piece in widget.live.caches[source].pieces) <= most


def test_the_trace_under_the_cursor_is_plotted(qtbot, viewer, widget, recording):
    truth, frames = recording[0], recording[1][:24]
    source = viewer.add_image(frames, axis_labels="tyx", scale=(1, 0.5, 0.5), translate=(0, 9, 3))
    expected = denoise(frames, across="T", preset="fast")

    def trace_at(row, column, exact):
        viewer.cursor.position = source.data_to_world((11, row, column))
        wait(
            qtbot,
            lambda: (
                (found := widget.trace.trace)
                and np.array_equal(found.raw, frames[:, row, column])
                and found.denoised is not None
                and found.exact == exact
            ),
        )
        raw, denoised = widget.trace.canvas.curves
        assert widget.trace.visible
        np.testing.assert_array_equal(raw.x, range(24))
        return denoised.y

    widget.preview.value = True
    assert np.std(trace_at(30, 40, exact=False)) < 0.7 * truth[30, 40] ** 0.5
    widget.across.value = "T"
    np.testing.assert_array_equal(trace_at(5, 44, exact=True), expected[:, 5, 44])
    run(qtbot, widget)
    np.testing.assert_array_equal(trace_at(47, 0, exact=True), expected[:, 47, 0])


def test_it_does_not_add_to_an_earlier_result(qtbot, viewer, widget, small):
    source = viewer.add_image(small, blending="additive")
    other = viewer.add_image(small[::-1], blending="additive")
    viewer.layers.selection.active = source
    run(qtbot, widget)
    result, widget.preview.value = viewer.layers[1], True
    layer, _ = settled(qtbot, widget, source)
    assert [each for each in viewer.layers if each.visible] == [layer, other]
    widget.live.flip()
    assert [each for each in viewer.layers if each.visible] == [source, other]
    widget.preview.value = False
    assert [each for each in viewer.layers if each.visible] == [result, other]


def test_stale_requests_are_dropped(qtbot, viewer, widget, movie, monkeypatch):
    source, shown = viewer.add_image(movie), []
    real = live.Preview._show
    monkeypatch.setattr(
        live.Preview, "_show", lambda *a, **k: shown.append(a[2][0].view[0].start) or real(*a, **k)
    )

    started, released = threading.Event(), threading.Event()

    def slow_for_the_first_frame(plan, part, missing):
        if part.view[0].start == 0:
            started.set()
            released.wait(60)
        return False

    monkeypatch.setattr(picture, "_worth_a_quick_look", slow_for_the_first_frame)
    viewer.dims.set_current_step(0, 0)
    widget.preview.value = True
    wait(qtbot, started.is_set)
    viewer.dims.set_current_step(0, 9)
    settled(qtbot, widget, source)
    released.set()
    wait(qtbot, work_has_stopped)
    qtbot.wait(100)
    assert shown == [9]


def test_one_key_flips_between_before_and_after(qtbot, viewer, widget, small):
    source = viewer.add_image(small, blending="additive")
    widget.preview.value = True
    layer, _ = settled(qtbot, widget, source)
    for after in (True, False, True):
        assert (layer.visible, source.visible) == (after, not after)
        press_b(qtbot, widget)
    assert widget.preset.value == "fast"
    viewer.window.remove_dock_widget(widget.native)
    assert (list(viewer.layers), source.visible) == ([source], True)


def test_colour_and_multiscale_layers_are_previewed_at_full_resolution(
    qtbot, viewer, widget, small
):
    image = np.dstack([small, small[::-1], small[:, ::-1]]).clip(0, 255).astype(np.uint8)
    source = viewer.add_image([image, image[::2, ::2]], rgb=True, rotate=30)
    widget.preview.value = True
    layer, where = settled(qtbot, widget, source)
    assert layer.rgb
    np.testing.assert_array_equal(layer.data, denoise(image, preset="fast")[where])


def test_the_plane_is_right_among_layers_of_other_units(qtbot, viewer, widget, movie):
    viewer.add_image(movie, scale=(1000, 100, 100), units=("nm",) * 3)
    source = viewer.add_image(movie, scale=(1, 0.1, 0.1), units=("um",) * 3)
    show_all(qtbot, viewer)
    viewer.dims.set_current_step(0, 2)
    widget.preview.value = True
    assert settled(qtbot, widget, source)[1] == np.s_[2:3, 0:100, 0:150]


def test_a_copy_of_the_preview_is_an_image_and_all_can_be_deleted(qtbot, viewer, widget, small):
    source = viewer.add_image(small)
    widget.preview.value = True
    data, state, _ = settled(qtbot, widget, source)[0].as_layer_data_tuple()
    viewer.add_image(data, **state)
    assert len(widget.image.choices) == 2
    viewer.layers.remove_selected()
    settled(qtbot, widget, source)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    wait(qtbot, lambda: not widget.preview.value)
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
    widget.preview.value = True
    settled(qtbot, widget, source)
    source.data = 3 * small
    layer, where = settled(qtbot, widget, source)
    np.testing.assert_array_equal(layer.data, denoise(3 * small, preset="fast")[where])


def test_it_ends_with_its_layer_and_rests_in_other_views(qtbot, viewer, widget, movie):
    source = viewer.add_image(movie)
    widget.preview.value = True
    settled(qtbot, widget, source)
    viewer.dims.order = (1, 0, 2)
    wait(qtbot, lambda: "Switch to a 2D view" in widget.preview_status.value)
    assert len(viewer.layers) == 1
    viewer.dims.order = (0, 1, 2)
    viewer.layers.remove(settled(qtbot, widget, source)[0])
    wait(qtbot, lambda: not widget.preview.value)
    widget.preview.value = True
    settled(qtbot, widget, source)
    viewer.layers.remove(source)
    wait(qtbot, lambda: not viewer.layers)
