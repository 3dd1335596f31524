"""Explicit vectors of float32 for kernels.

The compiler gives up on loops that read and write many places of one array. Inside a kernel, the values
that these functions return are vector registers of `LANES` floats (split up on narrower processors),
and take + - * / with each other and with numbers. Outside a kernel they are small arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from pellucid.core.signal import Floats

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FLAGS = ("contract", "nsz", "arcp")


def load(array: Floats, index: int) -> Floats:
    """The `LANES` values from `index` on, of a flat contiguous array. Bounds are not checked."""
    return array[index : index + LANES].copy()


def store(array: Floats, index: int, value: Floats) -> None:
    """Write `LANES` values from `index` on. Bounds are not checked."""
    array[index : index + LANES] = value


def prefetch(array: Floats, index: int) -> None:
    """Ask the cache for what will soon be used. Any index is harmless."""


def splat(value: Any) -> Floats:
    """One number in every lane."""
    return np.full(LANES, value, np.float32)


def minimum(left: Floats, right: Any) -> Floats:
    return np.asarray(np.minimum(left, right), np.float32)


def maximum(left: Floats, right: Any) -> Floats:
    return np.asarray(np.maximum(left, right), np.float32)


def sqrt(value: Floats) -> Floats:
    return np.sqrt(value)


def evens(left: Floats, right: Floats) -> Floats:
    """Values 0, 2, 4, ... of two vectors laid end to end."""
    return np.concatenate([left, right])[0::2]


def odds(left: Floats, right: Floats) -> Floats:
    """Values 1, 3, 5, ... of two vectors laid end to end."""
    return np.concatenate([left, right])[1::2]


def weave_low(left: Floats, right: Floats) -> Floats:
    """left[0], right[0], left[1], right[1], ...: with `weave_high`, it undoes `evens` and `odds`."""
    return np.stack([left, right], axis=1).ravel()[:LANES]


def weave_high(left: Floats, right: Floats) -> Floats:
    return np.stack([left, right], axis=1).ravel()[LANES:]


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _VECTOR)


register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_flat_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (
        types.float32,
        1,
        "C",
    )


def _type_load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_VECTOR)

    return (_lanes(array, types.intp), generate) if _is_flat_float32(array) else None


def _type_store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), generate) if _is_flat_float32(array) else None


def _type_prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        place = builder.bitcast(_address(context, builder, signature, args), pointer)
        builder.call(call, [place, number(0), number(3), number(1)])  # To read, into every level, as data.
        return context.get_dummy_value()

    return (types.none(array, types.intp), generate) if _is_flat_float32(array) else None


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(
            builder, *(_as_vector(context, builder, *arg) for arg in zip(args, signature.args, strict=True))
        )

    return generate


def _define_unary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    lowered = intrinsic(lambda typing, value: (_lanes(value), _generator(emit)))
    overload(function)(lambda value: lambda value: lowered(value))


def _define_binary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    lowered = intrinsic(lambda typing, left, right: (_lanes(left, right), _generator(emit)))
    overload(function)(
        lambda left, right: (lambda left, right: lowered(left, right)) if _lanes in (left, right) else None
    )


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS)


def _choice(comparison: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(
        builder.fcmp_ordered(comparison, left, right), left, right
    )


def _shuffle(function: Callable[[Floats, Floats], Floats]) -> Callable[..., Any]:
    order = function(*np.arange(2 * LANES, dtype=np.float32).reshape(2, LANES))
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [int(index) for index in order])
    return lambda builder, left, right: builder.shuffle_vector(left, right, mask)


def _square_root(builder: Any, value: Any) -> Any:
    name, kind = f"llvm.sqrt.v{LANES}f32", ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


_lowered_load, _lowered_store = intrinsic(_type_load), intrinsic(_type_store)
overload(load, strict=False)(lambda array, index: lambda array, index: _lowered_load(array, index))
overload(store, strict=False)(
    lambda array, index, value: lambda array, index, value: _lowered_store(array, index, value)
)
_lowered_prefetch = intrinsic(_type_prefetch)
overload(prefetch, strict=False)(lambda array, index: lambda array, index: _lowered_prefetch(array, index))
_define_unary(splat, lambda builder, value: value)
_define_unary(sqrt, _square_root)
_define_binary(minimum, _choice("<"))
_define_binary(maximum, _choice(">"))
for _function in (evens, odds, weave_low, weave_high):
    _define_binary(_function, _shuffle(_function))
for _operators, _instruction in (
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul, operator.imul), "fmul"),
    ((operator.truediv, operator.itruediv), "fdiv"),
):
    for _operator in _operators:
        _define_binary(_operator, _arithmetic(_instruction))


HALF = LANES // 2


def load_one(array: Floats, index: int) -> Floats:
    """The value at `index` in every lane. Bounds are not checked."""
    return splat(array[index])


def load_half(array: Floats, index: int) -> Floats:
    """The `HALF` values from `index` on, then zeros. Bounds are not checked."""
    return np.pad(array[index : index + HALF], (0, HALF))


def store_half(array: Floats, index: int, value: Floats) -> None:
    """Write the first `HALF` lanes from `index` on. Bounds are not checked."""
    array[index : index + HALF] = value[:HALF]


def lane_sum(value: Floats) -> float:
    return float(value.sum())


def lanes_below(value: Floats, limit: Any) -> int:
    """A number whose bit i is set if lane i is less than `limit`."""
    return sum(1 << int(lane) for lane in np.flatnonzero(value < limit))


def count_bits(bits: int) -> int:
    return bits.bit_count()


def _lanes_of(builder: Any, left: Any, right: Any, count: int) -> Any:
    return builder.shuffle_vector(
        left, right, ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(count)))
    )


def _type_load_one(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, args), ir.FloatType().as_pointer())
        return _as_vector(context, builder, builder.load(place, typ=ir.FloatType()), types.float32)

    return (_lanes(array, types.intp), generate) if _is_flat_float32(array) else None


def _type_load_half(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = ir.VectorType(ir.FloatType(), HALF)
        place = builder.bitcast(_address(context, builder, signature, args), half.as_pointer())
        return _lanes_of(builder, builder.load(place, align=4, typ=half), ir.Constant(half, None), LANES)

    return (_lanes(array, types.intp), generate) if _is_flat_float32(array) else None


def _type_store_half(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = _lanes_of(builder, args[2], args[2], HALF)
        place = builder.bitcast(_address(context, builder, signature, args), half.type.as_pointer())
        builder.store(half, place, align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), generate) if _is_flat_float32(array) else None


def _emit_lane_sum(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
    add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
    return builder.call(add, [ir.FloatType()(0), value], fastmath=("reassoc", "nsz"))


def _emit_lanes_below(builder: Any, value: Any, limit: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", value, limit), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


_load_one, _load_half, _store_half = map(intrinsic, (_type_load_one, _type_load_half, _type_store_half))
_lane_sum = intrinsic(lambda typing, value: (types.float32(value), _generator(_emit_lane_sum)))
_lanes_below = intrinsic(
    lambda typing, value, limit: (types.int64(value, limit), _generator(_emit_lanes_below))
)
_count_bits = intrinsic(
    lambda typing, bits: (types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0]))
)
overload(load_one, strict=False)(lambda array, index: lambda array, index: _load_one(array, index))
overload(load_half, strict=False)(lambda array, index: lambda array, index: _load_half(array, index))
overload(store_half, strict=False)(
    lambda array, index, value: lambda array, index, value: _store_half(array, index, value)
)
overload(lane_sum, strict=False)(lambda value: lambda value: _lane_sum(value))
overload(lanes_below, strict=False)(lambda value, limit: lambda value, limit: _lanes_below(value, limit))
overload(count_bits, strict=False)(lambda bits: lambda bits: _count_bits(bits))
