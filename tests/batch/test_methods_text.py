import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import yaml
from click.testing import CliRunner

from napari_wlpgsr import denoise_file, estimate_noise, load_noise, methods_text
from napari_wlpgsr.batch.methods_text import methods_paragraph
from napari_wlpgsr.cli.main import main
from tests.batch.helpers import QUICK, SAMPLES, images

pytestmark = pytest.mark.filterwarnings("ignore::napari_wlpgsr.NoiseWarning")


def sample(version=5, **changes):
    return json.loads((SAMPLES / f"provenance-v{version}.json").read_text()) | changes


def layer(record):
    return SimpleNamespace(name="cells", metadata={"wlpgsr": record} if record else {})


def text_of(source, **options):
    return methods_text(denoise_file(source, "out.tif", overwrite=True, **options)[-1])


@pytest.mark.parametrize("version", range(1, 7))
def test_every_version_of_the_record_is_described_as_it_was_made(version):
    text = methods_text(layer(sample(version)))
    assert f"napari-wlpgsr {sample(version)['software']}," in text
    assert "published algorithm (p = 0.9, prefilter = gsr) was used at strength 0.5" in text
    assert "Poisson-Gaussian noise with a gain of 2." in text
    # The first two versions know neither of these.
    assert ("camera calibration" in text) == ("was supplied" in text) == (version > 2)


def test_the_paper_is_cited_in_full():
    cited = yaml.safe_load((SAMPLES.parents[1] / "CITATION.cff").read_text())["preferred-citation"]
    authors = [f"{a['given-names'][0]}. {a['family-names']}" for a in cited["authors"]]
    text = methods_paragraph([sample()])
    assert all(part in text for part in [*authors, cited["title"], "arXiv:1704.01429, 2017"])


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("outputs-*/*")), ids=lambda path: path.name)
def test_the_command_reads_every_format_of_earlier_releases(path):
    done = CliRunner().invoke(main, ["methods", str(path)])
    assert done.output == methods_text(path) + "\n"
    assert "napari-wlpgsr 0.2.0" in done.output
    assert ("DAPI and GFP" in done.output) != ("16-bit unsigned integers" in done.output)


def test_channels_that_were_denoised_differently_are_told_apart():
    text = methods_text(SAMPLES / "layers-v3.ome.tif")
    assert 'For DAPI denoised, the "fast" preset' in text
    assert 'For GFP denoised, the "balanced" preset' in text
    assert ". Each plane was denoised independently" in text
    named = [sample(source={"name": "A"}), sample(source={"name": "B"}, strength=2)]
    assert "Images (A and B) were" in methods_paragraph(named)
    assert "For B, the published" in methods_paragraph(named)
    assert "For some images, " in methods_paragraph([sample(), sample(strength=2)])
    assert "Images (B) were" in methods_paragraph([sample(layers=[None, named[1]])])


def test_it_says_what_across_did(movie, rng):
    tifffile.imwrite("movie.tif", movie[0] + rng.integers(0, 9, (5, 96, 96), "u2"))
    tifffile.imwrite("noise.tif", rng.normal(0, 5, (2, 128, 128)).astype("f4"))
    together = text_of("movie.tif", axes="ZYX", across="auto", **QUICK)
    assert "slices of the z-stack were denoised jointly (chosen automatically)" in together
    assert "no structure shared between" in text_of("noise.tif", axes="TYX", across="auto", **QUICK)
    assert "independently in 2D." in methods_paragraph([sample(across="T")])


def test_it_says_where_the_noise_model_came_from(small):
    tifffile.imwrite("a.tif", small)
    assert "estimated from the image data" in text_of("a.tif", preset="fast")
    assert "estimated beforehand" in text_of("a.tif", preset="fast", noise=estimate_noise(small))
    text = text_of("a.tif", correlated=False, uncertainty=True, **QUICK)
    assert all(part in text for part in ("was supplied", "(white) noise", "standard error"))


def test_only_defects_that_were_repaired_are_named():
    images("a.tif")
    options = {"preset": "fast", "noise": load_noise(SAMPLES / "noise-v2.json")[0]}
    assert "row stripes" in text_of("a.tif", **options)
    assert "stripes" not in text_of("a.tif", defects="keep", **options)
    assert "stripes" not in text_of("a.tif", strength=0, **options)


def test_many_channels_are_described_together():
    tifffile.imwrite("a.tif", np.ones((9, 16, 20), "u1"))
    text = text_of("a.tif", axes="CYX", preset="fast", noise=list(range(1, 10)))
    assert text.startswith("Images (9 channels) were")
    assert text.endswith("Gaussian noise with a standard deviation of 1 to 9.")


def test_colours_are_named_and_alpha_is_not():
    tifffile.imwrite("a.tif", np.ones((16, 20, 4), "u1"), photometric="rgb", extrasamples=[2])
    assert "Images (red, green and blue) were" in text_of("a.tif", **QUICK)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (None, "cells has no provenance record"),
        ("text", "record of cells is damaged"),
        (sample(strength="high"), "damaged"),
        (sample(layers=[[1]]), "damaged"),
        (sample(source={"channel_names": 3}), "damaged"),
        (sample(noise=None), "damaged"),
        ({"format": "napari-wlpgsr provenance", "version": 2}, "damaged .it lacks 'noise'"),
        (sample() | {"version": 99}, "newer release"),
    ],
)
def test_a_missing_or_damaged_record_is_a_clear_error(record, cause):
    with pytest.raises(ValueError, match=cause):
        methods_text(layer(record))


def test_what_is_no_result_is_refused():
    images("a.tif")
    done = CliRunner().invoke(main, ["methods", "a.tif"])
    assert (done.exit_code, done.output[:37]) == (1, "Error: a.tif has no provenance record")
    with pytest.raises(TypeError, match="layer or a path"):
        methods_text(np.ones((4, 4)))


def test_a_renamed_file_is_read_without_napari():
    shutil.copy(SAMPLES / "outputs-0.2" / "out.tif", Path("figure 1"))
    code = "import sys, napari_wlpgsr; napari_wlpgsr.methods_text('figure 1')"
    code += "; print('napari' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_an_earlier_denoising_is_not_hidden(small):
    tifffile.imwrite("a.tif", small[:40, :48])
    denoise_file("a.tif", "b.tif", **QUICK)
    with pytest.warns(UserWarning, match="denoised twice"):
        denoise_file("b.tif", "c.tif", strength=0, **QUICK)
    assert "itself been denoised" not in methods_text("b.tif")
    assert "itself been denoised" in methods_text("c.tif")
