import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_wlpgsr import denoise, denoise_layer, estimate_uncertainty
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline import tile, tiles
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.contents import HALVES
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.pipeline.running import compute
from napari_wlpgsr.plugin.preview.divider import Divider
from tests.plugin.driving import in_sight, press_b, run, settled, show_all, wait


@pytest.fixture
def frames(small):
    return np.stack([small[8 * t : 8 * t + 60, :100] for t in range(3)])


@pytest.fixture
def channels(qtbot, viewer, widget, frames):
    """Three additive layers, denoised in one run."""
    sources = viewer.add_image(frames, channel_axis=0, name=list("abc"), blending="additive")
    viewer.layers.selection = set(sources)
    run(qtbot, widget)
    wait(qtbot, lambda: "Press B" in widget.preview_status.value)
    return sources


def after_share(layer, raw, result):
    """Which pixels of a split layer are the result's. All the others must be raw."""
    is_after = layer.data == result
    np.testing.assert_array_equal(layer.data[~is_after], raw[~is_after])
    return is_after


def test_b_flips_every_channel_after_a_run(qtbot, viewer, widget, channels):
    viewer.layers["c denoised"].visible = False
    viewer.layers.selection.active = first = viewer.layers["a denoised"]
    first.contrast_limits = (105, 140)
    press_b(qtbot, widget)
    assert (in_sight(viewer), channels[0].contrast_limits) == (["a", "b"], [105, 140])
    wait(qtbot, lambda: "before" in widget.preview_status.value)
    press_b(qtbot, widget)
    assert in_sight(viewer) == ["a denoised", "b denoised"]
    labels = viewer.add_labels(np.zeros((9, 9), int))
    qtbot.wait(200)
    press_b(qtbot, widget)
    assert in_sight(viewer) == ["a denoised", "b denoised", labels.name]


def test_b_comes_back_to_the_result_that_was_in_sight(qtbot, viewer, widget, frames):
    source = viewer.add_image(frames[0], blending="additive")
    earlier, later = (denoise_layer(source, viewer=viewer, preset="fast")[0] for _ in range(2))
    for shown, hidden in ((earlier, later), (later, earlier)):
        shown.visible, hidden.visible = True, False
        for expected in (source, shown):
            widget.live.flip()
            assert in_sight(viewer) == [expected.name]


