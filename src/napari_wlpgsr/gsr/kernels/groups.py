"""One group's step: gather its patches, learn their PCA, shrink, and aggregate."""

from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.jit import entry_point, kernel
from napari_wlpgsr.compute.memory import (
    STRIP,
    add_strip,
    gather_strip,
    get,
    get_block,
    get_span,
    get_strip,
    lane_arrays,
    put,
)
from napari_wlpgsr.compute.products import ADD, OVERWRITE, SUBTRACT, UPPER_TRIANGLE, multiply
from napari_wlpgsr.compute.vector import (
    BLOCK,
    LANES,
    SPAN,
    Vector,
    block_of,
    lane_numbers,
    max_of_lanes,
    span_of,
    sqrt,
    sum_of_block,
    vector_of,
    where,
)

from .eigen import EigenSpace, eigen_space, leading_eigenvectors, padded_columns
from .gst import gst, threshold, weight

# float32 resolves eigenvalues down to about this share of the trace.
_RESOLVED = 2e-5
_BISECTIONS = 12
# An eigenvector's error leaks signal in proportion to its strength, so strong ones get more.
_STRONG_SIGNAL_BISECTIONS = 26


class Shrinkage(NamedTuple):
    """How coefficients are shrunk. `c` and `floor` are in units of `sigma`."""

    sigma: float
    p: float
    c: float
    floor: float
    rank_weight: float
    gst_iterations: int


class Strips(NamedTuple):
    """A patch, cut into pieces of rows that are at most `STRIP` pixels long."""

    offsets: Positions  # From the patch's corner, in the image.
    pixels: Positions  # Of the strip's first pixel, in the patch.
    windows: Floats  # Aggregation weights, and zero beyond the strip's end.


class Totals(NamedTuple):
    """The aggregation's running sums, shaped like the flat image."""

    estimates: Floats
    corner_weights: Floats


class GroupSpace(NamedTuple):
    """Work space for `LANES` groups. Matrices have one patch in each row."""

    members: int
    pixels: int
    corners: Positions
    patches: Floats
    patches_by_pixel: Floats  # A transposed view of `patches`.
    by_pixel: Floats  # A transposed copy, if there are fewer patches than pixels.
    vectors_by_row: Floats  # A transposed view of the eigenvectors.
    mean: Floats
    coefficients: Floats
    dictionary: Floats  # One component in each row.
    estimate: Floats
    shares: Floats


def group_spaces(members: int, pixels: int) -> tuple[GroupSpace, EigenSpace]:
    """Allocate the work space for groups of `members` patches of `pixels` pixels."""
    rows, columns = padded_columns(members), padded_columns(pixels + STRIP)
    size = min(members, pixels)
    eigen, copied = eigen_space(size), pixels if members < pixels else 0
    patches, estimate, coefficients, dictionary, by_pixel, mean, shares = lane_arrays(
        *[(rows, columns)] * 2,
        (rows, padded_columns(size)),
        (padded_columns(size), columns),
        (copied, rows),
        (columns,),
        (),
    )
    space = GroupSpace(
        members=members,
        pixels=pixels,
        corners=np.zeros((members, LANES), np.int32),
        patches=patches,
        patches_by_pixel=patches.transpose(1, 0, 2),
        by_pixel=by_pixel,
        vectors_by_row=eigen.vectors.transpose(1, 0, 2),
        mean=mean,
        coefficients=coefficients,
        dictionary=dictionary,
        estimate=estimate,
        shares=shares,
    )
    return space, eigen


@entry_point
def shrink_groups(
    image: Floats,
    groups: Positions,
    strips: Strips,
    shrinkage: Shrinkage,
    spaces: tuple[GroupSpace, EigenSpace],
    totals: Totals,
) -> None:
    """Solve equation 4 for each group, a row of flat corners, and add its estimate to `totals`."""
    space, eigen = spaces
    for first in range(0, groups.shape[0], LANES):
        live = min(LANES, groups.shape[0] - first)
        for lane in range(LANES):
            for j in range(space.members):
                space.corners[j, lane] = groups[first + min(lane, live - 1), j]
        _gather_centred(image, strips, shrinkage.sigma, space)
        # Usually one round. Components that equal another, or that much stronger ones hide,
        # are found in the next, once those found so far have been subtracted.
        unfinished, kept = vector_of(1.0), vector_of(0.0)
        for attempt in range(space.pixels):
            scale = _scaled_covariance(space, eigen, shrinkage.floor)
            noise = shrinkage.floor * scale
            hidden = where(noise < _RESOLVED, unfinished, 0.0)
            cut = where(unfinished > 0.0, where(noise < _RESOLVED, _RESOLVED, noise), 2.0)
            bisections = _STRONG_SIGNAL_BISECTIONS if max_of_lanes(hidden) > 0 else _BISECTIONS
            rank, missing = leading_eigenvectors(eigen, cut, bisections)
            unfinished = hidden + missing
            again = max_of_lanes(unfinished) > 0
            if space.members < space.pixels:
                _factorise(space, eigen.vectors, rank)
            else:
                _project(space, eigen.vectors, rank)
            shape = (space.members, rank, space.pixels)
            if again:
                multiply(space.coefficients, space.dictionary, shape, SUBTRACT, space.patches)
            kept += _shrink(space, rank, shrinkage)
            mode = ADD if attempt else OVERWRITE
            multiply(space.coefficients, space.dictionary, shape, mode, space.estimate)
            if not again:
                break
        share = 1.0 / (1.0 + shrinkage.rank_weight / space.members * kept)
        put(space.shares, 0, where(lane_numbers() < live, share, 0.0))
        _aggregate(space, strips, shrinkage.sigma, totals)


