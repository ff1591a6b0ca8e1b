"""The power-flow equations of LANES states at once, and their Jacobian.

The unknowns of a bus are its angle θ and u = ln |V|. With T = conj(y_mutual) V_near conj(V_far) and
A = conj(y_self) |V_near|², an end's flow S = A + T has the derivatives

    ∂S/∂θ_near = iT    ∂S/∂θ_far = −iT    ∂S/∂u_near = 2A + T    ∂S/∂u_far = T.
"""

from typing import Any, NamedTuple

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, larger, put, zero
from acgrid.kernels.states import FREE, LIVE, SHARE, P, Q
from acgrid.network.ordering import Pattern


class Moving(NamedTuple):
    """What differs between lanes even where they share a state."""

    injection: Floats  # its first columns are P and Q
    voltage: Floats
    imbalance: Floats
    step: Floats
    imbalance_step: Floats

    @classmethod
    def of(cls, injection: Floats, islands: int) -> "Moving":
        shapes = [(len(injection), 2), (islands, 1)] * 2
        return cls(injection, *(aligned(*shape, LANES, cleared=False) for shape in shapes))


@inlined
def end_terms(pattern: Pattern, closed: Floats, voltage: Floats, bus: int, end: int) -> Any:
    """The real and imaginary parts of A and T; `end` counts in the pattern's order."""
    y, far = pattern.end_admittance, pattern.end_far[end]
    e, f = get(voltage, bus, 0), get(voltage, bus, 1)
    g, h = get(voltage, far, 0), get(voltage, far, 1)
    on = get(closed, pattern.end_branch[end], 0)
    square, cosine, sine = on * (e * e + f * f), on * (e * g + f * h), on * (f * g - e * h)
    mutual_g, mutual_b = get(y, end, 2), get(y, end, 3)
    return (
        square * get(y, end, 0),
        square * -get(y, end, 1),
        cosine * mutual_g + sine * mutual_b,
        sine * mutual_g - cosine * mutual_b,
    )


@kernel
def add_rows(
    pattern: Pattern, buses: Floats, closed: Floats, voltage: Floats, rows: Ints, sign: float, lu: Floats
) -> None:
    """Adds the Jacobian's rows of some buses, times `sign`. Rows that a bus lacks are the identity's."""
    for bus in rows:
        live, free = sign * get(buses, bus, LIVE), sign * get(buses, bus, FREE)
        p_angle = p_size = q_angle = q_size = zero(lu)
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            a_p, a_q, t_p, t_q = end_terms(pattern, closed, voltage, bus, end)
            _add(lu, pattern.end_slot[end], live * t_q, live * t_p, 0.0 - free * t_p, free * t_q)
            p_angle -= t_q
            p_size += 2.0 * a_p + t_p
            q_angle += t_p
            q_size += 2.0 * a_q + t_q
        by_angle, by_size = live * p_angle + (sign - live), free * q_size + (sign - free)
        _add(lu, pattern.diagonal_slot[bus], by_angle, live * p_size, free * q_angle, by_size)


@inlined
def _add(lu: Floats, slot: int, a: Any, b: Any, c: Any, d: Any) -> None:
    put(lu, slot, 0, get(lu, slot, 0) + a)
    put(lu, slot, 1, get(lu, slot, 1) + b)
    put(lu, slot, 2, get(lu, slot, 2) + c)
    put(lu, slot, 3, get(lu, slot, 3) + d)


@kernel
def mismatch(pattern: Pattern, buses: Floats, closed: Floats, moving: Moving) -> Any:
    """Leaves it in `step`, and returns the largest squared one."""
    y, voltage = pattern.end_admittance, moving.voltage
    worst = zero(voltage)
    for bus in range(len(buses)):
        own_g = own_b = zero(closed)
        real = imaginary = zero(voltage)  # of the current that the bus sends into its ends
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            on, far = get(closed, pattern.end_branch[end], 0), pattern.end_far[end]
            g, b = on * get(y, end, 2), on * get(y, end, 3)
            e, f = get(voltage, far, 0), get(voltage, far, 1)
            own_g, own_b = own_g + on * get(y, end, 0), own_b + on * get(y, end, 1)
            real, imaginary = real + (g * e - b * f), imaginary + (g * f + b * e)
        e, f = get(voltage, bus, 0), get(voltage, bus, 1)
        real, imaginary = real + (own_g * e - own_b * f), imaginary + (own_g * f + own_b * e)
        shared = get(buses, bus, SHARE) * get(moving.imbalance, pattern.island[bus], 0)
        p = (get(moving.injection, bus, P) + shared - e * real - f * imaginary) * get(buses, bus, LIVE)
        q = (get(moving.injection, bus, Q) - f * real + e * imaginary) * get(buses, bus, FREE)
        put(moving.step, bus, 0, p)
        put(moving.step, bus, 1, q)
        worst = larger(worst, p * p + q * q)
    return worst


@kernel
def take_up_surplus(pattern: Pattern, moving: Moving) -> None:
    """Moves each Δ by its island's total mismatch of P, which is right but for the losses."""
    for bus in range(len(moving.step)):
        island = pattern.island[bus]
        put(moving.imbalance, island, 0, get(moving.imbalance, island, 0) - get(moving.step, bus, P))


@kernel
def advance(pattern: Pattern, response: Floats, moving: Moving) -> None:
    """By the solved `step`, and by `imbalance_step`."""
    for island in range(len(moving.imbalance)):
        put(
            moving.imbalance,
            island,
            0,
            get(moving.imbalance, island, 0) + get(moving.imbalance_step, island, 0),
        )
    for bus in range(len(response)):
        change = get(moving.imbalance_step, pattern.island[bus], 0)
        half = 0.5 * (get(moving.step, bus, 0) + change * get(response, bus, 0))
        growth = 1.0 + get(moving.step, bus, 1) + change * get(response, bus, 1)
        # (1 + iθ/2) / (1 − iθ/2) has size one and turns by θ to second order, with no trigonometry.
        size = growth / (1.0 + half * half)
        cosine, sine = size * (1.0 - half * half), size * 2.0 * half
        e, f = get(moving.voltage, bus, 0), get(moving.voltage, bus, 1)
        put(moving.voltage, bus, 0, e * cosine - f * sine)
        put(moving.voltage, bus, 1, e * sine + f * cosine)
