# Shared by the scripts beside it: an environment of their own, and Qt's system libraries.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

qt_packages=(
  libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4
  libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-image0 libxcb-render-util0 libxcb-randr0
  libdbus-1-3 libfontconfig1 fonts-dejavu-core
)

find_python() {
  local candidate
  for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.13 python3.12 python3.11; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "Python 3.11 or newer is needed. Install it, or set PYTHON to its path." >&2
  return 1
}

# need_packages NAME...: installs the missing Debian packages where it may, and else names them.
need_packages() {
  [ "$(uname)" = Linux ] || return 0
  if ! command -v dpkg-query >/dev/null; then
    echo "If Qt does not start, install your system's counterparts of: $*" >&2
    return 0
  fi
  local package missing=() as_root=()
  for package in "$@"; do
    # Newer releases have renamed some libraries with "t64".
    [[ $(dpkg-query -W -f '${Status}' "$package" "${package}t64" 2>/dev/null) == *"ok installed"* ]] ||
      missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" -eq 0 ] || as_root=(sudo -n)
  if "${as_root[@]}" true 2>/dev/null; then
    echo "Installing system packages: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq &&
      "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null &&
      return 0
  fi
  echo "System packages are missing. Run: sudo apt-get install ${missing[*]}" >&2
  return 1
}

# need_environment FOLDER PIP_ARGUMENT...: makes or refreshes it, and sets $programs.
need_environment() {
  local folder=$1 python
  shift
  if ! cmp -s "$root/pyproject.toml" "$folder/installed-for.toml"; then
    python=$(find_python)
    # Debian's own Python lacks venv.
    "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    echo "Making the environment $folder. This takes a few minutes the first time."
    "$python" -m venv "$folder"
  fi
  programs=$folder/bin
  [ -d "$programs" ] || programs=$folder/Scripts
  if ! cmp -s "$root/pyproject.toml" "$folder/installed-for.toml"; then
    (cd "$root" && "$programs/python" -m pip install --quiet "$@")
    cp "$root/pyproject.toml" "$folder/installed-for.toml"
  fi
}
