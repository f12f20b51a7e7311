"""A report's rows: one for each channel of each scene."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from napari_wlpgsr.batch.input_file import InputFile
from napari_wlpgsr.batch.job import Job
from napari_wlpgsr.batch.wording import channel_labels
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning, one_of_each
from napari_wlpgsr.noise.doubts import doubt_in_words
from napari_wlpgsr.pipeline.contents import RESULT
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.quality.assessment import Assessment

DONE, SKIPPED, FAILED, INTERRUPTED = "done", "skipped", "failed", "interrupted"
_FIGURES = ("noise", "error", "gain_db", "resolution", "repeatability")


@dataclass(kw_only=True)
class Row:
    """The fields are the columns of the CSV, in order, and the keys of the JSON."""

    input: str
    scene: int | None = None
    scene_name: str = ""
    channel: int | None = None
    channel_name: str = ""
    status: str
    problem: str = ""
    output: str = ""
    across: str = ""
    noise_model: str = ""
    defects_repaired: str = ""
    noise: float | None = None
    error: float | None = None
    gain_db: float | None = None
    resolution: float | None = None
    repeatability: float | None = None
    pixel_size: float | None = None
    pixel_unit: str = ""
    doubtful: bool = False
    warnings: tuple[str, ...] = ()

    def add_plan(self, plan: Plan) -> None:
        """Fill in the noise model, and what was done with it."""
        model, options = plan.models[self.channel or 0], plan.options
        self.across = options.across or ""
        self.noise_model = model.summary()
        if options.defects == "remove" and plan.strengths[self.channel or 0]:
            self.defects_repaired = model.defects.summary()
        # Only the run that estimated the model has warned of its doubts.
        doubts = (doubt_in_words(doubt, noiseless=model.noiseless) for doubt in model.doubts)
        self.add_warnings(Diagnostic(f"Doubtful noise estimate: {d}", NoiseWarning) for d in doubts)

    def add_assessment(self, assessment: Assessment) -> None:
        """Fill in the figures. One that has no meaning stays empty."""
        for name in _FIGURES:
            value = getattr(assessment, name)
            has_meaning = math.isfinite(value) and (assessment.noise or name == "noise")
            setattr(self, name, float(f"{value:.6g}") if has_meaning else None)
        self.add_warnings(Diagnostic(text, NoiseWarning) for text in assessment.warnings)

    def add_warnings(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Add those of this channel or of the whole image, unless they repeat one."""
        for found in one_of_each(d for d in diagnostics if d.channel in (None, self.channel)):
            self.doubtful |= issubclass(found.category, NoiseWarning)
            # What comes before a colon may name the channel.
            gist = found.message.partition(": ")[2] or found.message
            if not any(gist in known for known in self.warnings):
                self.warnings += (found.message,)


def scene_rows(file: InputFile, job: Job, status: str, problem: str = "") -> list[Row]:
    """A job's rows, with what is known from the input's header."""
    scene, layout, result = job.scene, job.layout, job.outputs[RESULT]
    size, unit = scene.pixel_size or (None, "")
    labels = channel_labels(layout.axes, layout.channel_count, scene.metadata.channel_names)
    return [
        Row(
            input=str(file.path),
            scene=job.part.number,
            scene_name=scene.metadata.name * (file.scene_count > 1),
            channel=channel,
            channel_name=label,
            status=status,
            problem=problem,
            output=str(result.container or result.path) * (status in (DONE, SKIPPED)),
            pixel_size=size,
            pixel_unit=unit,
        )
        for channel, label in labels.items()
    ]
