"""Neither results nor others' data are lost, also on Windows and on network drives."""

import errno
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from napari_wlpgsr import BatchError, denoise, denoise_file
from napari_wlpgsr.batch import lock, workspace
from tests.batch.helpers import QUICK, images, tree


@pytest.fixture
def expected():
    images("a.tif")
    return denoise(tifffile.imread("a.tif"), **QUICK)


def pixels(path):
    return zarr.open(path)["0"][...] if Path(path).is_dir() else tifffile.imread(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("array", ["raw/embryo", ""])
def test_someone_elses_zarr_is_never_replaced(zarr_format, array):
    images("a.tif")
    zarr.create_array("project.zarr", name=array, data=np.ones((4, 4)), zarr_format=zarr_format)
    before = tree("project.zarr")
    with pytest.raises(FileExistsError, match="did not write"):
        denoise_file("a.tif", "project.zarr", overwrite=True, **QUICK)
    assert tree("project.zarr") == before


def test_labels_in_our_zarr_survive_even_if_added_during_the_run(expected):
    def add_labels(done, total):
        Path("out.zarr/labels").mkdir(exist_ok=True)
        Path("out.zarr/labels/nuclei").write_text("a week of drawing")

    denoise_file("a.tif", "out.zarr", noise=0)
    with pytest.raises(FileExistsError, match=r"never deletes: labels.*It is kept as"):
        denoise_file("a.tif", "out.zarr", overwrite=True, progress=add_labels, **QUICK)
    Path("out.zarr/labels").rename("labels")
    assert Path("labels/nuclei").read_text() == "a week of drawing"
    denoise_file("a.tif", "out.zarr", overwrite=True, **QUICK)
    np.testing.assert_array_equal(pixels("out.zarr"), expected)


def refuse_renames(monkeypatch, target, times):
    real, left = os.replace, [times]

    def replace(old, new):
        if Path(new) == Path(target) and Path(old).name == target and left[0]:
            left[0] -= 1
            raise PermissionError(errno.EACCES, "The file is open in another program")
        real(old, new)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(workspace, "_RENAME_PAUSES_SECONDS", (0, 0))


def test_a_rename_is_tried_again(expected, monkeypatch):
    refuse_renames(monkeypatch, "out.tif", 2)
    denoise_file("a.tif", "out.tif", **QUICK)
    np.testing.assert_array_equal(pixels("out.tif"), expected)


@pytest.mark.parametrize("blocked", ["out.tif", "out_residual.tif", "out.zarr"])
def test_a_finished_output_waits_for_its_name(expected, computed, monkeypatch, blocked):
    target = blocked.replace("_residual", "")
    denoise_file("a.tif", target, noise=0)
    refuse_renames(monkeypatch, blocked, 3)
    with pytest.raises(PermissionError, match=r"open in another program.*kept as") as caught:
        denoise_file("a.tif", target, residual=True, overwrite=True, **QUICK)
    assert str(Path(f".{blocked}.partial", blocked)) in str(caught.value)
    np.testing.assert_array_equal(pixels(Path(f".{target}.partial", target)), expected)
    np.testing.assert_array_equal(pixels(target), tifffile.imread("a.tif"))
    computed.clear()
    denoise_file("a.tif", target, residual="residual" in blocked, overwrite=True, **QUICK)
    assert computed == []
    np.testing.assert_array_equal(pixels(target), expected)
    assert not list(Path().glob(".*"))


def test_repeating_a_batch_after_a_failed_rename_computes_nothing(computed, monkeypatch):
    images("a.tif", "b.tif")
    real = workspace._rename

    def busy(old, new):
        if new == Path("out/a.tif"):
            raise PermissionError(errno.EACCES, "The file is open in another program")
        real(old, new)

    with monkeypatch.context() as patch:
        patch.setattr(workspace, "_rename", busy)
        with pytest.raises(BatchError, match="kept as"):
            denoise_file("*.tif", "out", overwrite=True, **QUICK)
    denoise_file("*.tif", "out", overwrite=True, **QUICK)
    assert (len(computed), tree("out")) == (2, ["a.tif", "b.tif"])


def test_a_file_that_appears_during_the_run_costs_neither(expected):
    with pytest.raises(FileExistsError, match="kept as"):
        denoise_file("a.tif", "b.tif", progress=lambda *_: Path("b.tif").write_text("x"), **QUICK)
    assert Path("b.tif").read_text() == "x"
    np.testing.assert_array_equal(pixels(".b.tif.partial/b.tif"), expected)


@pytest.mark.parametrize("inode", [0, 1])
def test_a_drive_without_inodes(monkeypatch, inode):
    class Status:
        st_ino = inode

        def __init__(self, real):
            self._real = real

        def __getattr__(self, name):
            return getattr(self._real, name)

    real = Path.stat
    monkeypatch.setattr(Path, "stat", lambda path, **how: Status(real(path, **how)))
    images("in/a.tif", "in/b.tif")
    for _ in range(2):
        assert denoise_file("in", "out", **QUICK) == [Path("out/a.tif"), Path("out/b.tif")]
    with pytest.raises(FileExistsError, match="is the input"):
        denoise_file("in/a.tif", "out/../in/a.tif", overwrite=True, **QUICK)


@pytest.mark.parametrize("problem", [errno.ENOSYS, errno.ENOLCK, None])
def test_without_shared_locks_a_live_run_is_told_from_a_killed_one(expected, monkeypatch, problem):
    """With no problem, locks succeed, but other computers do not see them."""

    def unshared_lock(file):
        if problem:
            raise OSError(problem, os.strerror(problem))

    monkeypatch.setattr(lock, "_lock", unshared_lock)
    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.02)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(socket, "gethostname", lambda: "another-node")
        other = workspace.Workspace(Path("out.tif"), False)
    with other:
        with pytest.raises(FileExistsError, match="Another run"):
            denoise_file("a.tif", "out.tif", **QUICK)
        claim = Path(".out.tif.partial/lock").read_bytes()
    Path(".out.tif.partial").mkdir()
    Path(".out.tif.partial/lock").write_bytes(claim)
    monkeypatch.setattr(lock, "_STALE_SECONDS", 0.1)
    denoise_file("a.tif", "out.tif", **QUICK)
    np.testing.assert_array_equal(pixels("out.tif"), expected)
    assert tree(".") == ["a.tif", "out.tif"]


def test_a_narrow_console_and_a_closed_pipe_end_no_batch():
    images("in/a.tif", "in/b_\N{GREEK SMALL LETTER ALPHA}SMA.tif", "in/c.tif")
    command = [sys.executable, "-m", "napari_wlpgsr", "denoise", "in", "--sigma", "5", "-o"]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*command, "out"], env=environment, capture_output=True, check=True)
    assert b"b_\\u03b1SMA.tif" in done.stdout
    with subprocess.Popen([*command, "piped"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert tree("piped") == tree("out") == tree("in")
