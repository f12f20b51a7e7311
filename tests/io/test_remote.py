"""OME-Zarr from a server, and from a zip."""

import base64
import pickle
import shutil
import traceback
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner

from napari_wlpgsr import denoise, denoise_file
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io.formats.ome_zarr import remote
from napari_wlpgsr.io.location import located
from napari_wlpgsr.io.source import Source
from tests.batch.experiments import exposure, write_image, write_plate
from tests.batch.helpers import QUICK
from tests.io.building import opened, whole
from tests.io.serving import serving

COPY = {"noise": 0, "strength": 0}
STORAGE = {
    "version 2": (2, {"chunks": (1, 1, 20, 48)}),
    "version 3": (3, {"chunks": (1, 1, 20, 48)}),
    "shards": (3, {"chunks": (1, 1, 20, 48), "shards": (4, 1, 40, 48)}),
}
CHUNK = "in.ome.zarr/0/c/1/0/1/0"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(remote, "_PAUSES_SECONDS", (0, 0, 0))
    with serving(tmp_path) as running:
        yield running


def write(storage="version 3", name="in.ome.zarr"):
    version, options = STORAGE[storage]
    pixels = exposure(0, (4, 2, 40, 48))
    pixels[3, 1, :20] = 0  # zarr stores no such chunk.
    write_image(zarr.open_group(name, mode="w", zarr_format=version), pixels, **options)
    return pixels


@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize("storage", STORAGE)
def test_a_url_gives_what_the_folder_gives(server, storage, has_ranges):
    pixels, server.has_ranges = write(storage), has_ranges
    (path,) = denoise_file(f"{server.url}/in.ome.zarr/", "out", **QUICK)
    ((scene, stored),) = opened(path)
    assert (path, scene.metadata.steps["X"].size) == (Path("out/in.ome.zarr"), 0.5)
    np.testing.assert_array_equal(stored, denoise(pixels, axes="TCYX", **QUICK))
    with Source(located(f"{server.url}/in.ome.zarr")) as source:
        on_a_worker = pickle.loads(pickle.dumps(source.scenes[0].data))
    np.testing.assert_array_equal(whole(on_a_worker), pixels)


def test_only_the_chunks_that_are_needed_are_fetched_and_each_once(server):
    write()
    denoise_file(f"{server.url}/in.ome.zarr", "out.tif", select="T=0,2 C=1 Y=0:20", preset="fast")
    chunks = sorted(key.partition("/c/")[2] for key in server.asked if "/c/" in key)
    assert chunks == ["0/1/0/0", "2/1/0/0"]
    server.asked.clear()
    denoise_file(f"{server.url}/in.ome.zarr", "out.tif", select="T=0,2 C=1 Y=0:20", preset="fast")
    assert not any("/c/" in key for key in server.asked)


@pytest.mark.parametrize("version", [2, 3])
def test_a_plate_and_one_of_its_wells_are_read_from_a_server(server, version):
    fields = write_plate("my plate.zarr", version)
    denoise_file(f"{server.url}/my plate.zarr", "out", scenes="together", **COPY)
    np.testing.assert_array_equal(zarr.open("out/my plate.zarr/D/11/0/0"), fields["D/11/0"])
    paths = denoise_file(f"{server.url}/my%20plate.zarr/D/11", "out", **COPY)
    assert paths == [Path("out/my plate_D_11.zarr")]


@pytest.mark.parametrize("fault", [500, 503, 429, "hang up", "cut off"])
def test_a_passing_fault_is_retried_and_a_lasting_one_named(server, fault):
    pixels, url = write(), f"{server.url}/in.ome.zarr"
    server.fault = lambda key: fault if key == CHUNK and server.asked.count(key) < 3 else None
    np.testing.assert_array_equal(tifffile.imread(denoise_file(url, "a.tif", **COPY)[0]), pixels)
    server.fault = lambda key: fault if key == CHUNK else None
    with pytest.raises(ConnectionError, match=r"0/c/1/0/1/0 did not arrive in 4 tries") as caught:
        denoise_file(url, "b.tif", **COPY)
    assert isinstance(fault, str) or str(fault) in str(caught.value)
    assert not Path("b.tif").exists()


