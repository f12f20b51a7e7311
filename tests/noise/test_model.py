import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from napari_wlpgsr import NoiseModel, denoise, estimate_noise, load_noise, save_noise

SAMPLE = Path(__file__).parents[1] / "samples" / "noise-v1.json"


def test_sigma_follows_the_formula():
    model = NoiseModel.poisson_gaussian(2.5, offset=100, read_sigma=3)
    levels = np.array([99, 100, 140, 60000])
    np.testing.assert_allclose(model.sigma_at(levels), np.sqrt(2.5 * (levels - 100) + 9))
    assert model.sigma_at(0) == 0
    assert NoiseModel.gaussian(4).sigma_at(-1e6) == 4


def test_it_prints_what_can_be_told_apart(phantom):
    given = str(NoiseModel.poisson_gaussian(2.5, offset=100, read_sigma=3))
    assert given == "Shot noise with gain 2.5\n  offset: 100\n  read noise: 3\n  not correlated"
    estimated = str(estimate_noise(phantom.noisy)[0])
    assert "Shot noise with gain" in estimated
    assert "cannot tell it from the offset" in estimated


@pytest.mark.parametrize("sigma", [-1, np.nan, np.inf, "3", None])
def test_a_bad_sigma_is_refused(sigma):
    with pytest.raises(ValueError, match="sigma must be"):
        NoiseModel.gaussian(sigma)


def test_a_saved_model_denoises_exactly_as_the_estimate(tmp_path, small):
    models = estimate_noise(small)
    save_noise(models, tmp_path / "µ model.json")
    loaded = load_noise(tmp_path / "µ model.json")
    assert loaded == models == pickle.loads(pickle.dumps(models))
    np.testing.assert_array_equal(denoise(small, noise=loaded), denoise(small))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_whole(tmp_path, encoding):
    text = SAMPLE.read_text(encoding="utf-8")
    (tmp_path / "copy.json").write_text(text, encoding=encoding, newline="\r\n")
    camera, table = load_noise(tmp_path / "copy.json")
    assert camera == NoiseModel.poisson_gaussian(2, 100, 3)
    assert table.sigma_at(15) == pytest.approx(np.sqrt(6.5))
    assert table.spectrum == ((2.0, 1.0), (1.0, 0.5))
    assert table.colour_correlation == (0.25, 1.0)
    assert table.doubts == ("a reason",)
    save_noise([camera, table], tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade"),
        ('"channels"', '"chans"', "damaged"),
        ('"levels"', '"level"', "damaged"),
        ("9.0", "-9.0", "damaged"),
        ("9.0", "NaN", "damaged"),
        ("wlpgsr noise", "other", "not a noise model"),
        ("{", "", "not JSON"),
    ],
)
def test_a_bad_file_says_what_is_wrong(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        load_noise(tmp_path / "bad.json")
