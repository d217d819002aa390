"""Eight floats as one value in compiled code, which LLVM maps to the processor's vector registers.

Numba vectorises only long loops, and the rows of a sparse factor are short. Nothing here checks
bounds.
"""

import math
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lgcp_stream.arrays import Floats

LANES = 8

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT_VECTOR = ir.VectorType(_INT64, LANES)
# A product and a sum may be fused. Having a flag also keeps Numba from letting sums be reordered.
_FLAGS = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
_ARRAY = types.float64[::1]
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(size: int) -> Floats:
    """Return zeros that are aligned so that each group of `LANES` fills one cache line."""
    memory = np.zeros(size + LANES)
    return memory[-memory.ctypes.data // 8 % LANES :][:size]


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let compiled code call a function that emits LLVM instructions, less its first argument."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            unwrapped = (
                context.make_array(kind)(context, builder, value).data if kind == _ARRAY else value
                for kind, value in zip(signature.args, values, strict=True)
            )
            return emit(builder, *unwrapped)

        return intrinsic(wraps(emit)(lambda *_: (signature, generate)))

    return define


@_operation(_LANES(types.float64))
def repeat(builder: Any, value: Any) -> Any:
    return _broadcast(builder, value)


@_operation(_LANES(_ARRAY, types.intp))
def repeat_item(builder: Any, array: Any, index: Any) -> Any:
    """Broadcast `array[index]` to all lanes, without the test for a negative index."""
    return _broadcast(builder, builder.load(builder.gep(array, [index])))


@_operation(_LANES(_ARRAY, types.intp))
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), align=8)


@_operation(types.void(_ARRAY, types.intp, _LANES))
def store(builder: Any, array: Any, index: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, array, index), align=8)


@_operation(types.void(_ARRAY, types.intp))
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start to fetch an item's cache line. The index may lie outside the array."""
    address = builder.bitcast(builder.gep(array, [index]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
    for_reading = _INT32(0)
    keep_near = _INT32(3)
    data = _INT32(1)
    function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
    builder.call(function, [address, for_reading, keep_near, data])


@_operation(_LANES(types.intp, _LANES, _LANES))
def splice(builder: Any, count: Any, head: Any, tail: Any) -> Any:
    """Return the first `count` lanes of `head`, and the others of `tail`."""
    early = builder.icmp_signed("<", _INT_VECTOR(list(range(LANES))), _broadcast(builder, count))
    return builder.select(early, head, tail)


@_operation(_LANES(_LANES, _LANES))
def exceeds(builder: Any, lanes: Any, limit: Any) -> Any:
    """Return 1 where a lane is above its limit, and otherwise 0."""
    return builder.select(builder.fcmp_ordered(">", lanes, limit), _VECTOR(1.0), _VECTOR(0.0))


@_operation(types.float64(_LANES))
def total(builder: Any, lanes: Any) -> Any:
    for half in (4, 2, 1):
        order = ir.VectorType(_INT32, LANES)([lane ^ half for lane in range(LANES)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, order))
    return builder.extract_element(lanes, _INT32(0))


@_operation(_LANES(_LANES))
def exp(builder: Any, x: Any) -> Any:
    """Return exp(x) to one part in 10^8, with x clipped to [-700, 700]."""
    for comparison, limit in ((">", _VECTOR(-700.0)), ("<", _VECTOR(700.0))):
        x = builder.select(builder.fcmp_ordered(comparison, x, limit), x, limit)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)

    # Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the lowest bits.
    rounder = _VECTOR(1.5 * 2.0**52 + 1023)
    rounded = multiply_add(x, _VECTOR(1 / math.log(2)), rounder)
    remainder = multiply_add(builder.fsub(rounded, rounder, flags=_FLAGS), _VECTOR(-math.log(2)), x)
    series = _VECTOR(1 / math.factorial(7))
    for power in range(6, -1, -1):
        series = multiply_add(series, remainder, _VECTOR(1 / math.factorial(power)))
    power_of_two = builder.shl(builder.bitcast(rounded, _INT_VECTOR), _INT_VECTOR(52))
    return builder.fmul(series, builder.bitcast(power_of_two, _VECTOR))


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, LANES)(None))


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.as_pointer())


def _define_arithmetic(operators: tuple[Any, Any], instruction: str) -> None:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FLAGS)

    for each in operators:
        type_callable(each)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
        lower_builtin(each, _LANES, _LANES)(generate)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv, operator.itruediv), "fdiv")
