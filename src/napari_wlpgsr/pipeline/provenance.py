"""The record of what made a result. The format is described in docs/records.md."""

from typing import Any

from napari_wlpgsr.noise.storage import as_record
from napari_wlpgsr.options import Options
from napari_wlpgsr.version import REVISION, __version__

from .plan import Plan

RECORD_FORMAT = "napari-wlpgsr provenance"
RECORD_VERSION = 6


def provenance(plan: Plan, asked: Options | None = None) -> dict[str, Any]:
    """The version, settings and noise models, in plain JSON types.

    Pass the user's options as `asked`: a plan no longer knows which of them it filled in itself.
    """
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
        "asked": asked
        and {"across": asked.across, "noise": "estimated" if asked.noise is None else "given"},
    }
