"""Only a part of a layer: a range of frames, a region, or some channels' strengths."""

import sys

import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Image, Labels, Shapes

from napari_wlpgsr import denoise, denoise_layer
from tests.batch.experiments import exposure, write_plate
from tests.plugin.driving import copied, open_widget, press, run, settled, type_into, wait

QUICK = {"preset": "fast"}


@pytest.fixture
def frames():
    return exposure(0, (6, 64, 80))


def test_the_widget_does_a_range_of_frames_in_a_drawn_region(qtbot, viewer, widget, frames):
    source = viewer.add_image(frames, axis_labels="tyx", scale=(2, 0.5, 0.5), translate=(0, 10, 0))
    assert (widget.frames.visible, widget.region.visible) == (False, False)
    shapes = viewer.add_shapes([[[15, 5], [30, 25]]], shape_type="rectangle", name="cell")
    widget.update(scope="frames", frames=(2, 4), region=shapes)
    assert widget.frames.visible
    assert widget.region.visible
    run(qtbot, widget)
    expected = denoise(frames, axes="TYX", **QUICK)[2:5, 10:41, 10:51]
    result = viewer.layers[f"{source.name} denoised"]
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_allclose(result.data_to_world((0, 0, 0)), source.data_to_world((2, 10, 10)))
    wait(qtbot, lambda: widget.assessor.channels)
    press(qtbot, widget.advanced)
    assert "--select T=2:5 --select Y=10:41" in copied(qtbot, widget.copy_command)
    exec(copied(qtbot, widget.copy_python), {"viewer": viewer})
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    shapes.data = []
    run(qtbot, widget)
    assert "'cell' is empty" in widget.status.value
    viewer.layers.remove(shapes)
    assert widget.region.value is None


def test_labels_mark_a_region_whatever_their_scale(frames):
    marks = np.zeros((32, 40), np.uint8)
    marks[4:8, 10:20], marks[20:22, 2:5] = 1, 2
    labels, image = Labels(marks, scale=(2, 2), translate=(0.5, 0.5)), Image(frames[0])
    expected = denoise(frames[0], **QUICK)
    (both,) = denoise_layer(image, region=labels, **QUICK)
    np.testing.assert_array_equal(both.data, expected[8:44, 4:40])
    labels.selected_label, labels.show_selected_label = 1, True
    np.testing.assert_array_equal(
        denoise_layer(image, region=labels, **QUICK)[0].data, expected[8:16, 20:40]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": {"T": slice(0, 9)}}, "length 6"),
        ({"select": {"T": [0, 2]}}, "without gaps"),
        ({"region": Shapes([[[90, 90], [99, 99]]])}, "lies outside"),
        ({"select": "T=1:3", "plane": [0]}, "plane or region both restrict T"),
        ({"select": "T=1:3", "store": "unused.zarr"}, "store holds the whole"),
    ],
)
def test_a_part_that_cannot_be_made_is_refused(frames, options, message):
    with pytest.raises(ValueError, match=message):
        denoise_layer(Image(frames, axis_labels="tyx"), **options)


def test_each_selected_layer_gets_its_own_strength(qtbot, viewer, widget, frames):
    sources = viewer.add_image(frames[:3], channel_axis=0, name=list("abc"))
    viewer.layers.selection = set(sources)
    press(qtbot, widget.advanced)
    type_into(qtbot, widget.strengths, "1, 0.5, 0")
    assert not widget.strength.enabled
    expected = denoise(frames[:3], axes="CYX", strength=[1, 0.5, 0], **QUICK)
    widget.preview.value = True
    layer, where = settled(qtbot, widget, sources[1])
    np.testing.assert_array_equal(layer.data, expected[1][where])
    run(qtbot, widget)
    np.testing.assert_array_equal([viewer.layers[f"{n} denoised"].data for n in "abc"], expected)
    strengths = '"1,0.5,0"' if sys.platform == "win32" else "1,0.5,0"
    assert f"--strength {strengths}" in copied(qtbot, widget.copy_command)
    exec(copied(qtbot, widget.copy_python), {"viewer": viewer})
    np.testing.assert_array_equal([layer.data for layer in viewer.layers[-3:]], expected)
    joined = denoise_layer(sources, across="C", strength=[1, 0.5, 0], **QUICK)
    np.testing.assert_array_equal([layer.data for layer in joined], expected)


def test_the_folder_widget_offers_a_person_the_plate_and_a_script_its_names(
    qtbot, viewer, tmp_path
):
    write_plate(tmp_path / "plate.zarr", shape=(2, 64, 64))
    batch = open_widget(viewer, "Denoise a folder")
    batch.update(source=tmp_path, target=tmp_path / "apart", format="ome-tiff", preset="fast")
    run(qtbot, batch)
    assert tifffile.imread(tmp_path / "apart/plate_scene2.ome.tif").shape == (2, 64, 64)
    type_into(qtbot, batch.source.line_edit, str(tmp_path / "plate.zarr"))
    type_into(qtbot, batch.select, "C=1 scene=B03")
    assert batch.scenes.value == batch.scenes.choices[0] == "together"
    batch.update(target=tmp_path / "out", format=None, shared_noise=True)
    run(qtbot, batch)
    root = zarr.open_group(tmp_path / "out/plate.zarr", mode="r")
    assert [well["path"] for well in root.attrs["plate"]["wells"]] == ["B/03"]
    assert root["B/03/1/0"].shape == (1, 64, 64)
    assert root["B/03/1"].attrs["wlpgsr"]["asked"]["noise"] == "shared"
