"""A float32 vector type for numba, which LLVM lowers to AVX-512, AVX2, SSE or NEON.

A vector holds one number for each of `LANES` groups. A block is `BLOCK` vectors side by side:
its independent chains of arithmetic hide latency. In arithmetic the narrower operand is
repeated, so numbers, vectors and blocks mix freely.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
"""A vector, block or mask. They exist only in compiled code."""


def cpu_features() -> str:
    """The instruction sets that numba compiles for."""
    chosen = config.CPU_FEATURES
    return codegen.get_host_cpu_features() if chosen is None else chosen


LANES = 16 if "+avx512f" in cpu_features() else 8
BLOCK = 4
SPAN = BLOCK if LANES == 16 else BLOCK // 2
"""Vectors in a span: a block, cut so that four of them fill only half the registers."""
RUN, STRETCH = 16, 64
"""Neighbouring pixels that matching and filters take at once, on every CPU."""

_INT32 = ir.IntType(32)
_FLOAT_FLAGS = ("contract", "nsz")


class VectorType(types.Type):
    """`width` floats, or `width` booleans from a comparison."""

    def __init__(self, width: int, *, mask: bool = False) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.IntType(1) if mask else ir.FloatType(), width)
        super().__init__(name=f"{'bool' if mask else 'float32'}x{width}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.llvm)


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Declare an intrinsic: `typer` returns its signature and the function that emits it."""
    declared: Callable[..., Any] = intrinsic(typer)
    return declared


def shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    """Emit a vector of the picked elements of two vectors laid end to end."""
    return builder.shuffle_vector(first, second, _indices(tuple(picks)))


@functools.cache
def _indices(picks: tuple[int, ...]) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(picks)), list(picks))


def split(builder: Any, value: Any, width: int) -> list[Any]:
    """Emit the consecutive pieces of `value`, each `width` long."""
    starts = range(0, value.type.count, width)
    return [shuffle(builder, value, value, range(start, start + width)) for start in starts]


def join(builder: Any, pieces: list[Any]) -> Any:
    """Emit the concatenation of a power of two of equally wide vectors."""
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return pieces[0]


def widen(context: Any, builder: Any, value: Any, value_type: Any, width: int) -> Any:
    """Emit a number or vector, repeated up to `width`."""
    if not isinstance(value_type, VectorType):
        number = context.cast(builder, value, value_type, types.float32)
        empty = ir.Constant(VectorType(LANES).llvm, ir.Undefined)
        value = builder.insert_element(empty, number, _INT32(0))
        return shuffle(builder, value, value, [0] * width)
    if value_type.width == width:
        return value
    return shuffle(builder, value, value, (i % value_type.width for i in range(width)))


def _widest(*operands: Any) -> int:
    return max(
        (operand.width for operand in operands if isinstance(operand, VectorType)), default=0
    )


def _widened(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    width = signature.return_type.width
    pairs = zip(args, signature.args, strict=True)
    return [widen(context, builder, value, value_type, width) for value, value_type in pairs]


def _define_operator(python_operator: Any, emit: Callable[..., Any], *, mask: bool) -> None:
    def result_type(_: Any) -> Any:
        def typer(a: Any, b: Any) -> VectorType | None:
            return VectorType(_widest(a, b), mask=mask) if _widest(a, b) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_widened(context, builder, signature, args))

    type_callable(python_operator)(result_type)
    lower_builtin(python_operator, VectorType, VectorType)(lower)
    lower_builtin(python_operator, VectorType, types.Number)(lower)
    lower_builtin(python_operator, types.Number, VectorType)(lower)


def _define_arithmetic(name: str, *python_operators: Any) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, name)(a, b, flags=_FLOAT_FLAGS)

    for python_operator in python_operators:
        _define_operator(python_operator, emit, mask=False)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
_define_operator(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), mask=True)
_define_operator(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), mask=True)


def _unary(emit: Callable[..., Any], width: int | None = None) -> Callable[..., Any]:
    def typer(_: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *_widened(context, builder, signature, args))

        return VectorType(width or value.width)(value), lower

    return instruction(typer)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(value.type, [value.type]),
            f"llvm.{name}.v{value.type.count}f32",
        )
        return builder.call(function, [value])

    return _unary(emit)


def _integers(value: Any) -> Any:
    return ir.VectorType(_INT32, value.type.count)


vector_of = _unary(lambda _, value: value, LANES)
block_of = _unary(lambda _, value: value, BLOCK * LANES)
span_of = _unary(lambda _, value: value, SPAN * LANES)
run_of = _unary(lambda _, value: value, RUN)
stretch_of = _unary(lambda _, value: value, STRETCH)
sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
floor = _llvm_function("floor")
# Bit patterns read as integers and back: the core of a fast logarithm and exponential.
bits_as_number = _unary(lambda b, value: b.sitofp(b.bitcast(value, _integers(value)), value.type))
number_as_bits = _unary(lambda b, value: b.bitcast(b.fptosi(value, _integers(value)), value.type))


@instruction
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*_widened(context, builder, signature, args))

    return VectorType(_widest(mask, if_true, if_false))(mask, if_true, if_false), lower


def _constant(values: list[float]) -> Callable[..., Any]:
    def typer(_: Any) -> Any:
        result = VectorType(len(values))
        return result(), lambda *_: ir.Constant(result.llvm, values)

    return instruction(typer)


lane_numbers = _constant([float(lane) for lane in range(LANES)])
places_in_run = _constant([float(place) for place in range(RUN)])
places_in_block = _constant([float(i // LANES) for i in range(BLOCK * LANES)])


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FLOAT_FLAGS)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any], width: int) -> Callable[..., Any]:
    def typer(_: Any, value: Any) -> Any:
        def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            rest = args[0]
            while rest.type.count > width:
                rest = combine(builder, *split(builder, rest, rest.type.count // 2))
            return rest if width > 1 else builder.extract_element(rest, _INT32(0))

        return (VectorType(width) if width > 1 else types.float32)(value), lower

    return instruction(typer)


sum_of_block = _reduction(_add, LANES)
sum_of_lanes = _reduction(_add, 1)
max_of_lanes = _reduction(_larger, 1)


@instruction
def bitmask(_: Any, mask: Any) -> Any:
    """Pack a mask into an integer, first lane lowest."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), lower


@instruction
def lowest_set_bit(_: Any, bits: Any) -> Any:
    """Count the trailing zeros of an integer that is not zero."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), lower
