"""The record of what made a result. The format is described in docs/records.md."""

from typing import Any

from napari_wlpgsr.noise.storage import as_record
from napari_wlpgsr.version import REVISION, __version__

from .plan import Plan

RECORD_FORMAT = "napari-wlpgsr provenance"
RECORD_VERSION = 4


def provenance(plan: Plan) -> dict[str, Any]:
    """The version, settings and noise models, in plain JSON types."""
    options = plan.options.as_record()
    paper = None if isinstance(options["preset"], str) else options["preset"]
    return {
        "format": RECORD_FORMAT,
        "version": RECORD_VERSION,
        "software": __version__,
        "revision": REVISION,
        "method": plan.method.name,
        "axes": plan.layout.axes,
        **options,
        "preset": "paper" if paper else options["preset"],
        "paper_settings": paper,
        "dtype": plan.dtype.name,
        "noise": as_record(plan.models),
    }
