"""What a batch tells of each input."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.pipeline.across import chosen_across
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.sampling import Sample

from .wording import listed


class FileReport(NamedTuple):
    """How one input ended. As text, it is the command's line for it."""

    source: Location
    paths: list[Path]
    skipped: bool = False
    error: Exception | None = None
    repaired: str = ""
    """The detector's defects that were repaired, in words."""
    files: int = 1
    """How many files were stacked. `source` is the first."""

    def __str__(self) -> str:
        if self.error is not None:
            reason = str(self.error) or type(self.error).__name__
            named = str(self.source) in reason or self.files > 1
            return reason if named else f"{self.source}: {reason}"
        others = f" and {self.files - 1:,} more" * (self.files > 1)
        line = f"{self.source}{others} -> {', '.join(map(str, self.paths))}"
        repaired = f" (repaired: {self.repaired})" * bool(self.repaired)
        return line + repaired + " (already done)" * self.skipped


class Listener(NamedTuple):
    """Whoever a batch tells. Only news of a cluster's lost workers comes from another thread."""

    on_report: Callable[[FileReport], None]
    notify: Notify
    checkpoint: Checkpoint = lambda: None
    on_advice: Callable[[str], None] | None = None
    """Gets a sentence on a flag that would serve the user better, once for each flag."""

    def advise(self, sentence: str) -> None:
        """Pass such a sentence on, if anyone listens."""
        if self.on_advice:
            self.on_advice(sentence)


def repairs_of(plan: Plan) -> str:
    """The defects that a plan repairs, in words, or nothing."""
    if plan.options.defects != "remove":
        return ""
    several = len(plan.models) > 1
    found = [
        f"channel {number}: " * several + model.defects.summary()
        for number, model in enumerate(plan.models)
        if model.defects and plan.strengths[number]
    ]
    return listed(found, 4)


def across_would_help(plan: Plan, sample: Sample) -> bool:
    """Whether a plan that treats planes alone would remove more noise with `across="auto"`."""
    noisy = any(plan.strengths) and not all(model.noiseless for model in plan.models)
    # The paper's algorithm knows only single planes.
    return noisy and isinstance(plan.options.preset, str) and chosen_across(sample) is not None
