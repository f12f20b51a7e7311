"""The uncertainty as one more output."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from distributed import Client, LocalCluster

from napari_wlpgsr import NoiseModel, denoise, denoise_file, estimate_uncertainty
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline import plan
from tests.batch.helpers import QUICK, images, stop_after, tree


def pixels(path):
    with Source(path) as source:
        return source.scenes[0].data[:]


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".zarr", ".mrc", ".png"])
def test_it_follows_the_residual_and_is_what_the_function_gives(small, suffix):
    image = small[:40, :48]
    tifffile.imwrite("a.tif", image)
    options = {"dtype": "same", **QUICK}
    paths = denoise_file("a.tif", f"b{suffix}", residual=True, uncertainty=True, **options)
    floats = suffix.replace(".png", ".tif")
    assert list(map(str, paths)) == [f"b{suffix}", f"b_residual{floats}", f"b_uncertainty{floats}"]
    assert [stored_record(p)["content"] for p in paths] == ["result", "residual", "uncertainty"]
    np.testing.assert_array_equal(pixels(paths[0]).squeeze(), denoise(image, **options))
    np.testing.assert_array_equal(
        pixels(paths[2]).squeeze(), estimate_uncertainty(image, **options)
    )


def test_a_finished_one_is_skipped_and_is_no_input(computed):
    images("in/t0.tif", "in/t1.tif")
    arguments = ["denoise", "in", "-o", "in/all.tif", "--stack", "T", "--uncertainty", "--sigma=5"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    computed.clear()
    assert "already done" in CliRunner().invoke(main, arguments).output
    assert computed == []
    assert tifffile.imread("in/all_uncertainty.tif").shape == (2, 16, 20)


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
@pytest.mark.parametrize("residual", [False, True])
def test_a_late_one_uses_the_results_own_models_and_leaves_it_alone(monkeypatch, residual):
    images("a.tif")
    with monkeypatch.context() as patch:
        patch.setattr(plan, "estimate_models", lambda *_: ([NoiseModel.gaussian(3)], []))
        (result,) = denoise_file("a.tif", "out.tif", preset="fast")
    before = result.stat()
    paths = denoise_file("a.tif", "out.tif", preset="fast", residual=residual, uncertainty=True)
    image = tifffile.imread("a.tif")
    expected = estimate_uncertainty(image, preset="fast", noise=3)
    np.testing.assert_array_equal(pixels(paths[-1]), expected)
    assert (result.stat().st_ino, result.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    if residual:
        np.testing.assert_array_equal(pixels(paths[1]), image - pixels(result))


def test_it_is_never_of_another_revision_than_its_result(set_revision):
    images("a.tif")
    set_revision(2)
    denoise_file("a.tif", "old.tif", **QUICK)
    denoise_file("a.tif", "lost.tif", uncertainty=True, **QUICK)
    Path("lost.tif").unlink()
    set_revision(3)
    with pytest.raises(ValueError, match=r"another revision.*--overwrite"):
        denoise_file("a.tif", "old.tif", uncertainty=True, **QUICK)
    assert not Path("old_uncertainty.tif").exists()
    paths = denoise_file("a.tif", "lost.tif", uncertainty=True, **QUICK)
    assert [stored_record(path)["revision"] for path in paths] == [3, 3]


@pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")
def test_it_resumes_and_records_that_the_noise_was_estimated(movie, computed):
    options = {"preset": "fast", "uncertainty": True, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        denoise_file("movie.tif", "out.ome.zarr", progress=stop_after(0.5), **options)
    kept = len(tree(".out_uncertainty.ome.zarr.partial/out_uncertainty.ome.zarr/0/c"))
    computed.clear()
    result, errors = denoise_file("movie.tif", "out.ome.zarr", **options)
    assert 0 < len(computed) == len(movie) - kept < len(movie)
    expected = estimate_uncertainty(movie, axes="TYX", preset="fast")
    np.testing.assert_array_equal(zarr.open(errors)["0"], expected)
    assert stored_record(result)["asked"] == {"across": None, "noise": "estimated"}


def test_a_cluster_gives_the_same_one_and_a_report(movie, computed):
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster):
        _, errors = denoise_file("movie.tif", "out.tif", uncertainty=True, report="r.csv", **QUICK)
    assert computed == []
    expected = estimate_uncertainty(movie, axes="TYX", **QUICK)
    np.testing.assert_array_equal(tifffile.imread(errors), expected)
    assert ",done," in Path("r.csv").read_text(encoding="utf-8")


def test_files_that_a_new_result_outdates_are_named(small):
    tifffile.imwrite("a.tif", small[:40, :48])
    denoise_file("a.tif", "b.tif", residual=True, uncertainty=True, **QUICK)
    with pytest.warns(UserWarning, match="belongs to an earlier result") as raised:
        denoise_file("a.tif", "b.tif", strength=0.5, overwrite=True, **QUICK)
    names = [str(warning.message).split()[0] for warning in raised]
    assert names == ["b_residual.tif", "b_uncertainty.tif"]
