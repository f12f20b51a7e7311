# Shared by test-windows and test-arm. Each keeps this in its folder, $state:
#   linux/    the native environment, with uv
#   foreign/  the other platform's Python, with its wheels
#   numba/    the kernels compiled there

source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

python_version=3.11

# need_state FOLDER: checks the machine, makes the native environment, and sets $state.
need_state() {
  if [ "$(uname -sm)" != "Linux x86_64" ] || ! command -v dpkg-query >/dev/null; then
    echo "This script needs Debian or Ubuntu on x86-64." >&2
    return 1
  fi
  mkdir -p "$1"
  state=$(cd "$1" && pwd)
  if [ ! -d "$state/foreign" ] && ! command -v micromamba >/dev/null; then
    echo "micromamba is needed to fetch the other platform's Python. Install it on your PATH." >&2
    return 1
  fi
  need_environment "$state/linux" uv
  uv_install --python "$programs/python" --editable .
}

uv_install() {
  (cd "$root" && "$programs/uv" pip install --quiet "$@")
}

# need_foreign_python CONDA_PLATFORM
need_foreign_python() {
  [ ! -d "$state/foreign" ] || return 0
  echo "Fetching Python $python_version for $1."
  # An interrupted download must not pass for a finished one.
  rm -rf "$state/unfinished"
  micromamba create --quiet --yes --root-prefix "$state/mamba" --prefix "$state/unfinished" \
    --platform "$1" --no-pyc \
    --override-channels --channel conda-forge "python=$python_version"
  mv "$state/unfinished" "$state/foreign"
}

# need_wheels UV_PLATFORM SITE_PACKAGES UV_ARGUMENT...: adds what the tests need to the arguments.
need_wheels() {
  local platform=$1 site=$2
  shift 2
  uv_install --python "$programs/python" --target "$site" --python-platform "$platform" \
    --python-version "$python_version" --group test pytest-timeout "$@"
  # The editable install names the sources by a Linux path. A relative one holds on Windows too.
  realpath --relative-to="$site" "$root/src" >"$site/sources.pth"
}

# write_program PATH: makes a bash script of the standard input.
write_program() {
  { echo '#!/usr/bin/env bash' && cat; } >"$1.new"
  chmod +x "$1.new"
  mv "$1.new" "$1"
}

# compare_with_linux PYTHON
compare_with_linux() {
  "$programs/python" "$root/scripts/compare_platforms.py" "$1"
}

# run_tests PLATFORM PYTHON PYTEST_ARGUMENT...: without what left-out.txt lists for the platform.
run_tests() {
  local wanted=$1 python=$2 platform test options=()
  shift 2
  while read -r platform test _; do
    [ "$platform" = "$wanted" ] || continue
    # A whole file may not even be importable.
    if [[ $test == *::* ]]; then options+=("--deselect=$test"); else options+=("--ignore=$test"); fi
  done <"$root/scripts/left-out.txt"
  cd "$root"
  "$python" -m pytest "${options[@]}" "$@"
}
