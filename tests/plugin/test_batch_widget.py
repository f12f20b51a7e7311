import numpy as np
import tifffile

from napari_wlpgsr import denoise
from tests.plugin.driving import open_widget, press, run, wait, work_has_stopped


def test_a_folder_is_run_with_the_other_widgets_settings(
    qtbot, viewer, widget, small, tmp_path, notifications
):
    tifffile.imwrite(tmp_path / "a.tif", small)
    (tmp_path / "bad.tif").write_text("text")
    batch = open_widget(viewer, "Denoise a folder")
    widget.settings.strength.setValue(0.7)
    batch.settings.residual.setChecked(True)
    assert widget.settings.residual.isChecked()
    assert not batch.denoise.isEnabled()
    batch.source.setText(str(tmp_path))
    batch.target.setText(str(tmp_path / "out"))
    batch.format.setCurrentText("OME-TIFF")
    run(qtbot, batch)
    expected = denoise(small, preset="fast", strength=0.7)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a.ome.tif"), expected)
    assert batch.status.text() == "1 done, 1 failed."
    assert "bad.tif is not a TIFF" in batch.log.toPlainText()
    assert "1 of 2 files failed" in notifications[0]
    run(qtbot, batch)
    assert "a_residual.ome.tif (already done)" in batch.log.toPlainText()


def test_cancel_leaves_no_file(qtbot, viewer, phantom, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.broadcast_to(phantom.noisy, (60, 512, 512)))
    batch = open_widget(viewer, "Denoise a folder")
    batch.source.setText(str(tmp_path))
    batch.target.setText(str(tmp_path / "out"))
    press(qtbot, batch.denoise)
    wait(qtbot, lambda: batch.progress.value() > 0)
    press(qtbot, batch.cancel)
    qtbot.waitUntil(work_has_stopped, timeout=20_000)
    assert list((tmp_path / "out").iterdir()) == []
