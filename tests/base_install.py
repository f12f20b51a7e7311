"""Run by `tox -e base`, where no extra is installed: everything but the widget must work."""

import importlib.util
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import tifffile
from napari.layers import Image

from napari_wlpgsr import PaperSettings, denoise, denoise_layer
from napari_wlpgsr.io.extras import has_czi_wheel

for extra in ("PySide6", "PyQt6", "PyQt5", "bm3d", "nd2", "mrcfile", "distributed"):
    assert importlib.util.find_spec(extra) is None, f"{extra} is installed"

image = np.random.default_rng(0).poisson(30, (64, 64)).astype(np.uint16)
assert denoise_layer(Image(image))[0].data.std() < image.std() / 3
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert denoise(image, preset=PaperSettings(iterations=2)).std() < image.std()
assert any("'bm3d' extra" in str(each.message) for each in caught)

with tempfile.TemporaryDirectory() as folder:
    tifffile.imwrite(Path(folder, "a.tif"), image)
    Path(folder, "a.czi").write_bytes(b"ZISRAWFILE" + bytes(999))
    for arguments, message in {
        "denoise a.tif -o a.ome.zarr": "a.tif -> a.ome.zarr",
        "noise a.ome.zarr --plot a.png": "Saved the plot",
        "denoise a.tif -o a.mrc": "'formats' extra",
        "denoise a.czi -o b.tif": "'formats' extra" if has_czi_wheel() else "no build",
        "denoise a.tif -o b.tif --scheduler unused": "'cluster' extra",
        "demo": "wlpgsr-demo.png",
    }.items():
        command = [sys.executable, "-m", "napari_wlpgsr", *arguments.split()]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        output = subprocess.run(command, cwd=folder, check=False, **options).stdout
        assert message in output, output
        assert "Traceback" not in output, output
print("The base install works.")
