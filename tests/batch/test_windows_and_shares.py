"""Windows's limit on paths, and the mandatory locks of SMB."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.batch import lock
from napari_wlpgsr.io import drafts
from napari_wlpgsr.io.output import write_scene
from napari_wlpgsr.io.scene import Metadata, Scene
from napari_wlpgsr.io.source import Source
from tests.batch.helpers import QUICK, images, tree

SAMPLES = Path(__file__).parents[1] / "samples"
LONG_NAME = "20260312_hela_h2b-mcherry_lifeact-gfp_sictrl_48h_63x_1.4na_488nm_100ms_dish2_pos007"


@pytest.fixture(scope="module")
def watchers():
    """An audit hook cannot be removed, so there is one, which serves whoever is in this list."""
    active = []

    def hook(event, arguments):
        if event in ("open", "os.mkdir", "os.rename") and not isinstance(arguments[0], int):
            for watch in active:
                watch(event, os.fsdecode(arguments[0]))

    sys.addaudithook(hook)
    return active


@pytest.fixture
def watch(watchers):
    yield watchers.append
    watchers.clear()


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize("way", ["one image", "scenes together", "saved layer"])
def test_a_long_name_adds_nothing_to_the_paths_of_unfinished_work(watch, suffix, way):
    with tifffile.TiffWriter("in.ome.tif") as file:
        for _ in range(1 + (way == "scenes together")):
            file.write(np.ones((2, 16, 16), np.uint8), metadata={"axes": "TYX"})
    Path("results").mkdir()
    target, used = Path("results", LONG_NAME + suffix), []
    watch(lambda _, path: used.append(path.partition("results")[2]))
    if way == "saved layer":
        write_scene(target, Scene(np.ones((2, 16, 16), np.uint8), "TYX", Metadata()))
    else:
        options = {"scenes": "together", "residual": True, "report": "results/report.csv"}
        denoise_file("in.ome.tif", target, **options, **QUICK)
    unfinished = [path for path in used if ".partial" in path]
    assert target.exists()
    assert not any(LONG_NAME in path for path in unfinished)
    assert max(map(len, unfinished)) <= (125 if "zarr" in suffix else 70)


def test_a_warning_calls_an_output_by_its_own_name():
    tifffile.imwrite("in.tif", np.ones((16, 16), np.uint8), extratags=[(274, "H", 1, 3, False)])
    with pytest.warns(UserWarning, match=f"{LONG_NAME}.zarr: .*orientation"):
        denoise_file("in.tif", f"{LONG_NAME}.zarr", **QUICK)


@pytest.fixture
def frames(monkeypatch, set_revision):
    """The input of the stored sample, whose first frame is finished."""
    set_revision(2)
    frames = np.random.RandomState(0).randint(0, 20, (2, 16, 20)).astype(np.uint8)
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    monkeypatch.setattr(Source, "fingerprint", "sample")


def leave_unfinished(folder, name):
    shutil.copytree(SAMPLES / "resume-v2", folder)
    return Path(folder, "out.ome.zarr").rename(Path(folder, name))


@pytest.mark.usefixtures("frames")
@pytest.mark.parametrize("called", ["6e3f980c8c.ome.zarr", f"{LONG_NAME}.ome.zarr"])
def test_unfinished_work_resumes_under_its_short_name_and_under_that_of_0_3(computed, called):
    finished = zarr.open_array(leave_unfinished(f".{called}.partial", called) / "0")[0]
    (target,) = denoise_file("in.tif", f"{LONG_NAME}.ome.zarr", **QUICK)
    assert computed == [(1, 0, 0)]
    np.testing.assert_array_equal(zarr.open(target)["0"][0], finished)
    assert not list(Path().glob(".*"))


@pytest.mark.usefixtures("frames")
def test_work_of_0_3_is_left_alone_while_it_runs_and_then_restarted(computed, set_revision):
    name = f"{LONG_NAME}.ome.zarr"
    folder = leave_unfinished(f".{name}.partial", name).parent
    set_revision(3)
    running = lock.Lock(folder / "lock")
    assert running.acquire()
    before = tree(".")
    with pytest.raises(FileExistsError, match="Another run"):
        denoise_file("in.tif", name, **QUICK)
    assert tree(".") == before
    running.release()
    with pytest.warns(UserWarning, match="from the start"):
        denoise_file("in.tif", name, **QUICK)
    assert len(computed) == 2
    assert not list(Path().glob(".*"))


def test_a_path_that_is_still_too_long_is_called_so(watch, monkeypatch):
    def as_windows(_, path):
        if len(os.path.abspath(path)) >= 260:  # noqa: PTH100
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)

    images("a.tif")
    folder = Path("d" * (200 - len(str(Path.cwd()))))
    monkeypatch.setattr(drafts, "_IS_WINDOWS", True)
    watch(as_windows)
    denoise_file("a.tif", folder / "fits.tif", **QUICK)
    with pytest.raises(FileNotFoundError, match="too long for Windows"):
        denoise_file("a.tif", folder / "out.ome.zarr", **QUICK)


def test_a_run_that_was_killed_on_another_node_of_an_smb_share_is_taken_over(watch, monkeypatch):
    """There, a locked file can be neither opened again nor removed until it is closed."""
    images("a.tif")
    Path(".out.tif.partial").mkdir()
    Path(".out.tif.partial/lock").write_text("another-node\n4242\n17\n")
    locked, close, unlink = set(), os.close, Path.unlink

    def refuse(path):
        if locked and Path(path).name == "lock":
            raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(lock, "_STALE_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_lock", locked.add)
    monkeypatch.setattr(os, "close", lambda file: locked.discard(file) or close(file))
    monkeypatch.setattr(Path, "unlink", lambda path, **how: refuse(path) or unlink(path, **how))
    watch(lambda _, path: refuse(path))
    denoise_file("a.tif", "out.tif", **QUICK)
    expected = denoise(tifffile.imread("a.tif"), **QUICK)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    assert tree(".") == ["a.tif", "out.tif"]
