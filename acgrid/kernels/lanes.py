"""A SIMD value for Numba kernels: LANES numbers that add and multiply like one.

`get(a, i, j)` reads a number from a two-dimensional array and a `Lanes` value from a three-dimensional one,
and numbers broadcast in arithmetic. So one kernel source serves a single state, LANES states at once, or one
state with LANES right-hand sides. LLVM maps the vectors to whatever registers the processor has; its
automatic vectoriser gives up on the indirect indexing of sparse code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from acgrid.arrays import Floats
from acgrid.kernels.cache import cached

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


# Kernels allocate nothing, so they need no reference counts. Division by zero must give Inf or NaN: that is
# how a lane reports a singular Jacobian.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk."""
    return cached(njit(**_OPTIONS)(function))


def inlined(function: Callable[..., Any]) -> Any:
    """A short part of a kernel. Passing its arrays would take longer than its work."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def aligned(*shape: int, cleared: bool = True) -> Floats:
    """Zeros, or else any numbers, that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES) if cleared else np.empty(size + LANES)
    skip = -buffer.__array_interface__["data"][0] % (8 * LANES) // 8
    return buffer[skip : skip + size].reshape(shape)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2)]
    width = cgutils.unpack_tuple(builder, array.shape)[1]
    offset = builder.add(builder.mul(index[0], width), index[1])
    if kinds[0].ndim == 2:
        return builder.gep(array.data, [offset])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [offset])


@intrinsic
def get(_: Any, array: Any, i: Any, j: Any) -> Any:
    """array[i, j] of a C-contiguous array; a third axis must have LANES entries."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    if array.layout != "C":
        return None
    return (types.float64 if array.ndim == 2 else _lanes)(array, i, j), emit


@intrinsic
def put(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    """array[i, j] = value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = values[3] if array.ndim == 2 else _spread(context, builder, values[3], signature.args[3])
        builder.store(stored, _address(context, builder, signature.args, values), align=8)
        return context.get_dummy_value()

    if array.layout != "C":
        return None
    return types.none(array, i, j, value), emit


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """The zero of the type that `get` reads from this array."""

    def emit(*_: Any) -> Any:
        return ir.Constant(ir.DoubleType(), 0.0) if array.ndim == 2 else ir.Constant(_VECTOR, [0.0] * LANES)

    return (types.float64 if array.ndim == 2 else _lanes)(array), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, step = values[0], LANES // 2
        while step:
            swap = ir.Constant(ir.VectorType(_INDEX, LANES), [k ^ step for k in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap))
            step //= 2
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(value), emit


@intrinsic
def lane_of(_: Any, value: Any, lane: Any) -> Any:
    """The number in one lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(value, lane), emit


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The lane-wise square root."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values
        )

    return _lanes(value), emit


def _choice(comparison: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y = values
        keep = builder.or_(builder.fcmp_ordered(comparison, x, y), builder.fcmp_unordered("uno", x, x))
        return builder.select(keep, x, y)

    return emit


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The lane-wise maximum; a NaN on either side stays."""
    return _lanes(a, b), _choice(">")


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """Likewise, the minimum."""
    return _lanes(a, b), _choice("<")


@intrinsic
def only_if(_: Any, exists: Any, value: Any) -> Any:
    """The value in the lanes where `exists` is above 0, and NaN in the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask, kept = (_spread(context, builder, *each) for each in zip(values, signature.args, strict=True))
        is_there = builder.fcmp_ordered(">", mask, ir.Constant(_VECTOR, [0.0] * LANES))
        return builder.select(is_there, kept, ir.Constant(_VECTOR, [np.nan] * LANES))

    return _lanes(exists, value), emit


def _define(operators: tuple[Any, Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x, y = (
                _spread(context, builder, *operand) for operand in zip(values, signature.args, strict=True)
            )
            return getattr(builder, instruction)(x, y, flags=("contract",))

        return _lanes(a, b), emit

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's exact signature
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    for python_operator in operators:
        overload(python_operator)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")
