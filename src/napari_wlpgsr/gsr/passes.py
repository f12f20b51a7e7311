"""The two halves of a pass, matching and shrinking, with the checks that the kernels lack.

Images are (planes, rows, columns). Patches and searches may span planes.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.allocation import aligned, contiguous, empty, zeros
from napari_wlpgsr.compute.arrays import Floats, Indices, Positions
from napari_wlpgsr.compute.filters import spread
from napari_wlpgsr.compute.jit import is_cached
from napari_wlpgsr.compute.memory import STRIP
from napari_wlpgsr.compute.vector import LANES, RUN

from .kernels.groups import Shrinkage, Strips, Totals, group_spaces, shrink_groups
from .kernels.layout import divide_totals, pad_planes
from .kernels.matching import ROWS_AT_ONCE, Candidates, Search, match_patches

__all__ = ["Groups", "Shrinkage", "estimate_groups", "find_groups"]

Triple: TypeAlias = tuple[int, int, int]
Towards: TypeAlias = tuple[NDArray[Any], float]
"""A second image, and the share of the way to it. The mixture is made as the first is padded."""

# Sums of squares of values up to this, in units of sigma, stay finite in float32.
_LARGEST_VALUE = 1e15
# A kernel call does about this many multiply-adds, so that a cancelled run never waits long.
_WORK_AT_ONCE = 2**31
_SORTED_AT_ONCE = 512  # Groups. More of them would reach beyond the CPU's cache.


@dataclass(frozen=True)
class Groups:
    """Groups of similar patches in an image of `shape`."""

    shape: Triple
    patch: Triple
    corners: Positions
    """One row per group, reference first, of flat positions in `padded_shape(shape)`."""


def is_compiled() -> bool:
    """Whether the kernels are in memory or on disk, so that a first run starts at once."""
    return is_cached(shrink_groups)


def padded_shape(shape: Triple) -> Triple:
    """The kernels' layout: room for vectors that overhang, and no power-of-two row length."""
    planes, rows, columns = shape
    return planes, rows + ROWS_AT_ONCE, (math.ceil(columns / RUN + 1) | 1) * RUN


