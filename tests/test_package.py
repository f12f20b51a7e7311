import importlib
import tomllib
from pathlib import Path

import pytest
import yaml

import napari_wlpgsr

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_the_lowest_versions_that_are_tested_are_those_declared():
    extras = PROJECT["optional-dependencies"]
    declared = [*PROJECT["dependencies"], *extras["formats"], *extras["bm3d"], *extras["remote"]]
    pinned = (ROOT / "tests" / "lowest.txt").read_text().splitlines()
    assert [each for each in declared if each.replace(">=", "==") not in pinned] == []


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("benchmarks/[a-z]*.py")))
def test_a_benchmark_still_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


def test_the_citation_is_for_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == napari_wlpgsr.__version__
