"""The batched power-flow kernel: Newton's method on LANES states at once.

The unknowns of a bus are its angle θ and u = ln |V|. With T = conj(y_mutual) V_near conj(V_far) and
A = conj(y_self) |V_near|², an end's flow S = A + T has the derivatives

    ∂S/∂θ_near = iT    ∂S/∂θ_far = −iT    ∂S/∂u_near = 2A + T    ∂S/∂u_far = T.

The Jacobian J is singular, as all angles can turn together. Adding GROUND to its entry (P, θ) at the
reference bus makes it regular and changes nothing for a step that leaves that angle alone. The imbalance Δ is
chosen to give just such a step: with y = J⁻¹ · mismatch and w = J⁻¹ · shares, it is y + w dΔ, where
dΔ = −y_ref / w_ref. So the distributed slack needs no dense row or column.
"""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.blocklu import factor, solve
from acgrid.kernels.lanes import LANES, aligned, get, kernel, larger, put, zero
from acgrid.kernels.states import FREE, LIVE, SHARE, P, Q
from acgrid.network.ordering import Pattern

TOLERANCE = 1e-8  # p.u., on the largest mismatch
GROUND = 10.0
MAX_ITERATIONS = 24
MAX_FACTORISATIONS = 9
SLOW = 0.2  # an iteration that keeps more than this share of the mismatch calls for a new Jacobian


class Workspace(NamedTuple):
    buses: Floats
    closed: Floats
    voltage: Floats
    imbalance: Floats
    imbalance_step: Floats
    lu: Floats
    step: Floats
    response: Floats  # w
    squared: Floats  # the largest squared mismatch: now, and one iteration ago


def workspace(pattern: Pattern, branches: int, islands: int) -> Workspace:
    buses = len(pattern.order)
    shapes = [(buses, 5), (branches + 1, 1), (buses, 2), (islands, 1), (islands, 1), (pattern.slots, 4)]
    return Workspace(*(aligned(*shape, LANES) for shape in [*shapes, (buses, 2), (buses, 2), (2, 1)]))


@kernel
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
def assemble(pattern: Pattern, buses: Floats, closed: Floats, voltage: Floats, lu: Floats) -> None:
    """The Jacobian, not yet grounded. Rows that a bus does not have are the identity's."""
    for slot in range(len(pattern.order), len(lu)):
        for k in range(4):
            put(lu, slot, k, 0.0)
    for bus in range(len(buses)):
        live, free = get(buses, bus, LIVE), get(buses, bus, FREE)
        p_angle = p_size = q_angle = q_size = zero(lu)
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            a_p, a_q, t_p, t_q = end_terms(pattern, closed, voltage, bus, end)
            slot = pattern.end_slot[end]
            put(lu, slot, 0, get(lu, slot, 0) + live * t_q)
            put(lu, slot, 1, get(lu, slot, 1) + live * t_p)
            put(lu, slot, 2, get(lu, slot, 2) - free * t_p)
            put(lu, slot, 3, get(lu, slot, 3) + free * t_q)
            p_angle -= t_q
            p_size += 2.0 * a_p + t_p
            q_angle += t_p
            q_size += 2.0 * a_q + t_q
        slot = pattern.diagonal_slot[bus]
        put(lu, slot, 0, live * p_angle + (1.0 - live))
        put(lu, slot, 1, live * p_size)
        put(lu, slot, 2, free * q_angle)
        put(lu, slot, 3, free * q_size + (1.0 - free))


@kernel
def share_response(pattern: Pattern, buses: Floats, lu: Floats, response: Floats) -> None:
    """w = J⁻¹ · shares."""
    for bus in range(len(buses)):
        put(response, bus, 0, get(buses, bus, SHARE))
        put(response, bus, 1, 0.0)
    solve(pattern, lu, response)


