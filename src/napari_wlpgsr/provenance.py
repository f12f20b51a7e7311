"""The record of what made a result. The format is described in docs/formats.md."""

import dataclasses
from typing import Any

from . import __version__
from .gsr.settings import PaperSettings
from .noise.storage import as_record
from .stack.job import Job

RECORD_FORMAT = "napari-wlpgsr provenance"
RECORD_VERSION = 2


def provenance(job: Job) -> dict[str, Any]:
    """The version, settings and noise models, in plain JSON types."""
    paper = job.preset if isinstance(job.preset, PaperSettings) else None
    return {
        "format": RECORD_FORMAT,
        "version": RECORD_VERSION,
        "software": __version__,
        "axes": job.layout.axes,
        "preset": "paper" if paper else job.preset,
        "paper_settings": dataclasses.asdict(paper) if paper else None,
        "strength": job.strength,
        "across": None if job.across is None else job.layout.axes[job.across],
        "dtype": job.dtype.name,
        "noise": as_record(job.models),
    }
