"""Short vectors for kernels, where LLVM would not find them in a loop by itself.

They are LLVM's portable vectors, so each machine gets the widest instructions that it has and the
same answers. Only kernels can call these. Arrays are flat and contiguous, counts are constants, and
integers wrap around. A second operand may be a scalar, which then stands in every lane.
Lanes of float32 take `+`, `-`, `*` and `/`, and round as scalars do.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from imgarch.toolkit.jit import intrinsic

_CACHE_LINE = 64
_WORD, _INDEX = ir.IntType(64), ir.IntType(32)


class Lanes(types.Type):  # type: ignore[misc]
    """Numba's type for `count` values of `dtype` held in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """For Python to call: an array that starts a cache line, so no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """`array[start : start + count]`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = Lanes(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = context.get_value_type(kind)
        return builder.load(_address(context, builder, array, args, vector), align=1)

    return kind(array, types.int64, count), emit


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Put `values` at `array[start:]`."""
    if values.dtype != array.dtype:
        return None

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args, args[2].type), align=1)

    return types.void(array, types.int64, values), emit


@intrinsic
def dot(_: Any, first: Any, second: Any) -> Any:
    """The sum of the products of two sets of 16-bit lanes, in 32 bits."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.add", _INDEX, _summed_in_pairs(builder, *args))

    return types.int32(first, second), emit


@intrinsic
def pair_sums(_: Any, first: Any, second: Any) -> Any:
    """Products of 16-bit lanes, summed in pairs, in 32 bits. A shorter `second` is repeated."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        repeated = _picked(builder, args[1], [i % second.count for i in range(first.count)])
        return _summed_in_pairs(builder, args[0], repeated)

    return Lanes(types.int32, first.count // 2)(first, second), emit


@intrinsic
def widened(_: Any, values: Any) -> Any:
    """Signed lanes in 32 bits."""
    kind = Lanes(types.int32, values.count)
    return kind(values), lambda context, builder, _, args: builder.sext(
        args[0], context.get_value_type(kind)
    )


@intrinsic
def narrowed(_: Any, values: Any) -> Any:
    """The low 16 bits of each lane."""
    kind = Lanes(types.int16, values.count)
    return kind(values), lambda context, builder, _, args: builder.trunc(
        args[0], context.get_value_type(kind)
    )


@intrinsic
def magnitudes(_: Any, values: Any) -> Any:
    """Of signed integers. The most negative stays as it is, which is right if read as unsigned."""
    return values(values), lambda _, builder, __, args: _call(
        builder, "abs", args[0].type, args[0], cgutils.false_bit
    )


@intrinsic
def reaching(_: Any, values: Any, least: Any) -> Any:
    """A mask with bit `i` set if lane `i`, unsigned or real, has a magnitude of `least` or more."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bound = _operand(context, builder, values, least, args[1])
        if isinstance(values.dtype, types.Float):
            flags = builder.fcmp_ordered(">=", _call(builder, "fabs", bound.type, args[0]), bound)
        else:
            flags = builder.icmp_unsigned(">=", args[0], bound)
        return builder.zext(builder.bitcast(flags, ir.IntType(values.count)), _WORD)

    return types.int64(values, least), emit


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest bit set in a mask that has one."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(
        args[0], cgutils.true_bit
    )


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


def shuffle(order: tuple[int, ...]) -> Callable[..., Any]:
    """For Python to call: an operation that puts lane `order[i]` in lane `i`."""

    def operation(_: Any, values: Any) -> Any:
        return values(values), lambda _, builder, __, args: _picked(builder, args[0], order)

    return intrinsic(operation)


