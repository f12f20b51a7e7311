"""`wlpgsr denoise`: a line for each file, under one bar for all."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_wlpgsr.batch.runner import Done, run_batch

from .messages import say


def denoise_all(inputs: Sequence[Path], output: str, options: dict[str, Any]) -> bool:
    """Denoise each input, go on after a bad one, and return whether all succeeded."""
    failed = []

    def tell(done: Done) -> None:
        with tqdm.external_write_mode():
            say(done if done.error is None else f"Error: {done}", err=done.error is not None)
        if done.error is not None:
            failed.append(done.source)

    run_batch(inputs, output, tell, progress=sys.stderr.isatty(), **options)
    return not failed
