"""How a later run knows an output: by a digest of what was asked, and the algorithm's revision.

The two are kept apart. The digest stays the same from release to release, so that a finished
output stays finished. The revision tells whether an unfinished one may be continued.
"""

import dataclasses
import functools
import hashlib
import json
from typing import Any

from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import UNNAMED

# Digests have always held these. Any other option counts only when it is not at its default.
_ALWAYS_COUNTED = ("noise", "preset", "strength", "across")
# Releases that wrote records up to this version left more axes unnamed, or took them for alpha.
_LAST_GUESSING_VERSION = 2


@dataclasses.dataclass(frozen=True)
class Request:
    """A scene of an input, and all that was asked of it."""

    fingerprint: str
    scene_number: int
    axes: str
    dtype: str
    format: str
    options: Options

    @functools.cached_property
    def digest(self) -> str:
        """What records store as `request`."""
        defaults = Options().as_record()
        counted = {
            name: value
            for name, value in self.options.as_record().items()
            if name in _ALWAYS_COUNTED or (name != "dtype" and value != defaults[name])
        }
        facts = [self.fingerprint, self.scene_number, self.axes, self.dtype, self.format, counted]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()

    def made(self, record: dict[str, Any]) -> bool:
        """Whether a record is of this request, even if the file's axes are now read better."""
        axes = str(record.get("axes"))
        is_guess = record.get("version") == _LAST_GUESSING_VERSION and {UNNAMED, "A"} & set(axes)
        as_then = dataclasses.replace(self, axes=axes) if is_guess else self
        return record.get("request") in (self.digest, as_then.digest)


def revision_of(record: dict[str, Any]) -> int:
    """The revision of the algorithm that a provenance record names. Early records name none."""
    revision = record.get("revision", 1)
    return revision if isinstance(revision, int) else 0
