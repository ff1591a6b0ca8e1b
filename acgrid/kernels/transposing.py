"""Copies between arrays by state, [state, i, j], and arrays with a state in each lane, [i, j, lane]."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from acgrid.arrays import Floats
from acgrid.kernels.lanes import LANES, kernel

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def _transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """A square of LANES numbers each way, in registers. Starts and strides count numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def rows(first: int) -> list[Any]:
            array = context.make_array(signature.args[first])(context, builder, values[first])
            begin, step = values[first + 1 : first + 3]
            offsets = [builder.add(begin, builder.mul(step, step.type(k))) for k in range(LANES)]
            return [
                builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer()) for offset in offsets
            ]

        def mixed(first: Any, second: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(
                first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
            )

        vectors, half = [builder.load(row, align=8) for row in rows(0)], LANES // 2
        interleaved = [lane + LANES * side for lane in range(LANES) for side in range(2)]
        for _ in range(LANES.bit_length() - 1):  # so many perfect shuffles transpose
            pairs = zip(vectors[:half], vectors[half:], strict=True)
            vectors = [
                mixed(*pair, lanes) for pair in pairs for lanes in (interleaved[:LANES], interleaved[LANES:])
            ]
        for vector, row in zip(vectors, rows(3), strict=True):
            builder.store(vector, row, align=8)
        return context.get_dummy_value()

    if source.layout != "C" or target.layout != "C":
        return None
    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), emit


@kernel
def to_lanes(source: Floats, first: int, target: Floats) -> None:
    """From the state `first` on. Spare lanes repeat the last state."""
    size, last = source.shape[1] * source.shape[2], len(source) - 1
    squares = size // LANES if first + LANES <= len(source) else 0
    for entry in range(0, LANES * squares, LANES):
        _transpose(source, first * size + entry, size, target, LANES * entry, LANES)
    by_state, by_lane = source.flat, target.flat
    for entry in range(LANES * squares, size):
        for lane in range(LANES):
            by_lane[LANES * entry + lane] = by_state[min(first + lane, last) * size + entry]


@kernel
def from_lanes(source: Floats, first: int, target: Floats) -> None:
    """Undoes `to_lanes`."""
    size, used = source.shape[0] * source.shape[1], min(LANES, len(target) - first)
    squares = size // LANES if used == LANES else 0
    for entry in range(0, LANES * squares, LANES):
        _transpose(source, LANES * entry, LANES, target, first * size + entry, size)
    by_state, by_lane = target.flat, source.flat
    for entry in range(LANES * squares, size):
        for lane in range(used):
            by_state[(first + lane) * size + entry] = by_lane[LANES * entry + lane]


@kernel
def from_lane(source: Floats, lane: int, target: Floats) -> None:
    """To one state's array."""
    by_lane, of_state = source.flat, target.flat
    for entry in range(target.size):
        of_state[np.uint64(entry)] = by_lane[np.uint64(LANES * entry + lane)]
