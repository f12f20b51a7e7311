"""Install the committed project as a user would, and denoise one real micrograph with it.

It is installed twice, from a built wheel and from a local git URL, each time with no extras in
a new environment outside the checkout.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from .data import DATA, psnr, read

PROJECT = Path(__file__).parents[1]
PAIR = DATA.resolve() / "pairs" / "w2s"


def run(*command: object, folder: Path) -> None:
    """Run a command that cannot see the checkout's sources."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    subprocess.run(list(map(str, command)), cwd=folder, env=environment, check=True)


def main() -> None:
    """Run the command."""
    noisy, truth = PAIR / "061_0_noisy.tif", read(PAIR / "061_0_truth.tif")
    url = f"git+{PROJECT.as_uri()}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", url, folder=folder)
        for label, requirement in (("wheel", next(folder.glob("*.whl"))), ("git", url)):
            venv.create(folder / label, with_pip=True)
            programs = folder / label / ("Scripts" if os.name == "nt" else "bin")
            run(programs / "pip", "install", "--quiet", "--no-compile", requirement, folder=folder)
            run(programs / "wlpgsr", "denoise", noisy, "-o", "out.tif", folder=folder / label)
            after = psnr(read(folder / label / "out.tif"), truth)
            print(f"From {label}: {psnr(read(noisy), truth):.2f} dB to {after:.2f} dB", flush=True)


if __name__ == "__main__":
    main()
