"""The dask graph of a plan."""

import bisect
import itertools
import operator
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from napari_wlpgsr.diagnostics import one_of_each

from .contents import Results, content_dtype
from .plan import Plan
from .tiles import Index
from .work import Denoised, TileWork, in_task

Key = tuple[Any, ...]


_DENOISED, _OVERLAP = "-denoised", "-overlap"


class _ChunkWork(TileWork):
    """Gives the chunks of a lazy result. Nobody is there to take its diagnostics, so it warns."""

    def finish_tile(self, index: Index, own: Denoised, earlier: Results | None = None) -> Any:
        results, diagnostics = super().finish_tile(index, own, earlier)
        (result,) = results.values()
        # A worker's own `warn` reaches the client.
        warn = sys.modules["distributed"].warn if in_task() else warnings.warn
        for diagnostic in one_of_each(diagnostics):
            warn(diagnostic.message, diagnostic.category)
        if not np.ma.isMaskedArray(own.original):
            return result
        return np.ma.array(result, mask=np.ma.getmaskarray(own.original))


class TileTasks(Mapping[Key, Task]):
    """Makes each task when it is asked for, since a terabyte has millions.

    dask's own `map_overlap` lists several tasks for each tile at once, and rechunks thin axes.
    """

    def __init__(self, name: str, image: Any, work: TileWork) -> None:
        self.name, self.work, self.grid = name, work, work.plan.grid
        self.shared_work: Any = None
        """A cluster's future of the work, if the tasks are not to carry it themselves."""
        # Tiles that fade into each other take two steps, so that none waits for a whole chain.
        steps = ("", _DENOISED, _OVERLAP) if self.grid.overlap else ("",)
        self._names = [name + step for step in steps]
        self._input: str = image.name if isinstance(image, da.Array) else ""
        chunks = image.chunks if self._input else ()
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]

    def __len__(self) -> int:
        return len(self._names) * len(self.grid)

    def __iter__(self) -> Iterator[Key]:
        return itertools.product(self._names, *map(range, self.grid.counts))

    def __contains__(self, key: object) -> bool:
        counts = self.grid.counts
        if not (isinstance(key, tuple) and len(key) == len(counts) + 1 and key[0] in self._names):
            return False
        return all(0 <= i < count for i, count in zip(key[1:], counts, strict=True))

    def __getitem__(self, key: Key) -> Task:
        if key not in self:
            raise KeyError(key)
        name, index = key[0], key[1:]
        if len(self._names) == 1:
            return self._reading(key, "__call__")
        if name == self.name + _DENOISED:
            return self._reading(key, "denoise_tile")
        own = TaskRef((self.name + _DENOISED, *index))
        if name == self.name + _OVERLAP:
            return Task(key, operator.attrgetter("overlap"), own)
        before = self.grid.before(index)
        earlier = [] if before is None else [TaskRef((self.name + _OVERLAP, *before))]
        return self._task(key, "finish_tile", DataNode(None, index), own, *earlier)

    def graph(self, keys: Iterable[Key]) -> dict[Key, Task]:
        """The tasks of these keys, and those of ours that they depend on."""
        found, wanted = {}, list(keys)
        while wanted:
            if (key := wanted.pop()) in self and key not in found:
                found[key] = self[key]
                wanted += found[key].dependencies
        return found

    def batches(self, tiles: Iterable[Index], size: int) -> Iterator[list[Key]]:
        """The keys of these tiles, `size` at a time."""
        keys = ((self.name, *index) for index in self.grid.in_sequence(tiles))
        while batch := list(itertools.islice(keys, size)):
            yield batch

    def _task(self, key: Key, step: str, *arguments: Any) -> Task:
        if self.shared_work is None:
            return Task(key, getattr(self.work, step), *arguments)
        return Task(key, _take_step, self.shared_work, step, *arguments)

    def _reading(self, key: Key, step: str) -> Task:
        chunks = list(self._chunks_under(key[1:])) if self._input else []
        regions = [
            tuple(slice(*edges[i : i + 2]) for edges, i in zip(self._edges, chunk, strict=True))
            for chunk in chunks
        ]
        inputs = (TaskRef((self._input, *chunk)) for chunk in chunks)
        return self._task(key, step, DataNode(None, key[1:]), DataNode(None, regions), *inputs)

    def _chunks_under(self, index: Index) -> Iterator[Index]:
        pairs = zip(self._edges, self.grid.with_halo(index), strict=True)
        return itertools.product(
            *(
                range(bisect.bisect(edges, part.start) - 1, bisect.bisect_left(edges, part.stop))
                for edges, part in pairs
            )
        )


def _take_step(work: TileWork, step: str, *arguments: Any) -> Any:
    return getattr(work, step)(*arguments)


def lazy_result(image: Any, plan: Plan, content: str) -> da.Array:
    """The denoised array, or another of the contents, with one chunk for each tile."""
    name = f"wlpgsr-{tokenize(image.name, repr(plan), content)}"
    layer = MaterializedLayer(TileTasks(name, image, _ChunkWork(plan, image, (content,))))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[image])
    empty: Any = np.ma.empty if np.ma.isMaskedArray(image._meta) else np.empty
    meta = empty((0,) * image.ndim, content_dtype(content, image.dtype, plan.dtype))
    return da.Array(graph, name, plan.grid.tile_shape, meta=meta, shape=plan.layout.shape)