@kernel
def _gather_centred(image: Floats, strips: Strips, sigma: float, space: GroupSpace) -> None:
    """Read the patches, less their mean patch, in units of sigma."""
    for j in range(space.members):
        for s in range(strips.offsets.size):
            strip = gather_strip(image, space.corners, j, strips.offsets[s])
            put(space.patches, (j, strips.pixels[s]), strip)
        put(space.patches, (j, space.pixels), block_of(0.0))
    for k in range(0, space.pixels, BLOCK):
        # Summing differences from one patch keeps a bright background's rounding out of the mean.
        anchor, total = get_block(space.patches, (0, k)), block_of(0.0)
        for j in range(space.members):
            total += get_block(space.patches, (j, k)) - anchor
        mean = anchor + total * (1.0 / space.members)
        put(space.mean, k, mean)
        for j in range(space.members):
            put(space.patches, (j, k), (get_block(space.patches, (j, k)) - mean) * (1.0 / sigma))


@kernel
def _scaled_covariance(space: GroupSpace, eigen: EigenSpace, noise_floor: float) -> Vector:
    """Write the covariance times a factor that brings its trace under one; return the factor.

    With fewer patches than pixels it is their Gram matrix: smaller, and with the same eigenvalues.
    """
    if space.members < space.pixels:
        for j in range(space.members):
            for k in range(space.pixels):
                put(space.by_pixel, (k, j), get(space.patches, (j, k)))
        shape = (space.members, space.pixels, space.members)
        multiply(space.patches, space.by_pixel, shape, UPPER_TRIANGLE, eigen.matrix)
    else:
        shape = (space.pixels, space.members, space.pixels)
        multiply(space.patches_by_pixel, space.patches, shape, UPPER_TRIANGLE, eigen.matrix)
    trace = vector_of(noise_floor * space.members)
    for k in range(eigen.size):
        trace += get(eigen.matrix, (k, k))
    scale = 1.0 / trace
    for i in range(eigen.size):
        for k in range(i // SPAN * SPAN, eigen.size, SPAN):
            put(eigen.matrix, (i, k), get_span(eigen.matrix, (i, k)) * scale)
    return scale * space.members


@kernel
def _project(space: GroupSpace, components: Floats, rank: int) -> None:
    """The gamma of equation 5: D^-1 Y, for the dictionary D with `components` as its columns."""
    shape = (space.members, space.pixels, rank)
    multiply(space.patches, components, shape, OVERWRITE, space.coefficients)
    for r in range(rank):
        for k in range(space.pixels):
            put(space.dictionary, (r, k), get(components, (k, r)))


@kernel
def _factorise(space: GroupSpace, vectors: Floats, rank: int) -> None:
    """The same from the Gram matrix's eigenvectors U, by the SVD: Y = (U s)(U' Y / s)."""
    shape = (rank, space.members, space.pixels)
    multiply(space.vectors_by_row, space.patches, shape, OVERWRITE, space.dictionary)
    for r in range((rank + SPAN - 1) // SPAN * SPAN):
        square = vector_of(1e-20)
        for k in range(space.pixels):
            square += get(space.dictionary, (r, k)) * get(space.dictionary, (r, k))
        length = sqrt(square)
        inverse = 1.0 / length
        for k in range(space.pixels):
            put(space.dictionary, (r, k), get(space.dictionary, (r, k)) * inverse)
        for j in range(space.members):
            put(space.coefficients, (j, r), get(vectors, (j, r)) * length)


@kernel
def _shrink(space: GroupSpace, rank: int, shrinkage: Shrinkage) -> Vector:
    """Solve equation 5 in place, and return the sum of the squared gains alpha / gamma."""
    kept = span_of(0.0)
    for r in range(0, rank, SPAN):
        energy = span_of(0.0)
        for j in range(space.members):
            gamma = get_span(space.coefficients, (j, r))
            energy += gamma * gamma
        w = weight(energy * (1.0 / space.members), shrinkage.floor, shrinkage.c)
        tau = threshold(w, shrinkage.p)
        for j in range(space.members):
            gamma = get_span(space.coefficients, (j, r))
            alpha = gst(gamma, w, tau, shrinkage.p, shrinkage.gst_iterations)
            put(space.coefficients, (j, r), alpha)
            kept += alpha * alpha / (gamma * gamma + 1e-20)
    return sum_of_block(kept)


@kernel
def _aggregate(space: GroupSpace, strips: Strips, sigma: float, totals: Totals) -> None:
    """Algorithm 2's aggregation: add each patch's estimate, and its weight, to the totals."""
    share = get(space.shares, 0)
    for j in range(space.members):
        for s in range(strips.offsets.size):
            k = strips.pixels[s]
            strip = (get_strip(space.estimate, (j, k)) * sigma + get_strip(space.mean, k)) * share
            window = get(strips.windows, s)
            add_strip(totals.estimates, space.corners, j, strips.offsets[s], strip, window)
        for lane in range(LANES):
            totals.corner_weights[space.corners[j, lane]] += space.shares[lane]
