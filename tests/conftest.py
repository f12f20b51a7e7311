import numpy as np
import pytest

from benchmarks.data import DATA
from napari_wlpgsr.sample import fluorescence_phantom


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def phantom():
    made = fluorescence_phantom()
    for image in made:
        image.flags.writeable = False
    return made


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small(phantom):
    """A corner of the phantom with background, cytoplasm, filaments and a nucleus."""
    return phantom.noisy[20:160, 20:170]


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"The real data is not in {DATA}.")
    return DATA
