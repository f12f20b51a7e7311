"""The dask graph of a plan: one task for each tile."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from . import tile
from .plan import Plan
from .tiles import Index, Region, region_shape, within

Key = tuple[Any, ...]


class TileWork:
    """What each task runs. It reads from `source`, or else is handed the chunks that it needs."""

    def __init__(self, plan: Plan, image: Any) -> None:
        self.plan = plan
        self.source = None if isinstance(image, da.Array) else image

    def read(self, index: Index, regions: Sequence[Region], chunks: Sequence[Any]) -> Any:
        """The input at a tile and its halo."""
        wanted = self.plan.grid.with_halo(index)
        if self.source is not None:
            return np.asanyarray(self.source[wanted])
        masked = any(map(np.ma.isMaskedArray, chunks))
        block = (np.ma.empty if masked else np.empty)(region_shape(wanted), chunks[0].dtype)
        for region, chunk in zip(regions, chunks, strict=True):
            block[within(region, wanted)] = chunk[within(wanted, region)]
        return block

    def denoise(self, block: Any, index: Index, advance: Callable[[float], None]) -> NDArray[Any]:
        """The tile's result."""
        return tile.denoise_tile(block, index, self.plan, advance)

    def __call__(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Any:
        """Read and denoise a tile."""
        block, grid = self.read(index, regions, chunks), self.plan.grid
        result = self.denoise(block, index, lambda _: None)
        if not np.ma.isMaskedArray(block):
            return result
        core = within(grid.tile(index), grid.with_halo(index))
        return np.ma.array(result, mask=np.ma.getmaskarray(block)[core])


class TileTasks(Mapping[Key, Task]):
    """Makes each task when it is asked for, since a terabyte has millions.

    dask's own `map_overlap` lists several tasks for each tile at once, and rechunks thin axes.
    """

    def __init__(self, name: str, image: Any, work: TileWork) -> None:
        self.name, self._work, self._grid = name, work, work.plan.grid
        self._input: str = image.name if isinstance(image, da.Array) else ""
        chunks = image.chunks if self._input else ()
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]

    def __len__(self) -> int:
        return len(self._grid)

    def __iter__(self) -> Iterator[Key]:
        return itertools.product([self.name], *map(range, self._grid.counts))

    def __contains__(self, key: object) -> bool:
        counts = self._grid.counts
        if not (isinstance(key, tuple) and len(key) == len(counts) + 1 and key[0] == self.name):
            return False
        return all(0 <= i < count for i, count in zip(key[1:], counts, strict=True))

    def __getitem__(self, key: Key) -> Task:
        if key not in self:
            raise KeyError(key)
        chunks = list(self._chunks_under(key[1:])) if self._input else []
        regions = [
            tuple(slice(*edges[i : i + 2]) for edges, i in zip(self._edges, chunk, strict=True))
            for chunk in chunks
        ]
        inputs = (TaskRef((self._input, *chunk)) for chunk in chunks)
        return Task(key, self._work, DataNode(None, key[1:]), DataNode(None, regions), *inputs)

    def _chunks_under(self, index: Index) -> Iterator[Index]:
        pairs = zip(self._edges, self._grid.with_halo(index), strict=True)
        return itertools.product(
            *(
                range(bisect.bisect(edges, part.start) - 1, bisect.bisect_left(edges, part.stop))
                for edges, part in pairs
            )
        )


def lazy_result(image: Any, plan: Plan) -> da.Array:
    """The denoised array, with one chunk for each tile."""
    name = f"wlpgsr-{tokenize(image.name, repr(plan))}"
    layer = MaterializedLayer(TileTasks(name, image, TileWork(plan, image)))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[image])
    empty: Any = np.ma.empty if np.ma.isMaskedArray(image._meta) else np.empty
    meta = empty((0,) * image.ndim, plan.dtype)
    return da.Array(graph, name, plan.grid.tile_shape, meta=meta, shape=plan.layout.shape)
