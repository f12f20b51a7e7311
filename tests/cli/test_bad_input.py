"""Bad input gets one line, at once, and loses nothing."""

import json
import os
import socket
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from click.testing import CliRunner

from napari_wlpgsr.cli.main import main
from napari_wlpgsr.pipeline import cluster

HUGE = 2_000_000


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", small[:32, :32])


def refused(arguments, status=1):
    before = sorted(Path().rglob("*"))
    done = CliRunner().invoke(main, arguments.split(), catch_exceptions=False)
    assert done.exit_code == status
    assert done.stderr.count("\n") == 1, done.stderr
    assert sorted(Path().rglob("*")) == before
    return done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sigma nan", "sigma of 0 or more"),
        ("--sigma x", "not a valid float"),
        ("--strength -1", "0 or more"),
        ("--strength inf", "finite"),
        ("--workers 0", "1 or more"),
        ("--preset slow", "is not one of"),
        ("--dtype complex64", "integer or float type"),
        ("--across Y", "'Z' or 'T'"),
        ("--format jpeg", "format must be one of"),
        ("--format mrc", "needs a .mrc name"),
        ("--axes YY", "does not fit any image"),
        ("--stack C", "stack must be"),
        ("--defects mend", "is not one of"),
        ("--camera-origin 1 2", "give camera (--camera) too"),
        ("-o out.jpg", "Cannot write .jpg"),
        ("--sigma 1 --noise a.json", "not both"),
        ("--colour", "No such option"),
    ],
)
def test_options(options, message):
    assert message in refused(f"denoise a.tif -o out.tif {options}", status=2)


@pytest.mark.parametrize("command", ["noise a.tif --plot", "demo -o"])
def test_a_picture_of_no_known_kind(command):
    assert "Cannot save a plot as .xyz" in refused(f"{command} picture.xyz", status=2)


@pytest.mark.parametrize("flag", ["--noise", "--camera"])
def test_a_missing_file_is_a_failure_not_a_wrong_option(flag):
    assert "gone.json" in refused(f"denoise a.tif -o out.tif {flag} gone.json")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((0, 5)), "none empty"),
        (np.zeros(5), "two or more axes"),
        (np.zeros((5, 5), complex), "real and imaginary"),
        (np.zeros((5, 5), bool), "A binary mask has no noise"),
    ],
)
def test_data_that_is_no_image(array, message):
    zarr.create_array("in.zarr", shape=array.shape, dtype=array.dtype, chunks=(5,) * array.ndim)
    assert message in refused("denoise in.zarr -o out.tif")
    assert message in refused("noise in.zarr")


@pytest.mark.parametrize("suffix", ["tif", "png", "nd2", "czi", "lif", "mrc", "zarr"])
@pytest.mark.parametrize("content", [b"", b"words " * 300])
def test_a_mislabelled_file(suffix, content):
    Path(f"in.{suffix}").write_bytes(content)
    assert f"in.{suffix}" in refused(f"denoise in.{suffix} -o out.tif")


def test_an_image_under_the_wrong_suffix_is_read_for_what_it_is():
    Path("a.tif").rename("a.nd2")
    assert CliRunner().invoke(main, ["denoise", "a.nd2", "-o", "out"]).exit_code == 0
    assert tifffile.imread("out/a.ome.tif").shape == (32, 32)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": "napari-wlpgsr noise", "version": 99}', "Upgrade"),
        ('{"format": "napari-wlpgsr noise", "version": 1, "channels": [{}]}', "damaged"),
        ('{"format": "napari-wlpgsr noise", "ver', "not JSON"),
        ("[" * 100_000, "not JSON"),
    ],
    ids=["newer", "damaged", "cut off", "nested"],
)
def test_a_bad_noise_model(content, message):
    Path("model.json").write_text(content)
    assert message in refused("denoise a.tif -o out.tif --noise model.json")


