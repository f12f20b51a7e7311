import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from napari_wlpgsr import NoiseModel, denoise, estimate_noise, load_noise, save_noise
from napari_wlpgsr.noise import doubts

SAMPLE = Path(__file__).parents[1] / "samples" / "noise-v1.json"


def test_sigma_follows_the_formula():
    model = NoiseModel.poisson_gaussian(2.5, offset=100, read_sigma=3)
    levels = np.array([99, 100, 140, 60000])
    np.testing.assert_allclose(model.sigma_at(levels), np.sqrt(2.5 * (levels - 100) + 9))
    assert model.sigma_at(0) == 0
    assert NoiseModel.gaussian(4).sigma_at(-1e6) == 4


def test_it_prints_what_can_be_told_apart(phantom):
    given = str(NoiseModel.poisson_gaussian(2.5, offset=100, read_sigma=3))
    assert given == (
        "Shot noise with gain 2.5\n  offset: 100\n  read noise: 3\n  spatially uncorrelated (white)"
    )
    estimated = str(estimate_noise(phantom.noisy)[0])
    assert "Shot noise with gain" in estimated
    assert "only dark frames separate it from the offset" in estimated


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
    assert (bool(table.defects), table.estimated, table.plane_gains) == (False, False, None)
    save_noise([camera, table], tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "Upgrade"),
        ('"doubts": []', '"estimated": true', "version 1 has no estimated"),
        ("9.0", "1" + "0" * 400, "damaged"),
        ("9.0", "1e308", "variances must have magnitudes from 0 to 1e.200"),
        ("[2.0, 2.0]", "[1e308, 1e308]", "slopes must have magnitudes"),
        ("[2.0, 1.0]", "[2.0, 1e-300]", "spectrum must have magnitudes"),
        pytest.param("9.0", "[]," * 2**20, "too large", id="a million lists"),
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


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**27)
    with pytest.raises(ValueError, match=r"huge.json is too large.*64 MB"):
        load_noise(tmp_path / "huge.json")


def test_version_2_opens_whole(tmp_path):
    sample = SAMPLE.with_name("noise-v2.json")
    faulty, plain = load_noise(sample)
    assert plain == NoiseModel.gaussian(2)
    assert (faulty.estimated, plain.estimated, faulty.plane_gains) == (True, False, (1, 1.5, 2))
    assert faulty.summary() == (
        "Shot noise with gain 2, changing along the recording. Defects: "
        "row stripes, 0.6 sigma, new in each frame; column stripes, 0.2 sigma; "
        "periodic interference (pickup) every 10 pixels, 0.5 sigma; "
        "periodic interference (pickup) every 4 pixels, 0.4 sigma; "
        "41 hot pixels; 1 dead pixel; 7 flickering pixels; 2.5 spikes in each frame. "
        "Not repaired: a regular pattern"
    )
    assert f"\n  defects: {faulty.defects.summary()}\n  not repaired: a regular" in str(faulty)
    save_noise([faulty, plain], tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(sample.read_text())


@pytest.mark.parametrize(
    ("old", "new"),
    [("1.5,", "1e300,"), ("-0.08", "7"), ("41", "-1"), ("0.001", "2"), ('"hot"', '"warm"')],
)
def test_absurd_defects_are_refused(tmp_path, old, new):
    text = SAMPLE.with_name("noise-v2.json").read_text()
    (tmp_path / "bad.json").write_text(text.replace(old, new, 1))
    with pytest.raises(ValueError, match="damaged"):
        load_noise(tmp_path / "bad.json")


def test_a_model_that_0_3_pickled_keeps_its_defects():
    sample = Path(__file__).parents[1] / "samples" / "noise-model-0.3.pickle"
    model = pickle.loads(sample.read_bytes())
    assert model.defects.summary().startswith("row stripes")
    assert isinstance(model.defects, type(NoiseModel.gaussian(1).defects))


def test_a_doubt_is_stored_in_its_first_wording_and_printed_in_the_current_one():
    stored = "the specimen has two levels, and its many edges hide the noise"
    assert stored == doubts.TWO_LEVELS
    model = NoiseModel(levels=(0,), variances=(1,), doubts=(stored,))
    assert "doubtful: the image looks binary" in str(model)