def test_the_split_of_a_run_follows_its_divider_and_leaves_nothing(
    qtbot, viewer, widget, channels, monkeypatch
):
    viewer.layers["c denoised"].visible = False
    viewer.layers.selection.active = viewer.layers["a denoised"]
    wait(qtbot, lambda: widget.assessor.channels)
    monkeypatch.setattr(tile, "denoise_tile", None)  # The results are read, not made again.
    show_all(qtbot, viewer)
    widget.update(strength=0.2, split=True)
    settled(qtbot, widget, channels[0])
    assert in_sight(viewer) == ["a split", "b split"]

    def first_after():
        pairs = [(viewer.layers[n], viewer.layers[f"{n} denoised"]) for n in "ab"]
        shares = [after_share(widget.live.layers[s], s.data, r.data) for s, r in pairs]
        (column,) = {int(share.all(axis=0).argmax()) for share in shares}
        assert all(share[:, column:].all() for share in shares)
        return column

    assert first_after() == 50
    (divider,) = widget.native.window().findChildren(Divider)
    start, shift = QPoint(divider.width() // 2, 9), QPoint(round(20 * viewer.scene.camera.zoom), 0)
    centre = viewer.scene.camera.center
    qtbot.mousePress(divider, Qt.MouseButton.LeftButton, pos=start)
    qtbot.mouseMove(divider, start + shift)
    qtbot.mouseRelease(divider, Qt.MouseButton.LeftButton)
    wait(qtbot, lambda: first_after() != 50)
    assert (first_after(), viewer.scene.camera.center) == (70, centre)
    widget.split.value = False
    assert (in_sight(viewer), len(viewer.layers)) == (["a denoised", "b denoised"], 6)
    wait(qtbot, lambda: not widget.native.window().findChildren(Divider))


def test_the_split_of_a_preview_is_upright_on_screen(qtbot, viewer, widget, frames):
    colours = np.moveaxis(frames, 0, -1).clip(0, 255).astype(np.uint8)
    source = viewer.add_image(colours, rgb=True, rotate=90, translate=(5, 9))
    show_all(qtbot, viewer)
    widget.split.value = True
    wait(qtbot, lambda: "Nothing to compare" in widget.preview_status.value)
    widget.preview.value = True
    layer, _ = settled(qtbot, widget, source)
    result = denoise(colours, preset="fast")
    right = np.array([source.data_to_world((row, 0))[1] for row in range(60)])
    right = right > viewer.scene.camera.center[-1]
    assert right.sum() == 30
    for expected in (right, ~right):
        np.testing.assert_array_equal(after_share(layer, colours, result).all((1, 2)), expected)
        press_b(qtbot, widget)


def test_only_a_plane_that_was_denoised_is_split(qtbot, viewer, widget, frames):
    source = viewer.add_image(frames, axis_labels="tyx")
    widget.update(scope="plane", split=True)
    run(qtbot, widget)
    settled(qtbot, widget, source)
    viewer.dims.set_current_step(0, 0)
    wait(qtbot, lambda: "not been denoised" in widget.preview_status.value)
    assert in_sight(viewer) == ["frames", "frames denoised"]


def test_the_check_flickers_between_the_halves_of_the_part_in_view(qtbot, viewer, widget, frames):
    source = viewer.add_image(frames, axis_labels="tyx", blending="additive")
    plan = make_plan(*open_array(frames, "TYX"), Options(preset="fast"))
    halves = list(compute(frames, plan, None, None, contents=HALVES)[0].values())
    widget.check.value = True
    wait(qtbot, lambda: widget.live.layers)
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.zoom *= 3
    layer, where = settled(qtbot, widget, source)
    assert (where[0], in_sight(viewer)) == (slice(2, 3), ["frames check"])
    assert layer.data.size < frames[0].size
    assert "Features that differ are not real" in widget.preview_status.value
    assert not np.array_equal(*halves)
    for half in (*halves, halves[0]):
        wait(qtbot, lambda half=half: np.array_equal(layer.data, half[where]))
    press_b(qtbot, widget)
    held = layer.data
    qtbot.wait(600)
    assert layer.data is held
    widget.preview.value, widget.check.value = True, False
    layer, where = settled(qtbot, widget, source)
    np.testing.assert_array_equal(layer.data, denoise(frames, axes="TYX", preset="fast")[where])
    viewer.window.remove_dock_widget(widget.native)
    assert (list(viewer.layers), source.visible) == ([source], True)


@pytest.mark.parametrize("shown", ["result", "result and uncertainty", "preview"])
def test_a_drawn_line_gives_a_profile_with_its_band(
    qtbot, viewer, widget, frames, monkeypatch, shown
):
    monkeypatch.setattr(tiles, "TILE_SIDE", 50)
    place = {"scale": (2, 0.5, 0.25), "translate": (4, -7, 30), "units": ("s", "um", "um")}
    source = viewer.add_image(frames, axis_labels="tyx", **place)
    result, error = (f(frames, axes="TYX", preset="fast") for f in (denoise, estimate_uncertainty))
    widget.update(uncertainty="uncertainty" in shown, preview=shown == "preview")
    if shown != "preview":
        run(qtbot, widget)
        widget.strength.value = 0.3  # The band is the result's, whatever the controls say now.
    if "uncertainty" in shown:
        monkeypatch.setattr(tile, "denoise_tile", None)
    # In other units, with another origin and fewer axes. It starts outside the image.
    ends = np.array([source.data_to_world(end)[1:] for end in [(0, -5, 25), (0, 45, 75)]])
    shapes = viewer.add_shapes(
        [1000 * ends - 300], shape_type="line", units=("nm", "nm"), translate=(300, 300)
    )
    show_all(qtbot, viewer)
    for frame in (2, 0):
        viewer.dims.set_point(0, 4 + 2 * frame)
        along = frame, np.arange(46), np.arange(30, 76)
        wait(
            qtbot,
            lambda along=along: (
                (found := widget.trace.trace)
                and np.array_equal(found.raw, frames[along])
                and found.error is not None
            ),
        )
        assert bool(widget.live.layers) == (shown == "preview")
        raw, denoised = widget.trace.canvas.curves
        np.testing.assert_allclose(raw.x, np.arange(5, 51) * np.hypot(0.5, 0.25))
        np.testing.assert_array_equal(denoised.y, result[along])
        np.testing.assert_array_equal(denoised.band, 2 * error[along])
    assert widget.trace.canvas.titles[0].replace("μ", "µ") == "distance (µm); band: ± 2 SE"
    viewer.cursor.position = (0, -1e6, -1e6)
    shapes.visible = False
    wait(qtbot, lambda: not widget.trace.visible)


def test_each_chosen_channel_has_its_profile_along_the_selected_path(
    qtbot, viewer, widget, channels
):
    shapes = viewer.add_shapes([[(5, 5), (5, 15), (9, 15)], [(0, 0), (50, 0)]], shape_type="path")
    shapes.selected_data = {0}
    wait(qtbot, lambda: widget.trace.trace)
    for found, source in zip(widget.trace.traces, channels, strict=True):
        np.testing.assert_array_equal(found.raw, [*source.data[5, 5:16], *source.data[6:10, 15]])
    assert len(widget.trace.canvas.lanes()) == 3
