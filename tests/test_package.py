import ast
import importlib.metadata
import itertools
import platform
import re
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import napari_wlpgsr
from napari_wlpgsr.io.extras import require

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_the_lowest_versions_that_are_tested_are_those_declared():
    extras = PROJECT["optional-dependencies"]
    declared = [*PROJECT["dependencies"], *extras["formats"], *extras["bm3d"], *extras["remote"]]
    pinned = (ROOT / "tests" / "lowest.txt").read_text().splitlines()
    lowest = [each.partition(";")[0].replace(">=", "==") for each in declared if ">=" in each]
    assert [each for each in lowest if each not in pinned] == []


def test_every_library_that_we_import_is_declared():
    extras = PROJECT["optional-dependencies"].values()
    requirements = map(Requirement, itertools.chain(PROJECT["dependencies"], *extras))
    declared = {canonicalize_name(r.name) for r in requirements} | {"distributed"}  # dask's extra
    # Readers that are used only if the user has installed them.
    declared |= {"bioio", "imageio-ffmpeg"}
    imported = set()
    for path in ROOT.glob("src/**/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    owners = importlib.metadata.packages_distributions()
    libraries = {owners.get(name, [name])[0] for name in imported - sys.stdlib_module_names}
    assert {"numba", "xsdata"} < libraries
    assert set(map(canonicalize_name, libraries)) - declared == set()


def test_where_no_czi_library_exists_the_error_gives_no_useless_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    with pytest.raises(ImportError, match=r"no build for Intel Macs.*OME-TIFF"):
        require("pylibCZIrw.czi", "Reading a.czi")


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("benchmarks/[a-z]*.py")))
def test_a_benchmark_still_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


def test_the_citation_is_for_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == napari_wlpgsr.__version__


def test_the_description_for_package_indexes_has_no_link_that_they_cannot_follow():
    description = importlib.metadata.metadata("napari-wlpgsr")["Description"]
    assert "## Limits" in description
    assert "arXiv:1704.01429" in description
    assert re.findall(r"\]\((?!https://)[^)]*\)", description) == []