def test_an_unwritable_output():
    Path("plain").touch()
    assert "Cannot write" in refused("denoise a.tif -o plain/out.tif")


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as reserved:  # Ours, and not listening.
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "No dask scheduler answers" in refused(
            f"denoise a.tif -o b.tif --scheduler {address}"
        )


def absurd_files():
    for name, options in {"plain.tif": {}, "packed.tif": {"compression": "zlib"}}.items():
        tifffile.imwrite(name, np.zeros((8, 8), np.uint16), metadata=None, **options)
        with tifffile.TiffFile(name, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages[0].tags[tag].overwrite(HUGE, dtype="I")
        yield name
    for name, ome in {"ome.tif": True, "imagej.tif": False}.items():
        metadata = {"axes": "TYX"}
        tifffile.imwrite(
            name, np.zeros((2, 8, 8), np.uint8), ome=ome, imagej=not ome, metadata=metadata
        )
        text = tifffile.tiffcomment(name).replace('SizeT="2"', 'SizeT="2000000000"')
        tifffile.tiffcomment(name, text.replace("s=2\n", "s=2000000000\n"))
        yield name
    png = bytearray(imagecodecs.png_encode(np.zeros((8, 8), np.uint8)))
    png[16:24] = struct.pack(">II", HUGE, HUGE)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    Path("in.png").write_bytes(png)
    with mrcfile.new("in.mrc", np.zeros((2, 8, 8), np.float32)) as file:
        file.header.nx = file.header.ny = HUGE
    with mrcfile.new("header.mrc", np.zeros((2, 8, 8), np.float32)) as file:
        file.header.nsymbt = 2**31 - 1
    zarr.create_array("shape.zarr", shape=(HUGE,) * 3, chunks=(1, 9, 9), dtype="u2")
    zarr.create_array("chunk.zarr", shape=(9, 9), chunks=(HUGE, HUGE), dtype="u2")
    Path("in.lif").write_bytes(struct.pack("<IIBI", 0x70, 2**31 + 5, 0x2A, 2**30) + bytes(300))
    yield from ("in.lif", "in.png", "in.mrc", "header.mrc", "shape.zarr", "chunk.zarr")


@pytest.mark.skipif(sys.platform != "linux", reason="The cap is Linux's.")
def test_absurd_sizes_are_refused_under_a_memory_cap():
    names = list(absurd_files())
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (1_200_000_000,) * 2)"
    code = f"{cap}; from napari_wlpgsr.cli.main import main; main()"
    command = [sys.executable, "-c", code, "denoise", *names, "-o", "out", "--format", "ome-zarr"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=120, check=False
    )
    lines = done.stderr.splitlines()
    assert [line.split()[1] for line in lines] == names, done.stderr
    assert all("cannot be read" in line for line in lines), done.stderr


def test_names_stay_plain_text(small):
    name = "<b>&amp;\"'\x1b[31m\x00\n]]>é"
    group = zarr.open_group("in.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=small[:32, :32])
    axes = [{"name": each, "type": "space"} for each in "yx"]
    group.attrs["multiscales"] = [{"name": name, "axes": axes, "datasets": [{"path": "0"}]}]
    group.attrs["omero"] = {"channels": [{"label": name}]}
    shown = CliRunner().invoke(main, ["noise", "in.zarr"]).stdout
    assert "(<b>&amp;\"'?[31m??]]>é)" in shown
    CliRunner().invoke(main, ["denoise", "in.zarr", "-o", "out.ome.tif", "--sigma", "5"])
    (image,) = ome_types.from_xml(tifffile.tiffcomment("out.ome.tif"), validate=True).images
    assert image.pixels.channels[0].name == "<b>&amp;\"'?[31m?\n]]>é"
    assert json.loads(image.description)["source"]["channel_names"] == [name]
    assert (
        "no?such?[2J.tif"
        in CliRunner().invoke(main, ["denoise", "no\nsuch\x1b[2J.tif", "-o", "o"]).stderr
    )
