"""The leading eigenvectors of a symmetric matrix in each lane.

Householder reduction, Sturm bisection and twisted factorisation are free of branches, and pay
only for the eigenvectors asked for. The matrix must be scaled to a trace of at most one.
"""

from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import inline, kernel
from napari_wlpgsr.compute.memory import get, get_block, get_span, lane_arrays, put
from napari_wlpgsr.compute.vector import (
    BLOCK,
    SPAN,
    Vector,
    absolute,
    block_of,
    max_of_lanes,
    places_in_block,
    span_of,
    sqrt,
    sum_of_block,
    vector_of,
    where,
)

_TINY_SQUARE = 1e-24
_TINY_PIVOT = 1e-12
# An eigenvector's tail dies away into subnormal numbers, on which Intel's CPUs are very slow.
_NEGLIGIBLE = 1e-15
# A vector that keeps less of its squared length after orthogonalisation was found twice.
_INDEPENDENT = 0.25


class EigenSpace(NamedTuple):
    """Work space for matrices of one size."""

    size: int
    matrix: Floats  # The input's upper triangle, in whole blocks; destroyed.
    vectors: Floats  # The output, one eigenvector per column.
    reflectors: Floats
    diagonal: Floats
    beside: Floats  # beside[i] couples i - 1 and i.
    update: Floats
    product: Floats
    ratios: Floats
    pivots: Floats


