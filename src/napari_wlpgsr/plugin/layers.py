"""From an image layer to new ones.

Layers belong to the viewer's thread. So a layer is first read into a `LayerRun`, any thread
computes its `Result`, and the viewer's thread makes the new layers.
"""

import dataclasses
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil
from napari.layers import Image

from napari_wlpgsr.batch.selection import Select
from napari_wlpgsr.batch.store import denoise_to_store
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Notify, warn
from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.io.scene import Picks, Scene
from napari_wlpgsr.options import Options, takes_options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.contents import RESULT, content_dtype, contents_of
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.progress import Progress
from napari_wlpgsr.pipeline.regions import changed
from napari_wlpgsr.pipeline.running import check_running, compute
from napari_wlpgsr.pipeline.tiles import Region, region_shape

from .bands import Band, Bands
from .parts import wanted_part
from .regions import plane_region
from .results import Result, display_limit, layer_record, make_layers
from .scenes import State, as_scene
from .workarounds import unwrapped

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Labels, Shapes


@takes_options
def denoise_layer(
    layer: Image | Sequence[Image],
    *,
    viewer: "ViewerModel | None" = None,
    residual: bool = False,
    uncertainty: bool = False,
    axes: str | None = None,
    store: str | os.PathLike[str] | None = None,
    plane: Sequence[int] | None = None,
    select: Select = None,
    region: "Shapes | Labels | None" = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> list[Image]:
    """Denoise a napari image layer into new layers that overlay it exactly.

    Parameters
    ----------
    layer
        The image layer, which is not changed. A multiscale layer is denoised at full resolution,
        and a lazy one is computed. With ``across="C"``, it can be a list of layers that are the
        channels of one image.

        .. versionchanged:: 0.4
            Accepts a list.
    viewer
        A viewer to add the new layers to.
    residual
        Also make a layer of the residual (input minus result), as signed floats.
    uncertainty
        Also make a layer of each pixel's standard error (see `estimate_uncertainty`). This takes
        about twice as long.

        .. versionadded:: 0.4
    axes
        As for `denoise`. By default it is read from the layer's axis labels.
    store
        The path of a new ``.ome.zarr`` to stream the result into, if it would not fit in memory.
        The new layers are then lazy and multiscale.
    plane
        Denoise only this plane, given as one index for each axis other than the plane's own.
    select
        Denoise only these ranges, such as ``{"T": slice(0, 100)}``.

        .. versionadded:: 0.4
    region
        A Shapes or Labels layer. Only the bounding box of its shapes or labels is denoised, in
        every plane.

        .. versionadded:: 0.4
    workers, progress
        As for `denoise`.
    **options
        The options of `denoise`, such as `noise`, `preset`, `strength` and `across`.

    Returns
    -------
    list of napari.layers.Image
        The result, followed by the residual and the uncertainty if they were requested. For a list
        of layers, those of each layer in turn. Each has a provenance record in
        ``metadata["wlpgsr"]``, with the software version, the settings and the noise models.

    Notes
    -----
    A part chosen with `plane`, `select` or `region` has the same values as that part of the whole
    denoised image.
    """
    is_list = isinstance(layer, Sequence) and not isinstance(layer, str) and len(layer) > 0
    sources: list[Any] = list(layer) if is_list else [layer]
    for source in sources:
        if not isinstance(source, Image):
            raise InputTypeError(f"Only image layers can be denoised, not {type(source).__name__}.")
    check_running(workers, progress)
    sources, runs = list(map(unwrapped, sources)), []
    path = None if store is None else Path(store).expanduser()
    contents = contents_of(residual=residual, uncertainty=uncertainty)
    for source in sources:
        data, state, _ = source.as_layer_data_tuple()
        scene, chosen = as_scene(data, state, axes), Options.from_keywords(options)
        part = wanted_part(source, scene, select, region, has_plane=plane is not None)
        runs.append(LayerRun(scene, state, chosen, contents, plane, path, part=part))
    named = [run.scene.axes for run in runs]
    runs = [as_channel(run, number, named) for number, run in enumerate(runs)]
    if len(runs) == 1:
        results = [runs[0].compute(workers, progress, warn)]
    elif runs[0].joined:
        results = compute_joined(runs, workers, progress, warn)
    else:
        raise InputError(
            "A list of layers must be the channels of one image: pass across='C', and layers that "
            "have no C axis. Otherwise denoise each layer separately."
        )
    made = zip(sources, results, (run.state for run in runs), strict=True)
    layers = [new for each in made for new in make_layers(*each)]
    if viewer is not None:
        for new in layers:
            viewer.add_layer(new)
    return layers


class LayerRun(NamedTuple):
    """A layer as it was when denoising was asked for, and what is wanted of it."""

    scene: Scene
    state: State
    options: Options
    contents: tuple[str, ...] = (RESULT,)
    plane: Sequence[int] | None = None
    store: Path | None = None
    joined: bool = False
    """Whether it is one of the channels for `across="C"`. Its own options then have no `across`."""
    part: Picks | None = None
    """The range that is wanted along some axes."""

    @property
    def across(self) -> str | None:
        """As it was asked for."""
        return "C" if self.joined else self.options.across

    @property
    def layout(self) -> Layout:
        """The axes, in which `across` may have named one."""
        return open_array(self.scene.data, self.scene.axes, self.options.across)[1]

    @property
    def region(self) -> Region:
        """The part of the array to denoise."""
        ranges = {axis: slice(own[0], own[-1] + 1) for axis, own in (self.part or {}).items()}
        return changed(plane_region(self.layout, self.state["rgb"], self.plane), ranges)

    @property
    def is_whole(self) -> bool:
        """Whether all of the layer is wanted."""
        return self.plane is None and not self.part

    @property
    def nbytes(self) -> int:
        """The memory that the new layers would take."""
        return self._nbytes(self.region)

    def _nbytes(self, region: Region) -> int:
        source = self.scene.data.dtype
        result = self.options.result_dtype(source)
        pixel_bytes = sum(content_dtype(name, source, result).itemsize for name in self.contents)
        return math.prod(region_shape(region)) * pixel_bytes

    def compute(
        self,
        workers: int | None,
        progress: Progress,
        notify: Notify,
        checkpoint: Checkpoint = lambda: None,
        region: Region | None = None,
    ) -> Result:
        """Do the work. This touches no layer."""
        array, layout, region = self.scene.data, self.layout, region or self.region
        running: dict[str, Any] = {
            "contents": self.contents,
            "workers": workers,
            "progress": progress,
        }
        if self.store is None:
            _check_memory(self._nbytes(region))
            plan = make_plan(array, layout, self.options, checkpoint)
            notify(*plan.diagnostics)
            arrays, diagnostics = compute(array, plan, region=region, **running)
            notify(*diagnostics)
            levels = {content: [values] for content, values in arrays.items()}
        elif self.is_whole:
            scene = self.scene
            if scene.axes != layout.axes:
                scene = as_scene(array, self.state | {"multiscale": False}, layout.axes)
            plan, levels = denoise_to_store(scene, self.options, self.store, notify, **running)
        else:
            raise InputError(
                "store holds the whole stack, so it cannot be combined with plane, select or "
                "region."
            )
        return self.result(plan, region, levels)

    def result(self, plan: Plan, region: Region, levels: dict[str, list[Any]]) -> Result:
        """What the new layers need, from their arrays."""
        limits = {
            content: display_limit(levels[content][0], plan.layout, region)
            for content in self.contents[1:]
        }
        return Result(plan, region, levels, limits, layer_record(plan, self.options, self.scene))


def as_channel(run: LayerRun, number: int, axes: Sequence[str]) -> LayerRun:
    """The run as one channel of an image, if channels can only mean layers with these axes."""
    if len(axes) < 2 or any("C" in own for own in axes):
        return run
    if isinstance(strengths := run.options.strength, tuple) and len(strengths) == len(axes):
        run = run._replace(options=run.options.replace(strength=strengths[number]))
    if run.options.across != "C":
        return run
    models = run.options.models or ()
    noise = [models[number]] if len(models) == len(axes) else run.options.noise
    return run._replace(options=run.options.replace(across=None, noise=noise), joined=True)


def bands_of(runs: Sequence[LayerRun]) -> Bands:
    """Joined runs as one array."""
    return Bands([run.scene for run in runs], [run.options for run in runs])


def compute_joined(
    runs: list[LayerRun],
    workers: int | None,
    progress: Progress,
    notify: Notify,
    checkpoint: Checkpoint = lambda: None,
) -> list[Result]:
    """Each joined run's result. They share the first one's store."""
    bands, first, results = bands_of(runs), runs[0], []
    whole = first._replace(scene=bands.scene, options=bands.options)
    joint = whole.compute(workers, progress, notify, checkpoint, bands.in_all(first.region))
    bands.plan = joint.plan
    for number, run in enumerate(runs):
        band = Band(bands, number)
        options = run.options.replace(noise=band.own(joint.plan.models))
        plan = dataclasses.replace(joint.plan, layout=run.layout, options=options)
        levels = {name: [level[number] for level in own] for name, own in joint.levels.items()}
        result = run.result(plan, first.region, levels)
        record = result.record | {"across": "C", "asked": joint.record["asked"]}
        results.append(result._replace(record=record, band=band))
    return results


def _check_memory(needed: int) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"The result needs {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is "
            "free. Stream it to disk with store='result.ome.zarr'."
        )
