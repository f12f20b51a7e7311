"""One noise model for each channel, for all the inputs of a batch."""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.location import Url
from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.estimation import doubts_of, draw_sample
from napari_wlpgsr.pipeline.pooling import Pool
from napari_wlpgsr.pipeline.sampling import Sample, spread_over

from .input_file import InputFile
from .job import Job
from .parts import Part
from .protection import real_path
from .report import Listener
from .wording import listed
from .workspace import Workspace

MOST_SAMPLED = 16
"""The images that a shared model is measured in."""

Models: TypeAlias = tuple[NoiseModel, ...]


class Member(NamedTuple):
    """One image of a batch."""

    file: InputFile
    part: Part

    def __str__(self) -> str:
        return f"{self.file.path}" + f", {self.part.label}" * bool(self.part.label)


def groups_of(files: list[InputFile]) -> list[list[Member]]:
    """The images that have the same channels, the largest group first.

    Neither the order of the inputs nor their spelling changes a group.
    """
    places = {f: f.path if isinstance(f.path, Url) else str(real_path(f.path)) for f in files}
    groups = collections.defaultdict(list)
    for file in sorted(files, key=places.__getitem__):
        for part in file.parts:
            layout = part.layout
            kind = layout.channel_count, layout.is_colour, layout.has_alpha
            groups[kind].append(Member(file, part))
    return sorted(groups.values(), key=len, reverse=True)


def measure_group(
    group: list[Member],
    notify: Notify,
    checkpoint: Checkpoint = lambda: None,
    on_image: Callable[[Part, Sample, list[Measurement]], None] = lambda *_: None,
) -> list[Measurement]:
    """Each channel's noise, or nothing if no image can be read. Each bad file says so itself."""
    spread = dict.fromkeys(spread_over(len(group), min(len(group), MOST_SAMPLED)))
    pool, last = Pool(len(spread), group[0].part.options.correlated), group[0].file
    for turn, number in enumerate([*spread, *(n for n in range(len(group)) if n not in spread)]):
        if turn >= len(spread) and pool:
            break
        file, part = group[number]
        if file is not last:
            last.close()
        last = file
        checkpoint()
        with contextlib.suppress(*EXPECTED_ERRORS):
            sample = draw_sample(file.pixels_of(part), part.layout, part.options, checkpoint)
            on_image(part, sample, pool.add(sample))
    last.close()
    notify(*_other_channel_names(group))
    return pool.measure() if pool else []


def share_noise(files: list[InputFile], listener: Listener) -> None:
    """Give each job the shared models. Those of a batch that was begun earlier are kept."""
    notify, checkpoint = listener.notify, listener.checkpoint
    groups, jobs = groups_of(files), {job.part: job for file in files for job in file.jobs}
    for group in groups[1:]:
        message = (
            f"The channels of {listed(group, 3)} differ from those of {groups[0][0]}, so those "
            "images get a separate shared noise model."
        )
        notify(Diagnostic(message))
    for group in groups:
        own = {member: jobs[member.part] for member in group if member.part in jobs}
        stored = {member: models for member, job in own.items() if (models := _stored_models(job))}
        if stored:
            ((models, _),) = collections.Counter(stored.values()).most_common(1)
            notify(*_made_otherwise([member for member in stored if stored[member] != models]))
            if any(job.pending for job in own.values()):
                first = next(member for member in stored if stored[member] == models)
                listener.advise(
                    f"reusing the shared noise model that an earlier run used for {first}. To "
                    "estimate it again from all these inputs, use --overwrite."
                )
        else:
            found = measure_group(group, notify, checkpoint) if own else []
            models = tuple(measurement.model for measurement in found)
            notify(*doubts_of(models))
        for job in own.values():
            jobs[job.part] = dataclasses.replace(job, shared_noise=models)
    for file in files:
        file.jobs = [jobs[job.part] for job in file.jobs]


def _stored_models(job: Job) -> Models | None:
    for record in _stored_records(job):
        with contextlib.suppress(*EXPECTED_ERRORS):
            return job.options_of(record).models
    return None


def _stored_records(job: Job) -> Iterator[dict[str, Any]]:
    yield from job.finished.values()
    for output in job.pending.values():
        if (space := Workspace(output.path, False)).holds(job.has_made)[0] and space.record:
            yield space.record


def _made_otherwise(members: list[Member]) -> list[Diagnostic]:
    message = (
        f"Earlier runs denoised {listed(members, 3)} with a different shared noise model from the "
        "rest. To denoise all alike, use --overwrite (overwrite=True)."
    )
    return [Diagnostic(message)] * bool(members)


def _other_channel_names(group: list[Member]) -> list[Diagnostic]:
    """Channels are matched by their number, whatever they are called."""
    named = {m: names for m in group if (names := m.part.scene.metadata.channel_names)}
    usual = next(iter(collections.Counter(named.values()).most_common(1)), [()])[0]
    odd = [member for member, names in named.items() if names != usual]
    message = (
        f"The channels of {listed(odd, 3)} are not named {', '.join(usual)}, in that order, as in "
        "most inputs. A shared noise model matches channels by position; reorder them with "
        "--select C= (select=)."
    )
    return [Diagnostic(message)] * bool(odd)
