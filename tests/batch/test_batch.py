import contextlib
import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import mrcfile
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from distributed import Client, LocalCluster

from napari_wlpgsr import BatchError, denoise, denoise_file
from napari_wlpgsr.batch.workspace import Workspace
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io import writer as base
from napari_wlpgsr.io.source import Source
from tests.batch.helpers import CHUNKS, QUICK, SAMPLES, images, stop_after, tree
from tests.io.reading_back import read_back


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("in [1]", ["B.TIF", "a.tif"]),
        ("in [1]/*", ["B.TIF", "a.tif", "day 2/a.tif"]),
        ("in [1]/**/a.*", ["a.tif", "day 2/a.tif"]),
        (["in [1]/a.tif", "in [1]/../in [1]/a.tif"], ["a.tif"]),
    ],
)
def test_folders_and_patterns(source, expected):
    images("in [1]/a.tif", "in [1]/B.TIF", "in [1]/day 2/a.tif", "in [1]/._a.tif", "in [1]/a.txt")
    with warnings.catch_warnings(action="ignore"):
        denoise_file(source, "out", **QUICK)
    assert tree("out") == expected


def test_inputs_that_would_share_an_output_get_their_own():
    images("day1/a.tif", "day2/a.tif")
    mrcfile.write("day2/a.mrc", np.ones((8, 8), np.float32))
    denoise_file(["day1", "day2"], "out", format="ome-tiff", **QUICK)
    assert tree("out") == ["day1/a.ome.tif", "day2/a_mrc.ome.tif", "day2/a_tif.ome.tif"]


def test_a_residual_never_replaces_another_result():
    images("in/a.tif", "in/a_residual.tif")
    with pytest.raises(BatchError, match="another input, or another input's output"):
        denoise_file("in", "out", residual=True, overwrite=True, **QUICK)


@pytest.mark.parametrize(("source", "target"), [("in", "in"), ("in/**", "in/results")])
def test_results_among_the_inputs_are_not_denoised_again(source, target):
    images("in/a.tif")
    first = denoise_file(source, target, format="ome-tiff", **QUICK)
    assert denoise_file(source, target, format="ome-tiff", **QUICK) == first
    assert len(tree("in")) == 2


def test_an_input_inside_the_output_folder_is_not_overlooked():
    images("out/raw/a.tif", "more/b.tif")
    assert denoise_file(["out/raw", "more"], "out", **QUICK) == [
        Path("out/a.tif"),
        Path("out/b.tif"),
    ]


def test_a_trailing_slash_means_a_folder_and_a_tilde_the_home(monkeypatch, tmp_path):
    images("a.tif")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert denoise_file("a.tif", "~/run.v2/", **QUICK) == [tmp_path / "home/run.v2/a.tif"]


def test_scenes_without_the_axis_are_denoised_plane_by_plane():
    with tifffile.TiffWriter("in.ome.tif") as tiff:
        tiff.write(np.ones((2, 9, 9), np.uint8), metadata={"axes": "TYX"})
        tiff.write(np.ones((9, 9), np.uint8))
    with pytest.warns(UserWarning, match="scene 1 has no T"):
        paths = denoise_file("in.ome.tif", "out", across="T", **QUICK)
    assert [read_back(path).record["across"] for path in paths] == ["T", None]


def test_imagejs_own_info_is_kept_in_the_record():
    tifffile.imwrite(
        "a.tif", np.ones((9, 9), np.uint8), imagej=True, metadata={"Info": "Lens: 60x"}
    )
    (path,) = denoise_file("a.tif", "out.tif", **QUICK)
    assert read_back(path).record["source"]["info"] == "Lens: 60x"


def test_bad_inputs_are_raised_after_the_rest_are_done():
    images("in/b.tif")
    Path("in/a.tif").write_text("text")
    with pytest.raises(BatchError, match="2 of 3 inputs failed") as caught:
        denoise_file(["in", "*.nd2"], "out", **QUICK)
    assert caught.value.written == [Path("out/b.tif")]
    assert list(caught.value.failures) == [Path("in/a.tif"), Path("*.nd2")]


def test_an_error_in_the_progress_callback_stops_the_whole_batch():
    def refuse(done, total):
        raise ValueError("enough")

    images("in/a.tif", "in/b.tif")
    with pytest.raises(ValueError, match=r"^enough$"):
        denoise_file("in", "out", progress=refuse, **QUICK)
    assert tree("out") == []