def padded_columns(count: int) -> int:
    """Round up to an odd number of blocks: columns then spread over the whole L1 cache."""
    return (-(-count // BLOCK) | 1) * BLOCK


def eigen_space(size: int) -> EigenSpace:
    """Allocate the work space for `size` x `size` matrices."""
    padded = padded_columns(size + 1)
    shapes = {
        "matrix": (padded, padded),
        "vectors": (padded, padded),
        "reflectors": (size + 1, padded),
        "diagonal": (size,),
        "beside": (size + 1,),
        "update": (padded,),
        "product": (padded,),
        "ratios": (size, 2 * BLOCK),
        "pivots": (size, BLOCK),
    }
    return EigenSpace(size, **dict(zip(shapes, lane_arrays(*shapes.values()), strict=True)))


@inline
def leading_eigenvectors(space: EigenSpace, cut: Vector, bisections: int) -> tuple[int, Vector]:
    """Equation 4's dictionary D: eigenvectors for the eigenvalues above `cut`, largest first.

    Returns the number of columns written, and how many vectors each lane is missing: equal
    eigenvalues yield one vector between them. Missing and surplus columns are zero.
    """
    _tridiagonalise(space)
    rank = sum_of_block(_count_above(space, block_of(cut))) * (1.0 / BLOCK)
    columns = int(max_of_lanes(rank))
    ceiling = vector_of(1.001)
    for first in range(0, columns, BLOCK):
        ceiling = _eigenvector_block(space, first, cut, ceiling, rank, bisections)
    return columns, rank - _orthonormalise(space.vectors, space.size, columns)


@kernel
def _tridiagonalise(space: EigenSpace) -> None:
    """Reduce from the last column to the first. Each reflector u has |u|^2 = 2, or is zero.

    A step's update, `A -= u q' + q u'`, is put off until the next step reads the matrix anyway.
    """
    matrix, reflectors, update = space.matrix, space.reflectors, space.update
    for i in range(space.size - 1, -1, -1):
        u_i, q_i = get(reflectors, (i + 1, i)), get(update, i)
        put(space.diagonal, i, get(matrix, (i, i)) - 2.0 * u_i * q_i)
        if i == 0:
            break
        square = last = vector_of(0.0)
        for k in range(i):
            last = get(matrix, (k, i)) - get(reflectors, (i + 1, k)) * q_i - get(update, k) * u_i
            put(reflectors, (i, k), last)
            square += last * last
        length = where(last < 0.0, sqrt(square), 0.0 - sqrt(square))
        put(space.beside, i, length)
        put(reflectors, (i, i - 1), last - length)
        scale = where(square > _TINY_SQUARE, 1.0 / sqrt(square - last * length), 0.0)
        for k in range(i):
            put(reflectors, (i, k), get(reflectors, (i, k)) * scale)
        _update_and_multiply(space, i)
        half = vector_of(0.0)
        for k in range(i):
            half += get(space.product, k) * get(reflectors, (i, k))
        for k in range(i):
            put(update, k, get(space.product, k) - 0.5 * half * get(reflectors, (i, k)))
    for k in range(space.size):
        put(update, k, vector_of(0.0))


@inline
def _update_and_multiply(space: EigenSpace, i: int) -> None:
    """Apply reflector i + 1 to the leading i x i matrix, and multiply that by reflector i."""
    matrix, reflectors, update = space.matrix, space.reflectors, space.update
    for a in range(0, i, SPAN):
        u_a, q_a = get_span(reflectors, (i + 1, a)), get_span(update, a)
        v_a, total = get_span(reflectors, (i, a)), span_of(0.0)
        for b in range(min(a + SPAN, i)):
            entries = get_span(matrix, (b, a)) - u_a * get(update, b)
            entries -= q_a * get(reflectors, (i + 1, b))
            put(matrix, (b, a), entries)
            total += entries * get(reflectors, (i, b))
            # The mirrored entries. For b in this span, `total` overwrites the result.
            put(space.product, b, get(space.product, b) + sum_of_block(entries * v_a))
        put(space.product, a, total)


@inline
def _count_above(space: EigenSpace, limit: Vector) -> Vector:
    """Sturm's count of the eigenvalues above a block of limits."""
    pivot, count = block_of(1.0), block_of(0.0)
    for i in range(space.size):
        beside = get(space.beside, i)
        # A zero pivot gives an infinite one next, which counts correctly; only 0 / 0 would not.
        pivot = get(space.diagonal, i) - limit - (beside * beside + _TINY_SQUARE) / pivot
        count = where(pivot < 0.0, count, count + 1.0)
    return count


@kernel
def _eigenvector_block(
    space: EigenSpace, first: int, cut: Vector, ceiling: Vector, rank: Vector, bisections: int
) -> Vector:
    """Write the eigenvectors `first` to `first + BLOCK`, with unit length.

    Their eigenvalues lie between `cut` and `ceiling`. It returns a ceiling for those that follow.
    """
    order = places_in_block() + first
    low, high = block_of(cut), block_of(ceiling)
    for _ in range(bisections):
        middle = sqrt(low * high)
        is_higher = _count_above(space, middle) > order
        low, high = where(is_higher, middle, low), where(is_higher, high, middle)
    _solve_twisted(space, 0.5 * (low + high), where(order < rank, 1.0, 0.0), first)
    # Each sweep applies one reflector, and already measures the overlap with the next.
    vectors, overlap = space.vectors, block_of(0.0)
    for i in range(space.size):
        following = block_of(0.0)
        for k in range(i + 1):
            reflected = get_block(vectors, (k, first)) - overlap * get(space.reflectors, (i, k))
            put(vectors, (k, first), reflected)
            following += reflected * get(space.reflectors, (i + 1, k))
        overlap = following
    return sum_of_block(where(places_in_block() > BLOCK - 2, high, 0.0))


@inline
def _solve_twisted(space: EigenSpace, value: Vector, peak: Vector, first: int) -> None:
    """Eigenvectors of the tridiagonal matrix, grown both ways from their largest entry."""
    size, vectors = space.size, space.vectors
    ratio = block_of(0.0)
    for i in range(size):
        pivot = get(space.diagonal, i) - value + get(space.beside, i) * ratio
        put(space.pivots, (i, 0), pivot)
        ratio = (0.0 - get(space.beside, i + 1)) / _away_from_zero(pivot)
        put(space.ratios, (i, 0), ratio)
    least, twist = block_of(np.inf), block_of(0.0)
    for i in range(size - 1, -1, -1):
        coupling = get(space.beside, i + 1) * ratio
        defect = absolute(get_block(space.pivots, (i, 0)) + coupling)
        twist, least = where(defect < least, i, twist), where(defect < least, defect, least)
        pivot = get(space.diagonal, i) - value + coupling
        ratio = (0.0 - get(space.beside, i)) / _away_from_zero(pivot)
        put(space.ratios, (i, BLOCK), ratio)
    entry = peak
    for i in range(size - 1, -1, -1):
        entry = where(twist > i, _flushed(get_block(space.ratios, (i, 0)) * entry), peak)
        put(vectors, (i, first), entry)
    square = block_of(_TINY_SQUARE)
    for i in range(size):
        grown = _flushed(get_block(space.ratios, (i, BLOCK)) * entry)
        entry = where(twist < i, grown, get_block(vectors, (i, first)))
        put(vectors, (i, first), entry)
        square += entry * entry
    scale = 1.0 / sqrt(square)
    for i in range(size):
        put(vectors, (i, first), get_block(vectors, (i, first)) * scale)


@inline
def _flushed(entry: Vector) -> Vector:
    return where(absolute(entry) < _NEGLIGIBLE, 0.0, entry)


@inline
def _away_from_zero(pivot: Vector) -> Vector:
    return where(absolute(pivot) < _TINY_PIVOT, _TINY_PIVOT, pivot)


@kernel
def _orthonormalise(vectors: Floats, size: int, columns: int) -> Vector:
    """Gram-Schmidt on unit columns. Zeroes the dependent ones, and counts the others."""
    independent = vector_of(0.0)
    for r in range(columns):
        square = vector_of(0.0)
        for k in range(size):
            square += get(vectors, (k, r)) * get(vectors, (k, r))
        scale = where(square > _INDEPENDENT, 1.0 / sqrt(square), 0.0)
        independent = where(square > _INDEPENDENT, independent + 1.0, independent)
        for k in range(size):
            put(vectors, (k, r), get(vectors, (k, r)) * scale)
        for first in range((r + 1) // BLOCK * BLOCK, columns, BLOCK):
            overlap = block_of(0.0)
            for k in range(size):
                overlap += get(vectors, (k, r)) * get_block(vectors, (k, first))
            overlap = where(places_in_block() + first > r, overlap, 0.0)
            for k in range(size):
                rest = get_block(vectors, (k, first)) - overlap * get(vectors, (k, r))
                put(vectors, (k, first), rest)
    return independent
