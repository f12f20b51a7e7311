import csv

import numpy as np
import tifffile

from napari_wlpgsr import denoise
from tests.plugin.driving import open_widget, press, run, shows_plainly, wait, work_has_stopped


def open_on(viewer, folder):
    batch = open_widget(viewer, "Denoise a folder")
    batch.update(source=folder, target=folder / "out", preset="fast")
    return batch


def test_a_folder_is_run_with_the_other_widgets_settings(
    qtbot, viewer, widget, small, tmp_path, notifications
):
    tifffile.imwrite(tmp_path / "a.tif", small)
    (tmp_path / "bad.tif").write_text("text")
    batch = open_widget(viewer, "Denoise a folder")
    widget.strength.value, batch.residual.value = 0.7, True
    assert widget.residual.value
    assert not batch.denoise.enabled
    batch.update(source=tmp_path, target=tmp_path / "out", format="ome-tiff")
    run(qtbot, batch)
    expected = denoise(small, preset="fast", strength=0.7)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a.ome.tif"), expected)
    assert batch.status.value == "1 done, 1 failed."
    assert "bad.tif is not a" in batch.log.value
    assert "1 of 2 files failed" in notifications[0]
    run(qtbot, batch)
    assert "a_residual.ome.tif (already done)" in batch.log.value


def test_it_writes_the_uncertainty_and_a_report(qtbot, viewer, widget, small, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", small[:64, :64])
    widget.uncertainty.value = True
    batch = open_on(viewer, tmp_path)
    batch.report.value = tmp_path / "out/report.csv"
    run(qtbot, batch)
    assert (tmp_path / "out/a_uncertainty.tif").exists()
    (row,) = csv.DictReader(batch.report.value.read_text(encoding="utf-8-sig").splitlines())
    assert float(row["gain_db"]) > 0


def test_files_can_be_the_frames_of_one_movie(qtbot, viewer, small, tmp_path):
    frames = np.stack([small[:48, :48], small[48:96, :48], small[:48, 48:96]])
    for number, frame in zip((9, 10, 11), frames, strict=True):
        tifffile.imwrite(tmp_path / f"frame{number}.tif", frame)
    batch = open_on(viewer, tmp_path)
    batch.stack.value = "T"
    run(qtbot, batch)
    (written,) = (tmp_path / "out").glob("*.tif")
    expected = denoise(frames, axes="TYX", preset="fast")
    np.testing.assert_array_equal(tifffile.imread(written), expected)


def test_a_warning_names_its_file_in_plain_text(qtbot, viewer, rng, tmp_path, notifications):
    names = "a &lt; b.tif", "b &lt; c.tif"
    for name in names:
        tifffile.imwrite(tmp_path / name, rng.normal(100, 5, (6, 6)))  # Too small to measure.
    batch = open_on(viewer, tmp_path)
    run(qtbot, batch)
    assert all(f"Warning: {tmp_path / name}: " in batch.log.value for name in names)
    (shown,) = notifications
    assert shows_plainly(shown, " &lt; ")


def test_cancel_leaves_no_file(qtbot, viewer, phantom, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.broadcast_to(phantom.noisy, (60, 512, 512)))
    batch = open_on(viewer, tmp_path)
    press(qtbot, batch.denoise)
    wait(qtbot, lambda: batch.progress.value > 0)
    press(qtbot, batch.cancel)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    assert list((tmp_path / "out").iterdir()) == []
