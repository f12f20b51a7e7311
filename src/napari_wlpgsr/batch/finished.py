"""Which outputs an earlier run has finished, also when a run with `overwrite` is repeated."""

import contextlib
import hashlib
import warnings
from pathlib import Path
from typing import Any

from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.methods import registry

from .outputs import RESIDUAL, RESULT
from .planning import FilePlan, ScenePlan
from .request import revision_of


class FinishedOutputs:
    """With `overwrite` no output counts as finished, unless the run repeats one that was cut short.

    An empty file, named after the requests, marks such a run until it has come to its end.
    """

    def __init__(self, plans: list[FilePlan], folder: Path, overwrite: bool) -> None:
        requests = [scene.request.digest for plan in plans for scene in plan.scenes]
        digest = hashlib.sha256("".join(requests).encode()).hexdigest()[:16]
        old, self._marker = (folder / f".wlpgsr-v{version}-{digest}" for version in (1, 2))
        self._markers = [old, self._marker] if overwrite and len(requests) > 1 else []
        self._least_revision: int | None = None if overwrite else 0
        if self._markers and old.exists():
            self._least_revision = 0
        elif self._markers and self._marker.exists():
            # What an earlier revision wrote is what that run set out to replace.
            self._least_revision = registry.REVISION

    def begin(self) -> None:
        """Mark a run with `overwrite` as begun."""
        if self._markers:
            with contextlib.suppress(OSError):  # Each file will report what is wrong.
                self._marker.parent.mkdir(parents=True, exist_ok=True)
                self._marker.touch()

    def end(self) -> None:
        """Mark it as ended, so that its next repeat makes everything again."""
        for marker in self._markers:
            with contextlib.suppress(OSError):
                marker.unlink()

    def records(self, scene: ScenePlan) -> dict[int, dict[str, Any]]:
        """The provenance record of each of a scene's outputs that need not be made again."""
        if self._least_revision is None:
            return {}
        found = {
            part: record
            for part, output in enumerate(scene.outputs)
            if scene.request.made(record := stored_record(output.path))
            and revision_of(record) >= self._least_revision
        }
        # A residual may be left over from the result that another revision has since replaced.
        if len(found) == 2 and revision_of(found[RESULT]) != revision_of(found[RESIDUAL]):
            del found[RESIDUAL]
        if found.keys() == {RESIDUAL} and revision_of(found[RESIDUAL]) != registry.REVISION:
            return {}
        if RESULT in found and (axes := found[RESULT].get("axes")) != scene.request.axes:
            warnings.warn(
                f"{scene.outputs[RESULT].path} is kept, but was made with the axes {axes}, and its "
                f"input is now read as {scene.request.axes}. --overwrite makes it again.",
                stacklevel=2,
            )
        return found
