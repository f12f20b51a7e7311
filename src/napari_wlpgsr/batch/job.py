"""A batch's unit of work, and how a later run knows its outputs.

They are known by a digest of what was asked, and by the algorithm's revision. The digest stays the
same from release to release, so that a finished output stays finished. The revision tells whether
an unfinished one may be continued.
"""

import hashlib
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from napari_wlpgsr import version
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.noise.storage import from_record
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import BANDS, UNNAMED, Layout, naming_across
from napari_wlpgsr.pipeline.contents import RESULT

from .outputs import Output

# Digests have always held these. Any other option counts only when it is not at its default.
_ALWAYS_COUNTED = ("noise", "preset", "strength", "across")
# Releases that wrote records up to this version left more axes unnamed, or took them for alpha.
_LAST_GUESSING_VERSION = 2


@dataclass(frozen=True, eq=False)
class Job:
    """One scene of an input, and the outputs to make of it."""

    source_name: str
    options: Options
    outputs: dict[str, Output]
    """By their content, with the result first."""
    scene_number: int = 0
    fingerprint: str | None = None
    """The input's. A layer has none, so nothing is kept to resume it from."""
    overwrite: bool = False
    finished: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The provenance record of each output that an earlier run has finished."""

    @property
    def scene(self) -> Scene:
        """The input's axes, shape and metadata, with the result's type and no pixels."""
        return self.outputs[RESULT].scene

    @property
    def layout(self) -> Layout:
        """The meaning of the scene's axes."""
        layout, across = Layout(self.scene.axes, self.scene.data.shape), self.options.across
        return naming_across(layout, across) if across in BANDS else layout

    @property
    def pixels(self) -> int:
        """How much work it is. A finished job is at most assessed, which takes a moment."""
        return math.prod(self.scene.data.shape) if self.pending else 1

    @property
    def pending(self) -> dict[str, Output]:
        """What is still to write."""
        return {name: out for name, out in self.outputs.items() if name not in self.finished}

    @property
    def is_outdated(self) -> bool:
        """Whether its result is finished, and this revision would not give the same one."""
        return RESULT in self.finished and revision_of(self.finished[RESULT]) != version.REVISION

    def options_of(self, record: dict[str, Any]) -> Options:
        """The options with the noise models and the `across` that an earlier run arrived at."""
        models = from_record(record.get("noise"), f"The record of {self.outputs[RESULT].path}")
        return self.options.replace(noise=models, across=record.get("across"))

    @cached_property
    def digest(self) -> str | None:
        """What records store as `request`."""
        return self.fingerprint and self._digest_with(self.scene.axes)

    def _digest_with(self, axes: str) -> str:
        defaults = Options().as_record()
        counted = {
            name: value
            for name, value in self.options.as_record().items()
            if name in _ALWAYS_COUNTED or (name != "dtype" and value != defaults[name])
        }
        stored = self.scene.data.dtype.name, self.outputs[RESULT].format.name
        facts = [self.fingerprint, self.scene_number, axes, *stored, counted]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()

    def has_made(self, record: dict[str, Any]) -> bool:
        """Whether a record is of this job, even if the file's axes are now read better."""
        axes, request = str(record.get("axes")), record.get("request", "")
        is_guess = record.get("version") == _LAST_GUESSING_VERSION and {UNNAMED, "A"} & set(axes)
        return bool(request) and request in (self.digest, is_guess and self._digest_with(axes))

    def record_of(self, content: str, made_by: dict[str, Any]) -> dict[str, Any]:
        """An output's provenance record, with the keys that only files have."""
        placement, known = self.outputs[content].placement, self.scene.metadata
        source: dict[str, Any] = {
            "name": self.source_name,
            "scene": known.name,
            "shape": list(self.scene.data.shape),
            "steps": {axis: list(step) for axis, step in known.steps.items()},
            "channel_names": list(known.channel_names),
            "info": known.info,
        }
        source |= {"denoised": True} if known.record else {}
        return {
            **made_by,
            "content": content,
            "stored_axes": placement.axes,
            "stored_order": list(placement.sources),
            "source": source,
            "request": self.digest,
        }


def revision_of(record: dict[str, Any]) -> int:
    """The revision of the algorithm that a provenance record names. Early records name none."""
    revision = record.get("revision", 1)
    return revision if isinstance(revision, int) else 0
