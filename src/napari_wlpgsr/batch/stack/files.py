"""Opens the files of one recording as one scene, and refuses those that do not belong."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.batch.protection import real_path
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.errors import BadFileError
from napari_wlpgsr.io.formats.tiff.single import is_ome, plain_page
from napari_wlpgsr.io.scene import Channel, Metadata, Scene
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.pipeline.axes import UNNAMED, parse_axes

from .array import StackArray
from .members import Member, opened
from .names import arrange, names_a_channel

_SET_DESCRIPTION = ".companion.ome"


class _Step(NamedTuple):
    """One step along the recording, which all files must agree on."""

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __str__(self) -> str:
        return f"{self.dtype} of shape {self.shape} ({self.axes})"


class _Described(NamedTuple):
    step: _Step
    member: Member
    metadata: Metadata


class FileStack:
    """Stands in for a `Source` with one scene.

    `axes`, if given, describes each file, or else the whole.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        axis: str,
        axes: str | None = None,
        checkpoint: Checkpoint = lambda: None,
    ) -> None:
        self._axis, self._axes = axis, axes and axes.upper()
        paths = [p for p in paths if not p.name.lower().endswith(_SET_DESCRIPTION)] or paths
        self._arranged = arrange(paths, axis)
        self._paths = [path for series in self._arranged.series for path in series]
        self.path, self.count, self.stem = self._paths[0], len(self._paths), self._arranged.stem
        self.files = list(map(real_path, self._paths))
        self._file_notes: dict[str, Path] = {}
        self._first: _Described | None = None
        with contextlib.ExitStack() as opening:
            whole, set_files = _set_of(self.path, opening)
            self._set = whole.scenes if isinstance(whole, Source) else whole
            self._releasing = [whole.release] if isinstance(whole, Source) else []
            # Files that are all of a set say best how they fit together.
            is_whole = self._set and len(self._set) == 1 and set_files == set(self.files)
            if self._set and is_whole and self._set[0].length(axis) > 1 and not axes:
                self.scenes = self._set
            else:
                self.scenes = [self._joined(checkpoint)]
                self._releasing.append(self.scenes[0].data.reader.close)
                opening.callback(self._releasing[-1])
            self._open = opening.pop_all()

    def __enter__(self) -> "FileStack":
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def release(self) -> None:
        """Close the files, until more of them is read."""
        for part in self._releasing:
            part()

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the names, sizes and modification times of the files, in their order."""
        digest = hashlib.sha256(f"stack {self._axis}".encode())
        for path in self._paths:
            if path.is_file():
                status = path.stat()
                digest.update(ascii((path.name, status.st_size, status.st_mtime_ns)).encode())
            else:
                with Source(path) as source:
                    digest.update(source.fingerprint.encode())
        return digest.hexdigest()

    def diagnostics(self, *, axes_given: bool = False) -> list[Diagnostic]:
        """The gaps in the files' numbers, and what the files lack."""
        known = self.scenes[0].metadata
        own = [*known.notes, *[known.axes_note] * (bool(known.axes_note) and not axes_given)]
        notes = dict.fromkeys(own, self.path) | self._file_notes
        lacking = (Diagnostic(f"{path}: {note}.", file=path) for note, path in notes.items())
        return [*map(Diagnostic, self._arranged.notes), *lacking]

    def _joined(self, checkpoint: Checkpoint) -> Scene:
        series = []
        for paths in self._arranged.series:
            members = []
            for path in paths:
                checkpoint()
                members.append(self._member(path))
            series.append(members)
        assert self._first is not None
        step, _, known = self._first
        totals = [sum(member.length for member in members) for members in series]
        for members, total in zip(series, totals, strict=True):
            if total != totals[0]:
                raise InputError(
                    f"{Path(members[0].path).name} and the files after it hold {total:,} planes, "
                    f"but {self.path.name} and those after it {totals[0]:,}. Stack each by itself."
                )
        lengths = {k: len(v) for k, v in self._arranged.labels.items()} | {self._axis: totals[0]}
        if twice := lengths.keys() & set(step.axes):
            raise InputError(
                f"{self.path} has an axis {min(twice)}, and the file names also count along that "
                "axis. Stack one series at a time, with a pattern that matches only its files."
            )
        leading = "".join(sorted(lengths, key="TZC".index))
        shape = (*(lengths[letter] for letter in leading), *step.shape)
        data = StackArray(series, shape, step.dtype, len(leading), leading.index(self._axis))
        scene = Scene(data, leading + step.axes)
        return dataclasses.replace(scene, metadata=self._metadata(known, scene.length("T")))

    def _metadata(self, first: Metadata, frames: int) -> Metadata:
        """The first file's, or its set's, without what describes their own planes."""
        known = self._set[0].metadata if self._set else first
        labels = self._arranged.labels.get("C")
        times = known.times if len(known.times) == frames else ()
        lost = {
            "time stamps": known.times and not times,
            "exposure times and positions of single planes": known.planes,
            "slice labels": known.plane_labels,
            **dict.fromkeys(known.native_content, True),
        }
        return dataclasses.replace(
            known,
            channels=tuple(map(Channel, labels)) if labels else first.channels,
            times=times,
            planes=(),
            plane_labels=(),
            native={},
            native_content=(),
            dropped=(*known.dropped, *(name for name, is_lost in lost.items() if is_lost)),
            companions=(),
            notes=(),
        )

    def _member(self, path: Path) -> Member:
        page = plain_page(path)
        plain = page and (page.offset, page.dtype.str)
        place = str(path.absolute())
        if self._first and page and (like := self._first.member).plain:
            same_type = page.dtype.newbyteorder("=") == self._first.step.dtype
            if same_type and page.shape == like.shape:
                return like._replace(path=place, plain=plain)
        alone = self._set is not None and is_ome(path)
        with opened(path, alone) as scenes:
            if len(scenes) != 1:
                raise InputError(
                    f"{path} holds {len(scenes)} images, and a file of a stack must hold one."
                )
            step, block_axis = self._step_of(path, scenes[0], alone)
            shape = tuple(scenes[0].data.shape)
        for note in scenes[0].metadata.notes:
            self._file_notes.setdefault(note, path)
        if self._first and scenes[0].metadata.record and not self._first.metadata.record:
            self._file_notes.setdefault("it is a result, about to be denoised twice", path)
        as_stored = page and (page.shape, page.dtype.newbyteorder("=")) == (shape, step.dtype)
        member = Member(place, shape, block_axis, alone, plain if as_stored else None)
        self._first = self._first or _Described(step, member, scenes[0].metadata)
        if step != self._first.step:
            hint = (
                f" If their planes all lie along {self._axis}, say so with --axes {self._axis}YX."
            )
            are_blocks = not {step.axes, self._first.step.axes}.isdisjoint(["TYX", "ZYX"])
            raise InputError(
                f"{path} holds {step}, but {self.path} holds {self._first.step}. The files of a "
                f"stack must have the same shape and type.{hint * are_blocks}"
            )
        return member

    def _step_of(self, path: Path, scene: Scene, alone: bool) -> tuple[_Step, int | None]:
        axes, shape = scene.axes, tuple(scene.data.shape)
        if self._axes:
            given = self._axes
            for letter in (self._axis, *self._arranged.labels):
                given = given.replace(letter, "") if len(given) > len(shape) else given
            try:
                axes = parse_axes(given, shape).axes
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        elif alone and UNNAMED in axes and not self._pages_are_one_series(path):
            raise InputError(
                f"{path} holds several planes of a multi-file OME-TIFF that is not given in full. "
                f"Give all of its files, or say with --axes {self._axis}YX (axes=) that each "
                "plane is one frame or slice of the stack."
            )
        letter = self._axis if self._axis in axes or axes.count(UNNAMED) != 1 else UNNAMED
        dtype = np.dtype(scene.data.dtype).newbyteorder("=")
        if letter not in axes:
            return _Step(axes, shape, dtype), None
        at = axes.index(letter)
        return _Step(axes.replace(letter, ""), shape[:at] + shape[at + 1 :], dtype), at

    def _pages_are_one_series(self, path: Path) -> bool:
        """Otherwise they may be channels or slices that take turns."""
        if not self._set:
            return names_a_channel(path)
        long = {axis for axis in "TZC" if self._set[0].length(axis) > 1}
        return len(long - {"C"}) < 2 and ("C" not in long or names_a_channel(path))


def _set_of(
    path: Path, opening: contextlib.ExitStack
) -> tuple[Source | list[Scene] | None, set[Path]]:
    """A file's OME set, and its TIFFs. No set gives `None`, and a broken one no scenes."""
    if not is_ome(path):
        return None, set()
    try:
        source = opening.enter_context(Source(path))
    except BadFileError:
        return [], set()
    files = {file for file in source.files if file.suffix.lower() not in (".ome", ".xml")}
    if len(files) < 2:
        source.release()
    return source if len(files) > 1 else None, files
