"""The files in docs/recipes. A test that needs another program is skipped without it."""

import csv
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_wlpgsr import denoise, denoise_file, methods_text

DOCS = Path(__file__).resolve().parents[1] / "docs"
RECIPES = DOCS / "recipes"
# A shell would split this name, expand it and make a file called "injected".
AWKWARD = '-it\'s "a" [1] $(touch injected); `touch injected`'

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="The recipes are run from bash."),
    pytest.mark.usefixtures("in_tmp_path"),
]


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"Not on PATH: {', '.join(missing)}")


def run(*command, check=True, **variables):
    """Run a command with this environment's `wlpgsr` first on PATH, outside any SLURM job."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SLURM_")}
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        command, env=environment | variables, capture_output=True, timeout=300, check=False
    )
    assert not check or done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    assert not Path("injected").exists()
    return done


def write_raw(name, image, **options):
    path = Path("raw", f"{name}.tif")
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, image, **options)
    return path


def test_the_page_links_every_recipe():
    page = (DOCS / "recipes.md").read_text(encoding="utf-8")
    names = [path.name for path in RECIPES.glob("[!.]*")]
    assert [name for name in names if f"](recipes/{name})" not in page] == []


def test_the_page_shows_the_slurm_script_as_it_is():
    script = (RECIPES / "denoise.sbatch").read_text(encoding="utf-8")
    assert f"```bash\n{script}```" in (DOCS / "recipes.md").read_text(encoding="utf-8")


def slurm_task(line, *options, **variables):
    arguments = ["my files.txt", "my results", *options]
    variables["SLURM_ARRAY_TASK_ID"] = str(line)
    return run("bash", RECIPES / "denoise.sbatch", *arguments, check=False, **variables)


@needs("bash")
def test_a_slurm_task_denoises_its_own_line_once(small):
    name = f"{AWKWARD}.tif"
    tifffile.imwrite(name, small)
    Path("my files.txt").write_bytes(f"other.tif\r\n{name}\r\n".encode())
    result = Path("my results", name)

    assert slurm_task(2, "--preset", "fast", SLURM_CPUS_PER_TASK="2").returncode == 0
    assert list(result.parent.iterdir()) == [result]
    np.testing.assert_array_equal(tifffile.imread(result), denoise(small, preset="fast"))

    written = result.stat().st_mtime_ns
    assert slurm_task(2, "--preset", "fast").returncode == 0
    assert result.stat().st_mtime_ns == written


@needs("bash")
def test_a_slurm_task_passes_on_its_cores_and_the_exit_status():
    stub = Path("wlpgsr")
    stub.write_text('#!/bin/sh\necho "$@"\nexit 7\n', encoding="utf-8")
    stub.chmod(0o755)
    Path("my files.txt").write_text("only.tif", encoding="utf-8")
    path = os.pathsep.join([str(Path.cwd()), os.environ["PATH"]])
    done = slurm_task(1, PATH=path, SLURM_CPUS_PER_TASK="3")
    assert b" --workers 3 " in done.stdout
    assert done.returncode == 7


@needs("bash")
def test_a_slurm_task_beyond_the_list_fails():
    Path("my files.txt").write_text("only.tif\n", encoding="utf-8")
    done = slurm_task(2)
    assert done.returncode != 0
    assert b"no file on line 2" in done.stderr


@needs("snakemake")
def test_snakemake_runs_only_what_is_out_of_date(small):
    def snakemake(*config):
        run("snakemake", "-s", RECIPES / "Snakefile", "--cores", "2", *config)

    write_raw(AWKWARD, small)
    write_raw("._hidden", small)
    result = Path("denoised", f"{AWKWARD}.ome.tif")
    snakemake()
    assert list(result.parent.iterdir()) == [result]
    np.testing.assert_array_equal(tifffile.imread(result), denoise(small))

    written = result.stat().st_mtime_ns
    write_raw("added", small)
    snakemake()
    assert Path("denoised", "added.ome.tif").exists()
    assert result.stat().st_mtime_ns == written

    snakemake("--config", "options=--preset fast")
    np.testing.assert_array_equal(tifffile.imread(result), denoise(small, preset="fast"))


@needs("cellprofiler")
def test_cellprofiler_finds_nuclei_in_the_result_and_measures_the_raw_image(phantom):
    twelve_bit = [("MaxSampleValue", "H", 1, 4095, False)]
    write_raw("field 1", phantom.noisy, extratags=twelve_bit)
    denoise_file("raw", "denoised")
    run("cellprofiler", "-c", "-r", "-p", RECIPES / "segment.cppipe", "-i", ".", "-o", "tables")

    with Path("tables", "Nuclei.csv").open(encoding="utf-8") as table:
        nuclei = list(csv.DictReader(table))
    assert len(nuclei) == 3
    for nucleus in nuclei:
        y, x = (int(float(nucleus[f"Location_MaxIntensity_{axis}_Raw"])) for axis in "YX")
        counts = float(nucleus["Intensity_MaxIntensity_Raw"]) * 65535
        assert counts == pytest.approx(phantom.noisy[y, x])


IMAGEJ_JAR = Path(os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar"))
needs_imagej = pytest.mark.skipif(
    not (IMAGEJ_JAR.exists() and shutil.which("java") and shutil.which("xvfb-run")),
    reason="Needs java, xvfb-run, and Debian's imagej or IMAGEJ_JAR.",
)


@needs_imagej
def test_the_macro_returns_a_calibrated_hyperstack(small):
    stack = np.stack([small[i : i + 64, :64] for i in range(12)]).reshape(2, 3, 2, 64, 64)
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "finterval": 2.0}
    path = write_raw(AWKWARD, stack, imagej=True, resolution=(10, 10), metadata=metadata)
    for folder in ("plugins", "temporary files"):
        Path(folder).mkdir()
    shutil.copy(RECIPES / "Denoise_WLPGSR.ijm", "plugins")
    Path("test.ijm").write_text(
        f"""
        open("raw/" + File.openAsRawString("name.txt"));
        makeRectangle(5, 5, 20, 20);
        run("Denoise WLPGSR", "python=[{sys.executable}] options=[--preset fast]");
        saveAs("Tiff", "result.tif");
        close();
        state = newArray(nImages, getTitle(), selectionType());
        File.saveString(String.join(state, "|"), "state.txt");
        """,
        encoding="utf-8",
    )
    Path("name.txt").write_text(path.name, encoding="utf-8")
    here = Path.cwd()
    java = ["java", f"-Duser.home={here}", f"-Djava.io.tmpdir={here / 'temporary files'}"]
    imagej = [*java, "-jar", IMAGEJ_JAR, "-ijpath", here, "-batch", here / "test.ijm"]
    run("xvfb-run", "-a", "timeout", "240", *imagej)  # An error would wait for a click.

    denoise_file(path, "direct.tif", preset="fast")
    with tifffile.TiffFile("result.tif") as result:
        np.testing.assert_array_equal(result.asarray(), tifffile.imread("direct.tif"))
        assert result.series[0].axes == "TZCYX"
        assert result.pages[0].resolution == (10, 10)
        assert (result.imagej_metadata["spacing"], result.imagej_metadata["finterval"]) == (0.5, 2)
    assert methods_text("result.tif")
    # The original is the one image left open, with its title and its rectangle.
    assert Path("state.txt").read_text(encoding="utf-8") == f"1|{path.name}|0"
    assert list(Path("temporary files").glob("wlpgsr*")) == []
