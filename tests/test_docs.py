import inspect
import re
import shlex
from pathlib import Path

import click
import imagecodecs
import numpy as np
import pytest
import tifffile
import yaml
from click.testing import CliRunner

import napari_wlpgsr
from napari_wlpgsr.cli.main import main
from tests.batch.experiments import write_plate

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for text in PAGES.values() for block in pattern.findall(text)]


@pytest.fixture
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("cells.tif", small)
    frames = np.stack([small[t : t + 48, :48] for t in range(4)])
    tifffile.imwrite("movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("stack.tif", frames, imagej=True, metadata={"axes": "ZYX"})
    write_plate("plate.ome.zarr")
    Path("more.png").write_bytes(imagecodecs.png_encode(small[::-1].copy()))


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[-1][:30])
def test_python_examples_run(code):
    exec(code, {})


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "block",
    [b for b in blocks("sh") if b.startswith("wlpgsr")],
    ids=lambda block: f"{block.count(chr(10))} lines",
)
def test_command_examples_run(block):
    for line in block.splitlines():
        done = CliRunner().invoke(main, shlex.split(line)[1:])
        assert done.exit_code == 0, done.output


def anchors(page):
    titles = re.findall(r"^#+ (.*)", PAGES[page.resolve()], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    links = [
        (page.parent / name if name else page, anchor)
        for page, text in PAGES.items()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)
    ]
    assert links
    assert [path for path, _ in links if not path.exists()] == []
    assert [
        (path, anchor) for path, anchor in links if anchor and anchor not in anchors(path)
    ] == []


def test_the_reference_documents_every_public_name_and_argument():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", PAGES[ROOT / "docs" / "api.md"], re.MULTILINE)
    assert sorted(listed) == sorted(napari_wlpgsr.__all__)
    public = [getattr(napari_wlpgsr, name) for name in napari_wlpgsr.__all__]
    shared = inspect.getdoc(napari_wlpgsr.denoise)
    undocumented = [
        (function.__name__, name)
        for function in [*filter(inspect.isfunction, public), napari_wlpgsr.PaperSettings]
        for name in inspect.signature(function).parameters
        if not re.search(rf"\b{name}\b", function.__doc__)
        and not ("**options" in function.__doc__ and f"\n{name}\n" in shared)
    ]
    assert undocumented == []


def test_every_option_of_the_command_has_help():
    options = [p for command in main.commands.values() for p in command.params]
    assert [p.name for p in options if isinstance(p, click.Option) and not p.help] == []


def test_the_readme_and_the_site_list_every_page():
    contents = yaml.safe_load((ROOT / "docs" / "contents.yml").read_text(encoding="utf-8"))
    in_site = [f"{entry['file']}.md" for part in contents["subtrees"] for entry in part["entries"]]
    in_readme = re.findall(r"\]\(([^)]*\.md)\)", PAGES[ROOT / "README.md"].split("## Manual")[1])
    assert in_readme == in_site
    assert {ROOT / name for name in ["README.md", *in_site]} == set(PAGES)