def test_progress_covers_the_whole_batch(movie):
    images("a.tif")
    calls = []
    denoise_file("*.tif", "out", progress=lambda *counts: calls.append(counts), **QUICK)
    done, totals = map(list, zip(*calls, strict=True))
    assert done == sorted(done)
    assert set(totals) == {done[-1]} == {movie.size + 16 * 20}


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.zarr", "out.mrc", "out.png"])
def test_only_the_same_request_is_skipped(computed, target):
    images("a.tif")
    for _ in range(2):
        assert denoise_file("a.tif", target, residual=True, **QUICK)[0] == Path(target)
    assert len(computed) == 1
    for change in ({"strength": 0.5}, {"noise": 6}, {"preset": "best"}, {"dtype": "uint16"}):
        with pytest.raises(FileExistsError, match="--overwrite"):
            denoise_file("a.tif", target, **QUICK | change)
    os.utime("a.tif", (0, 0))
    with pytest.raises(FileExistsError, match="--overwrite"):
        denoise_file("a.tif", target, **QUICK)
    for count in (2, 3):
        denoise_file("a.tif", target, overwrite=True, **QUICK)
        assert len(computed) == count


def test_an_interrupted_overwrite_goes_on_where_it_stopped(computed):
    images("in/a.tif", "in/b.tif", "in/c.tif")
    denoise_file("in", "out", noise=1)
    with pytest.raises(KeyboardInterrupt):
        denoise_file("in", "out", overwrite=True, workers=1, progress=stop_after(0.7), **QUICK)
    time.sleep(0.2)
    computed.clear()
    denoise_file("in", "out", overwrite=True, **QUICK)
    assert len(computed) == 1
    assert tree("out") == ["a.tif", "b.tif", "c.tif"]


def test_a_zarr_resumes_at_missing_and_damaged_chunks(movie, computed):
    options = {"preset": "fast", "residual": True}
    with pytest.raises(KeyboardInterrupt):
        denoise_file("movie.tif", "out.ome.zarr", progress=stop_after(0.5), **options)
    assert not Path("out.ome.zarr").exists()
    chunks = sorted(CHUNKS.glob("*/0/0"))
    chunks[0].write_bytes(chunks[0].read_bytes()[:-9])
    with pytest.raises(FileExistsError, match=r"unfinished out\.ome\.zarr was begun with other"):
        denoise_file("movie.tif", "out.ome.zarr", preset="best")
    time.sleep(0.2)
    computed.clear()
    result, residual = denoise_file("movie.tif", "out.ome.zarr", **options)
    assert 0 < len(computed) == len(movie) - len(chunks) + 1 < len(movie)
    expected = denoise(movie, axes="TYX", preset="fast")
    np.testing.assert_array_equal(zarr.open(result)["0"], expected)
    np.testing.assert_array_equal(zarr.open(residual)["0"], movie - expected)
    assert sorted(Path().iterdir()) == [Path("movie.tif"), result, residual]


def test_overwrite_discards_an_unfinished_zarr_of_other_settings(movie):
    with pytest.raises(KeyboardInterrupt):
        denoise_file("movie.tif", "out.ome.zarr", progress=stop_after(0.2), **QUICK)
    denoise_file("movie.tif", "out.ome.zarr", noise=0, overwrite=True)
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"], movie)


