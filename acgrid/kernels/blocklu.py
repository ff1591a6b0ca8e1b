"""LU factorisation in 2×2 blocks on a fixed pattern, and its solves.

`lu[slot]` holds a block by rows. `x[bus]` holds two numbers. Either may have a last axis of lanes. A list of
`pivots` is in rising order.
"""

from typing import Any

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import get, inlined, kernel, put
from acgrid.network.ordering import Pattern


@inlined
def _block(lu: Floats, slot: int) -> Any:
    return get(lu, slot, 0), get(lu, slot, 1), get(lu, slot, 2), get(lu, slot, 3)


@inlined
def _put_block(lu: Floats, slot: int, a: Any, b: Any, c: Any, d: Any) -> None:
    put(lu, slot, 0, a)
    put(lu, slot, 1, b)
    put(lu, slot, 2, c)
    put(lu, slot, 3, d)


@kernel
def factor(pattern: Pattern, pivots: Ints, lu: Floats) -> None:
    """In place. Leaves D⁻¹ on the diagonal, L as it is and D⁻¹U, so that A = (D + L)(I + D⁻¹U)."""
    for k in pivots:
        _invert(pattern, k, lu)
        _update(pattern, k, -1.0, lu)


@kernel
def multiply_out(pattern: Pattern, pivots: Ints, lu: Floats) -> None:
    """Undoes `factor`."""
    for place in range(len(pivots) - 1, -1, -1):
        _update(pattern, pivots[place], 1.0, lu)
        _invert(pattern, pivots[place], lu)


@inlined
def _invert(pattern: Pattern, k: int, lu: Floats) -> None:
    """Inverts the pivot's block, and multiplies its row of U by the result."""
    upper = len(pattern.order) + len(pattern.neighbour)
    a, b, c, d = _block(lu, k)
    inverse = 1.0 / (a * d - b * c)
    a, b, c, d = d * inverse, 0.0 - b * inverse, 0.0 - c * inverse, a * inverse
    _put_block(lu, k, a, b, c, d)
    for j in range(upper + pattern.start[k], upper + pattern.start[k + 1]):
        p, q, r, s = _block(lu, j)
        _put_block(lu, j, a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s)


@inlined
def _update(pattern: Pattern, k: int, sign: float, lu: Floats) -> None:
    """Adds the pivot's column of L times its row of U, times `sign`, to the later blocks."""
    start, target, update = pattern.start, pattern.target, pattern.first_target[k]
    lower = len(pattern.order)
    upper = lower + len(pattern.neighbour)
    for i in range(lower + start[k], lower + start[k + 1]):
        a, b, c, d = _block(lu, i)
        a, b, c, d = sign * a, sign * b, sign * c, sign * d
        for j in range(upper + start[k], upper + start[k + 1]):
            p, q, r, s = _block(lu, j)
            slot = target[update]
            update += 1
            t0, t1, t2, t3 = _block(lu, slot)
            _put_block(
                lu, slot, t0 + a * p + b * r, t1 + a * q + b * s, t2 + c * p + d * r, t3 + c * q + d * s
            )


@kernel
def copy_factors(pattern: Pattern, pivots: Ints, source: Floats, target: Floats) -> None:
    lower = len(pattern.order)
    upper = lower + len(pattern.neighbour)
    for k in pivots:
        _put_block(target, k, *_block(source, k))
        for e in range(pattern.start[k], pattern.start[k + 1]):
            _put_block(target, lower + e, *_block(source, lower + e))
            _put_block(target, upper + e, *_block(source, upper + e))


@kernel
def forward(pattern: Pattern, pivots: Ints, lu: Floats, x: Floats) -> None:
    """x ← (D + L)⁻¹ x."""
    order, start, neighbour = pattern.order, pattern.start, pattern.neighbour
    lower = len(order)
    for k in pivots:
        bus = order[k]
        a, b, c, d = _block(lu, k)
        p, q = get(x, bus, 0), get(x, bus, 1)
        p, q = a * p + b * q, c * p + d * q
        put(x, bus, 0, p)
        put(x, bus, 1, q)
        for e in range(start[k], start[k + 1]):
            a, b, c, d = _block(lu, lower + e)
            other = neighbour[e]
            put(x, other, 0, get(x, other, 0) - a * p - b * q)
            put(x, other, 1, get(x, other, 1) - c * p - d * q)


@kernel
def backward(pattern: Pattern, pivots: Ints, lu: Floats, x: Floats) -> None:
    """x ← (I + D⁻¹U)⁻¹ x."""
    order, start, neighbour = pattern.order, pattern.start, pattern.neighbour
    upper = len(order) + len(neighbour)
    for k in pivots[::-1]:
        bus = order[k]
        p, q = get(x, bus, 0), get(x, bus, 1)
        for e in range(start[k], start[k + 1]):
            a, b, c, d = _block(lu, upper + e)
            r, s = get(x, neighbour[e], 0), get(x, neighbour[e], 1)
            p, q = p - a * r - b * s, q - c * r - d * s
        put(x, bus, 0, p)
        put(x, bus, 1, q)


@kernel
def solve(pattern: Pattern, lu: Floats, x: Floats) -> None:
    """x ← A⁻¹ x."""
    forward(pattern, pattern.every, lu, x)
    backward(pattern, pattern.every, lu, x)


@kernel
def solve_transposed(pattern: Pattern, lu: Floats, x: Floats) -> None:
    """x ← A⁻ᵀ x."""
    order, start, neighbour = pattern.order, pattern.start, pattern.neighbour
    lower = len(order)
    upper = lower + len(neighbour)
    for k in range(lower):
        p, q = get(x, order[k], 0), get(x, order[k], 1)
        for e in range(start[k], start[k + 1]):
            a, b, c, d = _block(lu, upper + e)
            other = neighbour[e]
            put(x, other, 0, get(x, other, 0) - a * p - c * q)
            put(x, other, 1, get(x, other, 1) - b * p - d * q)
    for k in range(lower - 1, -1, -1):
        bus = order[k]
        p, q = get(x, bus, 0), get(x, bus, 1)
        for e in range(start[k], start[k + 1]):
            a, b, c, d = _block(lu, lower + e)
            r, s = get(x, neighbour[e], 0), get(x, neighbour[e], 1)
            p, q = p - a * r - c * s, q - b * r - d * s
        a, b, c, d = _block(lu, k)
        put(x, bus, 0, a * p + c * q)
        put(x, bus, 1, b * p + d * q)