def test_a_refused_chunk_or_a_vanished_store_is_not_taken_for_empty(server):
    write()
    server.fault = lambda key: 403 if key == CHUNK else None
    with pytest.raises(PermissionError, match="403"):
        denoise_file(f"{server.url}/in.ome.zarr", "out.tif", **COPY)
    server.asked.clear()
    server.fault = lambda key: 404 if CHUNK in server.asked else None
    with pytest.raises(ConnectionError, match="disappeared"):
        denoise_file(f"{server.url}/in.ome.zarr", "out.tif", **COPY)


def test_a_failing_well_is_not_taken_for_a_missing_one(server):
    write_plate("in.zarr", 3)
    server.fault = lambda key: 502 if "D/11" in key else None
    with pytest.raises(ConnectionError, match=r"D/11/zarr\.json"):
        denoise_file(f"{server.url}/in.zarr", "out", **COPY)


def test_a_server_that_refuses_what_it_lacks_is_read(server):
    fields, server.absent = write_plate("in.zarr"), 403
    np.testing.assert_array_equal(opened(located(f"{server.url}/in.zarr"))[2][1], fields["D/11/0"])
    server.fault = lambda key: 403 if "D/11" in key else None
    with pytest.raises(ValueError, match=r"lists D/11, which the server refuses .403"):
        opened(located(f"{server.url}/in.zarr"))


def test_credentials_reach_the_server_and_nothing_else(server):
    write()
    url = server.url.replace("//", "//alice:pa%2Fss-w0rd@") + "/{}?sig=t0k%2Ben-value"
    words = ["--sigma", "5", "--preset", "fast"]
    server.fault = lambda key: 500 if key.startswith("broken") else None
    inputs = [url.format(name) for name in ("in.ome.zarr", "gone.zarr", "broken.zarr")]
    runs = [
        ["denoise", *inputs, "-o", "out", "--report", "out/r.html", "--format", "tiff", *words],
        ["denoise", inputs[0], "-o", inputs[1]],
        ["denoise", inputs[0], "-o", "x", "--report", inputs[1]],
        ["denoise", *inputs, "-o", "x.tif", "--stack", "T"],
        ["noise", *inputs],
        ["assess", *inputs, *words],
        ["methods", inputs[0]],
        ["denoise", "http://alice:pa/ss-w0rd@127.0.0.1/in.zarr", "-o", "x"],
        ["denoise", f"zip::{inputs[0]}", "-o", "x"],
        ["denoise", f"zip://a.zarr::{inputs[0]}", "-o", "x"],
    ]
    said = [CliRunner().invoke(main, run).output for run in runs]
    assert f"{server.url}/in.ome.zarr -> " in said[0]
    assert all("Error" in text and "Traceback" not in text for text in said)
    with pytest.raises(ConnectionError) as caught:
        denoise_file(inputs[2], "x.tif")
    said += traceback.format_exception(caught.value)
    said += [path.read_bytes().decode("latin-1") for path in Path("out").iterdir()]
    assert [word for word in ("alice", "w0rd", "en-value") if word in "".join(said)] == []
    basic = "Basic " + base64.b64encode(b"alice:pa/ss-w0rd").decode()
    assert server.credentials == {(basic, "sig=t0k%2Ben-value")}


def test_a_closed_port_is_named(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(ConnectionError, match=f"{server.url}/in.zarr cannot be read"):
        denoise_file(f"{server.url}/in.zarr", "out.tif")


@pytest.mark.parametrize("inner", [".", "in.ome.zarr"])
@pytest.mark.parametrize("storage", STORAGE)
def test_a_zip_gives_what_the_folder_gives(tmp_path, monkeypatch, storage, inner):
    monkeypatch.chdir(tmp_path)
    pixels = write(storage)
    shutil.make_archive("zips/in.ome.zarr", "zip", "in.ome.zarr" if inner == "." else ".", inner)
    (path,) = denoise_file("zips", "out", **COPY)
    assert path == Path("out/in.ome.zarr")
    np.testing.assert_array_equal(opened(path)[0][1], pixels)


def test_a_zipped_plate_stays_a_plate_and_another_zip_gets_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fields = write_plate("plate")
    denoise_file(shutil.make_archive("plate", "zip", "plate"), "out", scenes="together", **COPY)
    np.testing.assert_array_equal(zarr.open("out/plate.ome.zarr/B/03/1/0"), fields["B/03/1"])
    Path("other").mkdir()
    tifffile.imwrite("other/a.tif", fields["B/03/1"])
    with pytest.raises(ValueError, match="Unpack it first"):
        denoise_file(shutil.make_archive("other", "zip", "other"), "out")
