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
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.storage import from_record
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import UNNAMED, Layout
from napari_wlpgsr.pipeline.contents import RESULT
from napari_wlpgsr.pipeline.plan import Plan, plan_and_sample
from napari_wlpgsr.pipeline.sampling import Sample

from .outputs import Output
from .parts import Part
from .selection import as_text

# Digests have always held these. Any other option counts only when it is not at its default.
_ALWAYS_COUNTED = ("noise", "preset", "strength", "across")
# Releases that wrote records up to this version left more axes unnamed, or took them for alpha.
_LAST_GUESSING_VERSION = 2


@dataclass(frozen=True, eq=False)
class Job:
    """One scene of an input, and the outputs to make of it."""

    source_name: str
    part: Part
    outputs: dict[str, Output]
    """By their content, with the result first."""
    fingerprint: str | None = None
    """The input's. A layer has none, so nothing is kept to resume it from."""
    overwrite: bool = False
    shared_noise: tuple[NoiseModel, ...] | None = None
    """The batch's models, if it shares them. They are empty until they have been measured."""
    finished: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The provenance record of each output that an earlier run has finished."""

    @property
    def options(self) -> Options:
        """As they were asked for."""
        return self.part.options

    @property
    def scene(self) -> Scene:
        """The input's axes, shape and metadata, with the result's type and no pixels."""
        return self.outputs[RESULT].scene

    @property
    def layout(self) -> Layout:
        """The meaning of the scene's axes."""
        return self.part.layout

    @property
    def selected(self) -> dict[str, str]:
        """By axis, the indices that were selected, as the command takes them."""
        picks = sorted(self.scene.metadata.picks.items())
        return {self.scene.axes[axis]: as_text(indices) for axis, indices in picks}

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

    def plan(
        self, image: Any, earlier: dict[str, Any] | None, checkpoint: Checkpoint
    ) -> tuple[Plan, Sample]:
        """The plan and its sample. It goes on from an earlier run's record, if there is one."""
        options = self.options_of(earlier) if earlier else self.options
        return plan_and_sample(image, self.layout, options, self.shared_noise, checkpoint)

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
        counted |= {"select": self.selected} if self.selected else {}
        counted |= {} if self.shared_noise is None else {"noise": "shared"}
        stored = self.scene.data.dtype.name, self.outputs[RESULT].format.name
        facts = [self.fingerprint, self.part.number, axes, *stored, counted]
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
        source |= {"select": self.selected} if self.selected else {}
        if self.shared_noise and made_by.get("asked"):
            made_by = made_by | {"asked": made_by["asked"] | {"noise": "shared"}}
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
