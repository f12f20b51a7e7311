import numpy as np
import pytest
import tifffile

from napari_wlpgsr import version
from napari_wlpgsr.pipeline import provenance
from napari_wlpgsr.pipeline import tile as pipeline


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def movie(phantom):
    frames = np.stack([phantom.noisy[6 * t : 6 * t + 96, 100:196] for t in range(24)])
    tifffile.imwrite("movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    return frames


@pytest.fixture
def computed(monkeypatch):
    tiles, real = [], pipeline.denoise_tile
    monkeypatch.setattr(pipeline, "denoise_tile", lambda *a: tiles.append(a[1]) or real(*a))
    return tiles


@pytest.fixture
def set_revision(monkeypatch):
    def set_to(revision):
        monkeypatch.setattr(version, "REVISION", revision)
        monkeypatch.setattr(provenance, "REVISION", revision)

    return set_to
