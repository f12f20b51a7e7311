"""Every real file goes through the command, and is checked against its row of the index."""

import csv
import itertools

import liffile
import mrcfile
import nd2
import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner

from benchmarks.data import DATA
from napari_wlpgsr import __version__, denoise_file
from napari_wlpgsr.cli.main import main
from tests.io.reading_back import MICRONS, read_back
from tests.io.zeiss import czi

INDEX = DATA / "files" / "index.csv"
ROWS = list(csv.DictReader(INDEX.read_text("utf-8").splitlines())) if INDEX.exists() else []
FILES = {name: list(rows) for name, rows in itertools.groupby(ROWS, lambda row: row["file"])}
# The documented table: what an axis becomes where a format lacks it.
STORED_AS = {"LYX": "CYX", "TLZYX": "TCZYX", "TCZX": "TCYX", "CZX": "CYX", "YCZX": "CZYX"}


def original(path, number, row):
    shape = tuple(map(int, row["shape"].split("x")))
    if path.suffix == ".czi":
        with czi.open_czi(str(path)) as file:
            scene = number if row["image"] else None
            places = (dict(zip(row["axes"], at, strict=False)) for at in np.ndindex(shape[:-2]))
            return np.reshape([file.read(plane=at, scene=scene) for at in places], shape)
    return {
        ".tif": tifffile.imread,
        ".nd2": nd2.imread,
        ".lif": lambda path: liffile.imread(path, number),
        ".zarr": lambda path: zarr.open_array(path / row["image"], mode="r")[...],
    }.get(path.suffix, mrcfile.read)(path)


@pytest.mark.parametrize("name", FILES)
def test_a_file_keeps_its_axes_pixels_and_calibration(data, tmp_path, name):
    source = data / "files" / name
    arguments = ["denoise", str(source), "-o", str(tmp_path), "--preset", "fast", "--residual"]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    results = sorted(path for path in tmp_path.iterdir() if "_residual" not in path.name)
    residuals = sorted(tmp_path.glob("*_residual*"))
    for number, (row, *paths) in enumerate(zip(FILES[name], results, residuals, strict=True)):
        result, residual = map(read_back, paths)
        assert result.record["axes"] == row["axes"].replace("TYXS", result.record["axes"])
        assert (result.record["software"], result.record["preset"]) == (__version__, "fast")
        if "TYXS" not in row["axes"]:  # That file does not say that its pages are time.
            assert result.axes == STORED_AS.get(row["axes"], row["axes"])
        pixels, raw = result.original(), original(source, number, row)
        assert ("x".join(map(str, pixels.shape)), raw.dtype.name) == (row["shape"], row["dtype"])
        np.testing.assert_allclose(pixels + residual.original(), raw, atol=1e-2)
        assert raw.min() <= pixels.min() <= pixels.max() <= raw.max()
        assert abs(pixels.mean(dtype=float) - raw.mean(dtype=float)) < 0.01 * raw.std(dtype=float)
        assert np.diff(pixels).std() < np.diff(raw * 1.0).std()
        for axis in "XYZ":
            stored = "Y" if axis == "Z" and "Y" not in row["axes"] else axis
            if size := row[f"pixel_{axis.lower()}"]:
                expected = float(size) * MICRONS[row["unit"]]
                assert result.steps[stored] == pytest.approx(expected, rel=1e-3)
            elif axis == "X":
                assert "X" not in result.steps


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.ome.zarr"])
@pytest.mark.parametrize(
    ("name", "names", "seconds"),
    [
        ("zeiss_tczyx.czi", ["LED555", "LED470"], 60.075),
        ("nikon_tyx.nd2", ["GFP 488 nm"], 0.50016),
        ("nikon_cyx.nd2", ["Mono", "DAPI", "FITC BP", "TRITC BP"], None),
        ("leica_xz.lif", ["Green", "Red"], 0.53),
        ("idr6001240_v05.ome.zarr", ["LaminB1", "Dapi"], None),
    ],
)
def test_channel_names_and_the_time_step_survive(data, tmp_path, target, name, names, seconds):
    paths = denoise_file(data / "files" / name, tmp_path / target, noise=0, strength=0)
    stored = read_back(paths[0])
    assert stored.names == names
    assert stored.steps.get("T") == (seconds and pytest.approx(seconds, rel=1e-3))


def test_a_map_stays_where_it_was_in_its_cell(data, tmp_path):
    (path,) = denoise_file(data / "files/emd_3197.mrc", tmp_path, noise=0.5, across="Z")
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        assert (file.header.nxstart, file.header.ispg) == (-2, 1)


@pytest.mark.parametrize(
    "name", ["zeiss_tczyx.czi", "nikon_tyx.nd2", "leica_xz.lif", "emd_3197.mrc"]
)
@pytest.mark.parametrize("share", [0.001, 0.6])
def test_a_cut_off_file_is_refused(data, tmp_path, name, share):
    content = (data / "files" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="cannot be read"):
        denoise_file(tmp_path / name, tmp_path / "out.tif", noise=0)
    assert [path.name for path in tmp_path.iterdir()] == [name]