@kernel
def _mismatch(pattern: Pattern, work: Workspace) -> None:
    buses = work.buses
    worst = zero(buses)
    for bus in range(len(buses)):
        p = get(buses, bus, P) + get(buses, bus, SHARE) * get(work.imbalance, pattern.island[bus], 0)
        q = get(buses, bus, Q)
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            a_p, a_q, t_p, t_q = end_terms(pattern, work.closed, work.voltage, bus, end)
            p -= a_p + t_p
            q -= a_q + t_q
        p *= get(buses, bus, LIVE)
        q *= get(buses, bus, FREE)
        put(work.step, bus, 0, p)
        put(work.step, bus, 1, q)
        worst = larger(worst, p * p + q * q)
    put(work.squared, 1, 0, get(work.squared, 0, 0))
    put(work.squared, 0, 0, worst)


@kernel
def _advance(pattern: Pattern, work: Workspace) -> None:
    for bus in range(len(work.buses)):
        change = get(work.imbalance_step, pattern.island[bus], 0)
        half = 0.5 * (get(work.step, bus, 0) + change * get(work.response, bus, 0))
        growth = 1.0 + get(work.step, bus, 1) + change * get(work.response, bus, 1)
        # (1 + iθ/2) / (1 − iθ/2) has size one and turns by θ to second order, with no trigonometry.
        size = growth / (1.0 + half * half)
        cosine, sine = size * (1.0 - half * half), size * 2.0 * half
        e, f = get(work.voltage, bus, 0), get(work.voltage, bus, 1)
        put(work.voltage, bus, 0, e * cosine - f * sine)
        put(work.voltage, bus, 1, e * sine + f * cosine)


@kernel
def _to_lanes(source: Floats, first: int, target: Floats) -> None:
    """Spare lanes repeat the last state."""
    last = len(source) - 1
    for i in range(source.shape[1]):
        for j in range(source.shape[2]):
            for lane in range(LANES):
                target[i, j, lane] = source[min(first + lane, last), i, j]


@kernel
def solve_batch(
    pattern: Pattern,
    work: Workspace,
    buses: Floats,
    closed: Floats,
    reference: Ints,
    voltage: Floats,
    imbalance: Floats,
    converged: Bools,
    tolerance: float,
) -> None:
    """Improve `voltage` and `imbalance` in place. A Jacobian is kept for as long as it converges fast."""
    states, islands = reference.shape
    for first in range(0, states, LANES):
        used = min(LANES, states - first)
        _to_lanes(buses, first, work.buses)
        _to_lanes(closed, first, work.closed)
        _to_lanes(voltage, first, work.voltage)
        _to_lanes(imbalance, first, work.imbalance)
        factorisations = 0
        for _ in range(MAX_ITERATIONS):
            _mismatch(pattern, work)
            running, renew = False, factorisations == 0
            for lane in range(used):
                state, squared = first + lane, work.squared[0, 0, lane]
                if converged[state] or not squared < 1e12:
                    continue
                if squared < tolerance**2:
                    converged[state] = True
                    for bus in range(voltage.shape[1]):
                        voltage[state, bus, 0] = work.voltage[bus, 0, lane]
                        voltage[state, bus, 1] = work.voltage[bus, 1, lane]
                    for island in range(islands):
                        imbalance[state, island, 0] = work.imbalance[island, 0, lane]
                else:
                    running = True
                    renew = renew or squared > SLOW**2 * work.squared[1, 0, lane]
            if not running or (renew and factorisations == MAX_FACTORISATIONS):
                break
            if renew:
                factorisations += 1
                assemble(pattern, work.buses, work.closed, work.voltage, work.lu)
                for lane in range(LANES):
                    for bus in reference[first + min(lane, used - 1)]:
                        work.lu[pattern.diagonal_slot[bus], 0, lane] += GROUND
                factor(pattern, work.lu)
                share_response(pattern, work.buses, work.lu, work.response)
            solve(pattern, work.lu, work.step)
            for lane in range(LANES):
                for island in range(islands):
                    bus = reference[first + min(lane, used - 1), island]
                    change = -work.step[bus, 0, lane] / work.response[bus, 0, lane]
                    work.imbalance_step[island, 0, lane] = change if np.isfinite(change) else 0.0
                    work.imbalance[island, 0, lane] += work.imbalance_step[island, 0, lane]
            _advance(pattern, work)