def find_groups(
    guide: NDArray[Any],
    *,
    patch: Triple,
    group_size: int,
    step: Triple,
    reach: Triple,
    shift: int = 0,
    stride: int = 1,
    demand: NDArray[Any] | float | None = None,
    towards: Towards | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Groups:
    """Algorithm 2's kNN: group each reference patch with its nearest within `reach` pixels.

    References lie on a grid of `step`, moved by `shift`, plus the first and last rows and
    columns. Patches and groups shrink to what a small image can supply. Patches are compared in
    every `stride`-th diagonal of their pixels. `demand` says for each pixel how many members of
    groups should hold it: a reference whose pixels all have that many is skipped, so there may be
    no groups at all. `checkpoint` is called several times a second, and may raise.
    """
    if min(*patch, *step, group_size, stride) < 1 or min(reach) < 0:
        raise ValueError("Patch, step and group sizes must be positive, and reach not negative.")
    flat = _flat_padded(guide, towards)
    shape = _triple(guide.shape)
    search = _search(padded_shape(shape), shape, _triple(patch), _triple(reach), stride)
    patch, reach = search.patch, search.reach
    references = _references(search.last_corner, _triple(map(min, step, patch)), shift)
    # A reference in a corner of the image has the fewest candidates.
    members = min(group_size, math.prod(r + 1 for r in reach))
    corners = np.empty((len(references), members), np.int32)
    window_rows = (2 * reach[0] + 1) * (2 * reach[1] + 1)
    runs = (window_rows + ROWS_AT_ONCE) * math.ceil((2 * reach[2] + 1) / RUN)
    candidates = Candidates(aligned(runs * RUN), np.zeros(runs, np.int32))
    wanted = flat[:0]
    if demand is not None:
        if patch[2] > RUN or np.shape(demand) not in ((), shape):
            raise ValueError(f"A demand needs the guide's shape, and patches up to {RUN} wide.")
        if isinstance(demand, np.ndarray):
            wanted = _flat_padded(demand)
        else:
            wanted = np.full(flat.size, demand, np.float32)
    limits, count = zeros(len(references)), 0
    for part in _batches(len(references), runs * RUN * search.compared.size, checkpoint):
        count += match_patches(
            flat, references[part], wanted, search, candidates, corners[count:], limits[count:]
        )
    return Groups(shape, patch, corners.take(_alike_together(limits[:count]), axis=0))


def estimate_groups(
    image: NDArray[Any],
    groups: Groups,
    shrinkage: Shrinkage,
    *,
    taper: float = 0.0,
    towards: Towards | None = None,
    active: Floats | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Floats:
    """Solve equation 4 for every group of `image` in its own PCA dictionary, and aggregate.

    `taper` lowers the weight of a patch's rim in the average; 0 gives a plain average. A pixel
    that lies in no patch keeps its value. With `towards`, the mixture is solved instead. Each
    pixel of `image` moves only its `active` share of the way to the solution.
    """
    _check_groups(groups, image.shape)
    _check_shrinkage(shrinkage)
    if active is not None and active.shape != image.shape:
        raise ValueError(f"The active shares have shape {active.shape}, not {image.shape}.")
    image, layout = contiguous(image), padded_shape(groups.shape)
    flat = _flat_padded(image, towards, shrinkage.sigma)
    down, along = _window(groups.patch[1], taper), _window(groups.patch[2], taper)
    totals = Totals(*zeros(2, flat.size))
    # Uniform types, so that numba compiles one version.
    sigma, p, c, floor, rank_weight = map(float, shrinkage[:-1])
    shrinkage = Shrinkage(sigma, p, c, floor, rank_weight, int(shrinkage.gst_iterations))
    corners = contiguous(groups.corners, np.int32)
    strips = _strips(layout, groups.patch, down, along)
    members, pixels = corners.shape[1], math.prod(groups.patch)
    spaces = group_spaces(members, pixels)
    for part in _batches(len(corners), (members + pixels) * min(members, pixels) ** 2, checkpoint):
        shrink_groups(flat, corners[part], strips, shrinkage, spaces, totals)
    weights = in_plane = spread(totals.corner_weights.reshape(layout), down, along)
    if groups.patch[0] > 1:
        weights = in_plane.copy()
        for plane in range(1, groups.patch[0]):
            weights[plane:] += in_plane[:-plane]
    result, shares = empty(*groups.shape), image[:0] if active is None else contiguous(active)
    estimates, unchanged = totals.estimates.reshape(layout), flat.reshape(layout)
    divide_totals(estimates, weights, unchanged, image, shares, result)
    return result


@functools.lru_cache(128)
def _search(layout: Triple, shape: Triple, patch: Triple, reach: Triple, stride: int) -> Search:
    patch = _triple(map(min, patch, shape))
    last_corner = _triple(map(operator.sub, shape, patch))
    reach = _triple(map(min, reach, last_corner))
    offsets = np.ravel_multi_index(tuple(np.indices(patch)), layout).astype(np.int32)
    compared = offsets[np.indices(patch).sum(axis=0) % stride == 0]
    pitches, row_starts = (layout[1] * layout[2], layout[2]), offsets[..., 0].flatten()
    return Search(*pitches, patch, reach, last_corner, row_starts, compared, _nearest_first(reach))


@functools.lru_cache(128)
def _references(last_corner: Triple, step: Triple, shift: int) -> Positions:
    starts = [
        sorted({0, *range(shift % stride, last, stride), last})
        for last, stride in zip(last_corner, step, strict=True)
    ]
    references = np.empty((*map(len, starts), 3), np.int32)
    for axis, places in enumerate(np.ix_(*starts)):
        references[..., axis] = places
    return references.reshape(-1, 3)


def _alike_together(limits: Floats) -> Indices:
    """An order of the groups that keeps them near their place, and tight ones beside each other.

    Groups are solved side by side, and all take as long as the one with the most components.
    """
    runs = np.arange(len(limits)) // _SORTED_AT_ONCE
    return (runs << 32 | limits.view(np.int32)).argsort()  # Positive floats sort like their bits.


def _batches(count: int, work_each: int, checkpoint: Callable[[], None]) -> Iterator[slice]:
    size = (_WORK_AT_ONCE // work_each // LANES + 1) * LANES
    for first in range(0, count, size):
        checkpoint()
        yield slice(first, first + size)


def _triple(values: Any) -> Triple:
    first, second, third = map(int, values)
    return first, second, third


def _flat_padded(image: NDArray[Any], towards: Towards | None = None, sigma: float = 1.0) -> Floats:
    if image.ndim != 3 or image.size == 0:
        raise ValueError(f"Expected planes, rows and columns, but the shape is {image.shape}.")
    layout = padded_shape(_triple(image.shape))
    if math.prod(layout) >= 2**31:
        raise ValueError(f"An image of shape {image.shape} must be cut into tiles.")
    image, padded = contiguous(image), empty(*layout)
    other, share = towards or (image, 0.0)
    if other.shape != image.shape:
        raise ValueError(f"Shapes {image.shape} and {other.shape} cannot be mixed.")
    largest = _LARGEST_VALUE * min(sigma, 1.0)
    if not pad_planes(image, contiguous(other), float(share), largest, padded):
        raise ValueError(f"Values must be finite, and under {_LARGEST_VALUE:g} times the noise.")
    return padded.ravel()


def _check_groups(groups: Groups, shape: tuple[int, ...]) -> None:
    if shape != groups.shape:
        raise ValueError(f"The groups are for shape {groups.shape}, not {shape}.")
    if groups.corners.ndim != 2 or groups.corners.size == 0 or min(groups.patch) < 1:
        raise ValueError("There must be at least one group of patches.")
    (z, y, x), layout = map(operator.sub, shape, groups.patch), padded_shape(groups.shape)
    last = (z * layout[1] + y) * layout[2] + x
    # Without its sign, a negative corner is beyond the last.
    if min(z, y, x) < 0 or groups.corners.view(f"u{groups.corners.itemsize}").max() > last:
        raise ValueError("A patch lies outside the image.")


def _check_shrinkage(shrinkage: Shrinkage) -> None:
    sigma, p, c, floor, rank_weight, gst_iterations = shrinkage
    in_range = sigma > 0 and 0 < p <= 1 and c >= 0 and floor > 0 and rank_weight >= 0
    if not (in_range and gst_iterations >= 1 and all(map(math.isfinite, shrinkage))):
        raise ValueError(f"Out of range: {shrinkage}.")


@functools.cache
def _nearest_first(reach: Triple) -> Positions:
    steps = np.indices([2 * r + 1 for r in reach]).reshape(3, -1).T - reach
    order = np.argsort((steps**2).sum(axis=1), kind="stable")
    return np.ascontiguousarray(steps[order], np.int32)


def _window(side: int, taper: float) -> NDArray[np.float64]:
    return np.array([math.exp(-taper * ((2 * i + 1) / side - 1) ** 2) for i in range(side)])


def _strips(layout: Triple, patch: Triple, down: NDArray[Any], along: NDArray[Any]) -> Strips:
    offsets, pixels, rows, columns = _strip_places(layout, patch)
    weights = np.zeros((offsets.size, LANES), np.float32)
    weights[:, :STRIP] = down[rows] * np.concatenate([along, np.zeros(STRIP)])[columns]
    return Strips(offsets, pixels, weights)


@functools.lru_cache(128)
def _strip_places(layout: Triple, patch: Triple) -> tuple[NDArray[Any], ...]:
    depth, height, width = patch
    z, y, x = np.mgrid[:depth, :height, :width:STRIP].reshape(3, -1)
    offsets = np.ravel_multi_index((z, y, x), layout).astype(np.int32)
    pixels = ((z * height + y) * width + x).astype(np.int32)
    return offsets, pixels, y[:, None], x[:, None] + np.arange(STRIP)
