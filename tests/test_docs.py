import re
import shlex
from pathlib import Path

import imagecodecs
import pytest
import tifffile
from click.testing import CliRunner

from napari_wlpgsr.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for text in PAGES.values() for block in pattern.findall(text)]


@pytest.fixture
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("cells.tif", small)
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


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page, text in PAGES.items()
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
