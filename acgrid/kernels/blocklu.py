"""LU factorisation in 2×2 blocks on a fixed pattern, and its solves.

`lu[slot]` holds a block by rows. `x[bus]` holds two numbers. Either may have a last axis of lanes.
"""

from typing import Any

from acgrid.arrays import Floats
from acgrid.kernels.lanes import get, inlined, kernel, put
from acgrid.network.ordering import Pattern


@inlined
def _block(lu: Floats, slot: int) -> Any:
    return get(lu, slot, 0), get(lu, slot, 1), get(lu, slot, 2), get(lu, slot, 3)


@kernel
def factor(pattern: Pattern, lu: Floats) -> None:
    """In place. Leaves D⁻¹ on the diagonal, L as it is and D⁻¹U, so that A = (D + L)(I + D⁻¹U)."""
    start, target = pattern.start, pattern.target
    lower = len(pattern.order)
    upper = lower + len(pattern.neighbour)
    update = 0
    for k in range(lower):
        a, b, c, d = _block(lu, k)
        inverse = 1.0 / (a * d - b * c)
        a, b, c, d = d * inverse, 0.0 - b * inverse, 0.0 - c * inverse, a * inverse
        put(lu, k, 0, a)
        put(lu, k, 1, b)
        put(lu, k, 2, c)
        put(lu, k, 3, d)
        for j in range(upper + start[k], upper + start[k + 1]):
            p, q, r, s = _block(lu, j)
            put(lu, j, 0, a * p + b * r)
            put(lu, j, 1, a * q + b * s)
            put(lu, j, 2, c * p + d * r)
            put(lu, j, 3, c * q + d * s)
        for i in range(lower + start[k], lower + start[k + 1]):
            a, b, c, d = _block(lu, i)
            for j in range(upper + start[k], upper + start[k + 1]):
                p, q, r, s = _block(lu, j)
                slot = target[update]
                update += 1
                t0, t1, t2, t3 = _block(lu, slot)
                put(lu, slot, 0, t0 - a * p - b * r)
                put(lu, slot, 1, t1 - a * q - b * s)
                put(lu, slot, 2, t2 - c * p - d * r)
                put(lu, slot, 3, t3 - c * q - d * s)


@kernel
def solve(pattern: Pattern, lu: Floats, x: Floats) -> None:
    """x ← A⁻¹ x."""
    order, start, neighbour = pattern.order, pattern.start, pattern.neighbour
    lower = len(order)
    upper = lower + len(neighbour)
    for k in range(lower):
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
    for k in range(lower - 1, -1, -1):
        bus = order[k]
        p, q = get(x, bus, 0), get(x, bus, 1)
        for e in range(start[k], start[k + 1]):
            a, b, c, d = _block(lu, upper + e)
            r, s = get(x, neighbour[e], 0), get(x, neighbour[e], 1)
            p, q = p - a * r - b * s, q - c * r - d * s
        put(x, bus, 0, p)
        put(x, bus, 1, q)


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
