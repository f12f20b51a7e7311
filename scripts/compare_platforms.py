"""Compares the command's results on another platform's Python with those on this one."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr
from numpy.typing import NDArray

from napari_wlpgsr.sample import fluorescence_phantom

# In grey levels, against a noise of 6 to 8. Rounding alone can move a few pixels far more than the
# rest: on one machine, changing the movie by 1 part in 10 million moves 1% by 0.2, and some by 1.
AT_ANY_PIXEL, AT_99_PERCENT = 2.0, 0.4
TIMEOUT_SECONDS = 3600
# Each output, and the arguments that make it.
RUNS = {
    "frame.tif": "../frame.tif",
    "frame.ome.zarr": "../frame.tif",
    "folder": "../folder",
    "movie.ome.tif": "../movie.tif --across T",
}


def write_inputs(folder: Path) -> None:
    """A frame, a folder of three others, and 24 frames that drift."""
    noisy, truth = fluorescence_phantom()
    tifffile.imwrite(folder / "frame.tif", noisy[32:160, 32:160])
    (folder / "folder").mkdir()
    for top in (100, 200, 300):
        tifffile.imwrite(folder / "folder" / f"{top}.tif", noisy[top : top + 96, 200:296])
    light = np.stack([truth[100 + t : 164 + t, 60:124] for t in range(24)]) - 100
    movie = (100 + 2 * np.random.default_rng(0).poisson(light / 2)).astype(np.uint16)
    tifffile.imwrite(folder / "movie.tif", movie, imagej=True, metadata={"axes": "TYX"})


def denoised(python: str, folder: Path, output: str) -> NDArray[np.float32]:
    """Run the command in a folder, and read its result with other libraries than ours."""
    folder.mkdir(exist_ok=True)
    arguments = ["denoise", *RUNS[output].split(), "-o", output, "--workers", "1"]
    done = subprocess.run(
        [python, "-m", "napari_wlpgsr", *arguments],
        cwd=folder,
        capture_output=True,
        timeout=TIMEOUT_SECONDS,
        check=False,
    )
    if done.returncode:
        sys.exit(f"{python} failed:\n{(done.stdout + done.stderr).decode(errors='replace')}")
    path = folder / output
    if path.suffix == ".zarr":
        return zarr.open_array(path / "0", mode="r")[...]
    return tifffile.imread(sorted(path.glob("*.tif")) if path.is_dir() else path)


def main(other_python: str) -> None:
    """Print the largest difference of each run, and fail at one over a tolerance."""
    print(f"Largest difference from Linux x86-64, in grey levels (at most {AT_ANY_PIXEL}):")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        for output in RUNS:
            expected = denoised(sys.executable, folder / "native", output)
            found = denoised(other_python, folder / "other", output)
            np.testing.assert_allclose(found, expected, rtol=0, atol=AT_ANY_PIXEL, strict=True)
            difference = np.abs(found - expected)
            print(f"  {output:<16}{difference.max():.2g}", flush=True)
            if np.percentile(difference, 99) > AT_99_PERCENT:
                sys.exit(f"More than 1% of the pixels differ by over {AT_99_PERCENT}.")


if __name__ == "__main__":
    main(sys.argv[1])