def _lanewise(instruction: str) -> Callable[..., Any]:
    """An integer operation: one of LLVM's instructions, or else one of its intrinsics."""

    def operation(_: Any, values: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            operands = args[0], _operand(context, builder, values, other, args[1])
            if instruction in ("add", "sub", "mul", "ashr", "and_", "xor"):
                return getattr(builder, instruction)(*operands)
            return _call(builder, instruction, args[0].type, *operands)

        return values(values, other), emit

    return intrinsic(operation)


plus, minus, times, shifted_down = map(_lanewise, ("add", "sub", "mul", "ashr"))
masked, toggled = map(_lanewise, ("and_", "xor"))
at_least, at_most, saturating_plus = map(_lanewise, ("smax", "smin", "uadd.sat"))


@intrinsic
def load_pixels(_: Any, samples: Any, start: Any, count: Any) -> Any:
    """The three channels, as float32, of `count` pixels from pixel `start` of integer samples."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    size = count.literal_value
    kind = types.UniTuple(Lanes(types.float32, size), 3)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = context.get_value_type(Lanes(samples.dtype, 3 * size))
        place = args[0], builder.mul(args[1], _WORD(3))
        mixed = builder.load(_address(context, builder, samples, place, vector), align=1)
        convert = builder.sitofp if samples.dtype.signed else builder.uitofp
        channels = (_picked(builder, mixed, range(i, 3 * size, 3)) for i in range(3))
        reals = [convert(channel, context.get_value_type(kind.dtype)) for channel in channels]
        return context.make_tuple(builder, kind, reals)

    return kind(samples, types.int64, count), emit


@intrinsic
def store_pixels(_: Any, samples: Any, start: Any, channels: Any) -> Any:
    """Undo `load_pixels`. The values must be whole, and in the samples' range."""
    size = channels.dtype.count

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        narrow = context.get_value_type(Lanes(samples.dtype, size))
        one, two, three = (
            builder.trunc(builder.fptosi(channel, ir.VectorType(_INDEX, size)), narrow)
            for channel in cgutils.unpack_tuple(builder, args[2])
        )
        pairs = (_picked(builder, a, range(2 * size), b) for a, b in ((one, two), (three, three)))
        order = (i // 3 + i % 3 * size for i in range(3 * size))
        mixed = _picked(builder, next(pairs), order, next(pairs))
        place = args[0], builder.mul(args[1], _WORD(3))
        builder.store(mixed, _address(context, builder, samples, place, mixed.type), align=1)

    return types.void(samples, types.int64, channels), emit


@intrinsic
def clamped(_: Any, values: Any, lowest: Any, highest: Any) -> Any:
    """Reals within two bounds. A NaN becomes the lower."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = args[0]
        for inside, kind, value in ((">", lowest, args[1]), ("<", highest, args[2])):
            bound = _operand(context, builder, values, kind, value)
            result = builder.select(builder.fcmp_ordered(inside, result, bound), result, bound)
        return result

    return values(values, lowest, highest), emit


def _real_function(name: str) -> Callable[..., Any]:
    def function(_: Any, values: Any) -> Any:
        return values(values), lambda _, builder, __, args: _call(
            builder, name, args[0].type, args[0]
        )

    return intrinsic(function)


square_roots, rounded = map(_real_function, ("sqrt", "rint"))


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    def result(values: Any, other: Any) -> Any:
        real = isinstance(values, Lanes) and values.dtype == types.float32
        return values if real and (other == values or isinstance(other, types.Float)) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        other = _operand(context, builder, signature.args[0], signature.args[1], args[1])
        return getattr(builder, instruction)(args[0], other)

    type_callable(symbol)(lambda _: result)
    lower_builtin(symbol, Lanes, Lanes)(emit)
    lower_builtin(symbol, Lanes, types.Float)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, kind: Any, args: Any, vector: Any) -> Any:
    array, start = context.make_array(kind)(context, builder, args[0]), args[1]
    if numba.config.BOUNDSCHECK:
        for index in (start, builder.add(start, _WORD(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())


def _operand(context: Any, builder: Any, lanes: Lanes, kind: Any, value: Any) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(lanes)(None)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, lanes.dtype), _INDEX(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, lanes.count)(None))


def _summed_in_pairs(builder: Any, first: Any, second: Any) -> Any:
    """The shape in which x86 and ARM each multiply and add in one instruction."""
    count = first.type.count
    wide = ir.VectorType(_INDEX, count)
    products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    return builder.add(*(_picked(builder, products, range(i, count, 2)) for i in (0, 1)))


def _picked(builder: Any, vector: Any, indices: Iterable[int], following: Any = None) -> Any:
    chosen = list(indices)
    return builder.shuffle_vector(
        vector, following or vector, ir.VectorType(_INDEX, len(chosen))(chosen)
    )


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    vector = args[0].type
    signature = ir.FunctionType(result, [arg.type for arg in args])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)
