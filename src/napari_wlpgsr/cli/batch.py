"""`wlpgsr denoise`: one file after another."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.files.run import denoise_one, is_folder

from .messages import EXPECTED_ERRORS, say, say_error


def denoise_all(
    inputs: Sequence[Path], output: Path, residual: bool, overwrite: bool, options: dict[str, Any]
) -> bool:
    """Denoise each input, go on after a bad one, and return whether all succeeded."""
    if not is_folder(output) and len(inputs) > 1:
        raise ValueError(f"With several inputs the output must be a folder, not {output}.")
    protected = {path.resolve() for path in inputs}
    options = {**options, "progress": sys.stderr.isatty()}
    failures = 0
    for source in inputs:
        try:
            written = denoise_one(source, output, residual, overwrite, protected, options)
        except EXPECTED_ERRORS as error:
            say_error(error if str(source) in str(error) else ValueError(f"{source}: {error}"))
            failures += 1
            continue
        protected.update(path.resolve() for path in written)
        say(f"{source} -> {', '.join(map(str, written))}")
    return failures == 0
