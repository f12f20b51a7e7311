"""`wlpgsr denoise`: a line for each file, under one bar for all."""

import sys
from collections.abc import Sequence
from typing import Any

from napari_wlpgsr.batch.report import FileReport, Listener
from napari_wlpgsr.batch.runner import run_batch
from napari_wlpgsr.io.location import Location

from .messages import say, say_warnings


def denoise_all(inputs: Sequence[Location], output: str, keywords: dict[str, Any]) -> bool:
    """Denoise each input, go on after a bad one, and return whether all succeeded."""
    failed = []

    def on_report(report: FileReport) -> None:
        if report.error is None:
            say(report)
        else:
            say(f"Error: {report}", err=True)
            failed.append(report.source)

    has_terminal = sys.stderr is not None and sys.stderr.isatty()
    listener = Listener(
        on_report, say_warnings, on_advice=lambda text: say(f"Note: {text}", err=True)
    )
    run_batch(inputs, output, listener, progress=has_terminal, **keywords)
    return not failed
