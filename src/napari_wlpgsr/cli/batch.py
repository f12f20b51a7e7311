"""`wlpgsr denoise`: a line for each file, under one bar for all."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.batch.report import FileReport, Listener
from napari_wlpgsr.batch.runner import run_batch

from .messages import say, say_warnings


def denoise_all(inputs: Sequence[Path], output: str, keywords: dict[str, Any]) -> bool:
    """Denoise each input, go on after a bad one, and return whether all succeeded."""
    failed = []

    def on_report(report: FileReport) -> None:
        if report.error is None:
            say(report)
        else:
            say(f"Error: {report}", err=True)
            failed.append(report.source)

    def suggest_across(path: Path) -> None:
        say(
            f"Note: the planes of {path} have something in common, so --across auto would remove "
            "more noise.",
            err=True,
        )

    has_terminal = sys.stderr is not None and sys.stderr.isatty()
    listener = Listener(on_report, say_warnings, on_similar_planes=suggest_across)
    run_batch(inputs, output, listener, progress=has_terminal, **keywords)
    return not failed