def test_the_command_resumes_after_kill_9(movie):
    arguments = ["denoise", "movie.tif", "-o", "out.ome.zarr", "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "napari_wlpgsr", *arguments]) as process:
        while len(list(CHUNKS.glob("*/0/0"))) < 3:
            assert process.poll() is None
            time.sleep(0.01)
        # In a virtual environment on Windows, the process is a launcher and Python is its child.
        children = psutil.Process(process.pid).children()
        for each in [*children, process]:
            each.kill()
        psutil.wait_procs(children)
    kept = {path.relative_to(CHUNKS): path.stat().st_mtime_ns for path in CHUNKS.glob("*/0/0")}
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert {path: ("out.ome.zarr/0/c" / path).stat().st_mtime_ns for path in kept} == kept
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"], denoise(movie, axes="TYX"))
    assert CliRunner().invoke(main, arguments).stdout.endswith("(already done)\n")


def test_a_full_disk_is_reported_and_the_zarr_resumes(movie, monkeypatch, computed):
    real = zarr.Array.__setitem__

    def fill_up(*arguments):
        if len(list(CHUNKS.glob("*/0/0"))) >= 10:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", fill_up)
        with pytest.raises(OSError, match="No space"):
            denoise_file("movie.tif", "out.ome.zarr", **QUICK)
    time.sleep(0.2)
    computed.clear()
    denoise_file("movie.tif", "out.ome.zarr", **QUICK)
    assert len(computed) == len(movie) - 10


def test_a_tiff_too_large_for_the_disk_is_refused_first(movie, monkeypatch, computed):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(base.shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="needs 1 MB, and its disk has 0 MB free"):
        denoise_file("movie.tif", "out.tif", **QUICK)
    assert (computed, tree(".")) == ([], ["movie.tif"])


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_resume_state_resumes_within_its_revision(
    monkeypatch, computed, set_revision, version
):
    """The sample's first frame is finished. Its input is made again, with the same fingerprint."""
    set_revision(version)
    frames = np.random.RandomState(0).randint(0, 20, (2, 16, 20)).astype(np.uint8)
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    monkeypatch.setattr(Source, "fingerprint", "sample")
    shutil.copytree(SAMPLES / f"resume-v{version}", ".out.ome.zarr.partial")
    finished = zarr.open_array(CHUNKS.parent, mode="r")[0]
    denoise_file("in.tif", "out.ome.zarr", **QUICK)
    assert computed == [(1, 0, 0)]
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"][0], finished)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_overwrite_marker_is_honoured(monkeypatch, computed, version):
    images("in/a.tif", "in/b.tif")
    monkeypatch.setattr(Source, "fingerprint", "sample")
    denoise_file("in", "out", **QUICK)
    Path(f"out/.wlpgsr-v{version}-9502f80e8c99050b").touch()
    computed.clear()
    denoise_file("in", "out", overwrite=True, **QUICK)
    assert computed == []
    assert tree("out") == ["a.tif", "b.tif"]


@pytest.mark.parametrize(("state", "message"), [('{"version": 3}', "newer"), ("{", "damaged")])
def test_resume_state_that_is_not_understood_is_left_alone(movie, state, message):
    Path(".out.zarr.partial").mkdir()
    Path(".out.zarr.partial/resume.json").write_text(state)
    with pytest.raises(FileExistsError, match=message):
        denoise_file("movie.tif", "out.zarr", **QUICK)
    assert Path(".out.zarr.partial/resume.json").read_text() == state


def test_two_runs_never_write_one_output(movie):
    with Workspace(Path("out.tif"), False), pytest.raises(FileExistsError, match="Another run"):
        denoise_file("movie.tif", "out.tif", **QUICK)


def test_a_zarr_input_is_never_written_into(movie):
    (store,) = denoise_file("movie.tif", "in.zarr", noise=0)
    before = tree(store)
    for target in (store, store / "0" / "out.tif", "."):
        with pytest.raises(FileExistsError, match="is the input"):
            denoise_file(store, target, overwrite=True, **QUICK)
    assert tree(store) == before


def test_a_cluster_gives_the_same_result_when_a_worker_is_killed(movie, computed):
    expected = denoise(movie, axes="TYX", across=None, preset="fast")
    computed.clear()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster:
        with Client(cluster) as client:
            victims = list(client.run(os.getpid).values())[:1]

            def kill_one(done, total):
                if done > 0.2 * total and victims:
                    os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

            denoise_file("movie.tif", "out.ome.zarr", preset="fast", progress=kill_one)
        arguments = ["movie.tif", "-o", "out.tif", "--preset", "fast", "--scheduler"]
        done = CliRunner().invoke(main, ["denoise", *arguments, cluster.scheduler_address])
    assert (done.exit_code, victims, computed) == (0, [], [])
    np.testing.assert_array_equal(zarr.open("out.ome.zarr")["0"], expected)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


def link_to_itself(path):
    with contextlib.suppress(OSError):
        path.symlink_to(path.name)
    if sys.platform == "win32" and not path.is_symlink():
        pytest.skip("Symbolic links need a privilege on Windows, and Wine makes none.")


@pytest.mark.parametrize("loops", [[], [Path("in/b.tif")]], ids=["no loop", "loop"])
def test_a_loop_of_links_and_a_growing_file_stop_no_other_file(loops):
    images("in/a.tif", "in/c.tif", "in/d.tif")
    for path in loops:
        link_to_itself(path)

    def grow(done, total):
        if done < total / 3:
            tifffile.imwrite("in/c.tif", np.ones((2, 16, 20), np.uint8))

    with pytest.raises(BatchError, match=r"c\.tif has changed") as caught:
        denoise_file("in", "out", workers=1, progress=grow, **QUICK)
    assert list(caught.value.failures) == [*loops, Path("in/c.tif")]
    assert tree("out") == ["a.tif", "d.tif"]
