"""Loads and stores of vectors.

A lane matrix is a float32 array of shape `(rows, columns, LANES)`: one matrix per lane.
With `NUMBA_BOUNDSCHECK=1` every access here checks its whole extent, as numba's own do.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types

from .allocation import aligned
from .arrays import Floats
from .vector import (
    BLOCK,
    LANES,
    RUN,
    SPAN,
    STRETCH,
    VectorType,
    instruction,
    join,
    shuffle,
    split,
    widen,
)

STRIP = 8
"""Pixels of a patch's row that move between the image and a lane matrix at once."""


def lane_array(*shape: int) -> Floats:
    """Allocate zeroed vectors, aligned so that none straddles a cache line."""
    return lane_arrays(shape)[0]


def lane_arrays(*shapes: tuple[int, ...]) -> list[Floats]:
    """A `lane_array` of each shape, for the cost of allocating one."""
    sizes = [math.prod(shape) * LANES for shape in shapes]
    rest, arrays = aligned(sum(sizes) + 16 * len(sizes)), []
    rest[...] = 0
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(rest[:size].reshape(*shape, LANES))
        rest = rest[size + -size % 16 :]
    return arrays


def _address(context: Any, builder: Any, array: Any, array_type: Any, at: Any, width: int) -> Any:
    """Emit a pointer to `width` floats that start at the leading indices `at`."""
    # `make_array` would copy the whole structure for each access, which is slow to compile.
    field = functools.partial(context.data_model_manager[array_type].get, builder, array)
    if context.enable_boundscheck:
        shape = cgutils.unpack_tuple(builder, field("shape"))
        for index, length in zip(at, shape, strict=False):
            cgutils.do_boundscheck(context, builder, index, length)
        span = width if len(at) == array_type.ndim else width // LANES
        last = builder.add(at[-1], at[-1].type(span - 1))
        cgutils.do_boundscheck(context, builder, last, shape[len(at) - 1])
    strides = cgutils.unpack_tuple(builder, field("strides"))
    if array_type.layout == "C":  # Constant strides fold into the instruction's address.
        strides[-1] = strides[-1].type(4)
        if array_type.ndim > 1:
            strides[-2] = strides[-2].type(4 * LANES)
    pointer = builder.bitcast(field("data"), cgutils.voidptr_t)
    for index, stride in zip(at, strides, strict=False):
        pointer = builder.gep(pointer, [builder.mul(index, stride)], inbounds=True)
    return builder.bitcast(pointer, VectorType(width).llvm.as_pointer())


def _element(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    array_type, index_type = signature.args[:2]
    if not isinstance(index_type, types.Integer):
        pairs = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        pairs = [(args[1], index_type)]
    at = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return _address(context, builder, args[0], array_type, at, width)


def _loader(width: int) -> Callable[..., Any]:
    def typer(_: Any, array: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = builder.load(_element(context, builder, signature, args, width), align=4)
            return value if width > 1 else widen(context, builder, value, VectorType(1), LANES)

        return VectorType(width if width > 1 else LANES)(array, index), lower

    return instruction(typer)


get = _loader(LANES)
get_block = _loader(BLOCK * LANES)
get_span = _loader(SPAN * LANES)
get_run = _loader(RUN)
get_stretch = _loader(STRETCH)
get_strip = _loader(STRIP * LANES)
get_repeated = _loader(1)


@instruction
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a vector, block or strip."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _element(context, builder, signature, args, value.width), align=4)
        return context.get_dummy_value()

    return types.void(array, index, value), lower


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Emit the transpose of each 8 x 8 square of eight vectors."""
    rows = list(rows)
    for bit in (1, 2, 4):
        for i in (i for i in range(STRIP) if not i & bit):
            a, b = rows[i], rows[i + bit]
            low = [LANES + k - bit if k & bit else k for k in range(LANES)]
            high = [LANES + k if k & bit else k + bit for k in range(LANES)]
            rows[i], rows[i + bit] = shuffle(builder, a, b, low), shuffle(builder, a, b, high)
    return rows


def _strip_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Emit a pointer into the image for each lane, from (image, corners, member, offset)."""
    image_type, corners_type = signature.args[:2]
    corners = context.make_array(corners_type)(context, builder, args[1])
    addresses = []
    for lane in range(LANES):
        at = [args[2], args[2].type(lane)]
        corner = cgutils.get_item_pointer(
            context, builder, corners_type, corners, at, boundscheck=context.enable_boundscheck
        )
        position = builder.add(builder.sext(builder.load(corner), args[3].type), args[3])
        addresses.append(_address(context, builder, args[0], image_type, [position], STRIP))
    return addresses


@instruction
def gather_strip(_: Any, image: Any, corners: Any, member: Any, offset: Any) -> Any:
    """Read `STRIP` pixels at `corners[member, lane] + offset`, as one vector per pixel."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _strip_addresses(context, builder, signature, args)
        strips = [builder.load(address, align=4) for address in addresses]
        rows = [join(builder, strips[i::STRIP]) for i in range(STRIP)]
        return join(builder, _transposed(builder, rows))

    return VectorType(STRIP * LANES)(image, corners, types.intp, types.intp), lower


@instruction
def add_strip(
    _: Any, image: Any, corners: Any, member: Any, offset: Any, strip: Any, window: Any
) -> Any:
    """Add a strip back where `gather_strip` reads it, times the first pixels of `window`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _transposed(builder, split(builder, args[4], LANES))
        pieces = [split(builder, row, STRIP) for row in rows]
        weights = shuffle(builder, args[5], args[5], range(STRIP))
        for lane, address in enumerate(_strip_addresses(context, builder, signature, args)):
            share = builder.fmul(pieces[lane % STRIP][lane // STRIP], weights, flags=("contract",))
            total = builder.fadd(builder.load(address, align=4), share, flags=("contract",))
            builder.store(total, address, align=4)
        return context.get_dummy_value()

    return types.void(image, corners, types.intp, types.intp, strip, window), lower
