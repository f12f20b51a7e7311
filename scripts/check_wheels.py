"""Checks that no install needs a compiler: `python scripts/check_wheels.py`. It needs uv.

An installer takes the newest release of each library, even one that comes only as source. So each
extra is resolved freely, for each platform and Python, and every choice must then have a wheel.
"""

import itertools
import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PLATFORMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "Intel Mac": "x86_64-apple-darwin",
    "Apple silicon Mac": "aarch64-apple-darwin",
    "Linux": "x86_64-manylinux_2_34",
    "Linux on ARM": "aarch64-manylinux_2_39",
}
OLDEST_MACOS = "14.0"
# numba's last release for Intel Macs is older than this Python. docs/platforms.md says so.
UNSUPPORTED = {("Intel Mac", "3.14")}


def resolve(requirements: str, platform: str, python: str, *flags: str) -> str:
    """The pinned requirements. If there are none, a `LookupError` gives uv's reason."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-annotate", "-"]
    done = subprocess.run(
        [*command, "--python-platform", platform, "--python-version", python, *flags],
        input=requirements,
        capture_output=True,
        text=True,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
        check=False,
    )
    if done.returncode:
        raise LookupError(done.stderr.strip())
    return done.stdout


def problem_with(requirement: str, platform: str, python: str) -> str:
    """Why a requirement cannot be installed from wheels alone, or nothing if it can."""
    try:
        pins = resolve(requirement, platform, python).splitlines()
        # The project itself is pure Python, and is named by its folder.
        libraries = "\n".join(pin for pin in pins if "==" in pin)
        resolve(libraries, platform, python, "--no-deps", "--only-binary", ":all:")
    except LookupError as error:
        return str(error)
    return ""


def main() -> int:
    """Print each combination that fails, and how many were checked."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    names = [classifier.rpartition(" :: ")[2] for classifier in project["classifiers"]]
    pythons = [name for name in names if name.startswith("3.")]
    extras = ["", *project["optional-dependencies"]]
    combinations = itertools.product(PLATFORMS, pythons, extras)
    cases = [case for case in combinations if case[:2] not in UNSUPPORTED]

    def check(case: tuple[str, str, str]) -> str:
        system, python, extra = case
        requirement = f"{project['name']}[{extra}] @ {PYPROJECT.parent.as_uri()}"
        if problem := problem_with(requirement, PLATFORMS[system], python):
            print(f"{system}, Python {python}, [{extra}]:\n{problem}\n", flush=True)
        return problem

    with ThreadPoolExecutor(12) as pool:  # They mostly wait for the index.
        failures = sum(map(bool, pool.map(check, cases)))
    print(f"{len(cases) - failures} of {len(cases)} installs need only wheels.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
