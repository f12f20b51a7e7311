"""How a later run knows an output: by a digest of what was asked, and the algorithm's revision.

The two are kept apart. The digest stays the same from release to release, so that a finished
output stays finished. The revision tells whether an unfinished one may be continued.
"""

import hashlib
import json
from typing import Any

from napari_wlpgsr.options import Options

from .outputs import Output

# Digests have always held these. Any other option counts only when it is not at its default.
_ALWAYS_COUNTED = ("noise", "preset", "strength", "across")


def request_digest(fingerprint: str, scene_number: int, result: Output, options: Options) -> str:
    """A digest of an input, and of all that was asked of it."""
    defaults = Options().as_record()
    counted = {
        name: value
        for name, value in options.as_record().items()
        if name in _ALWAYS_COUNTED or (name != "dtype" and value != defaults[name])
    }
    scene = result.scene
    facts = [fingerprint, scene_number, scene.axes, scene.data.dtype.name, result.format.name]
    return hashlib.sha256(json.dumps([*facts, counted], sort_keys=True).encode()).hexdigest()


def revision_of(record: dict[str, Any]) -> int:
    """The revision of the algorithm that a provenance record names. Early records name none."""
    revision = record.get("revision", 1)
    return revision if isinstance(revision, int) else 0
