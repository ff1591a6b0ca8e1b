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
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, lane_of, larger, put, zero
from acgrid.kernels.states import FREE, LIVE, SHARE, P, Q
from acgrid.kernels.transposing import from_lane, to_lanes
from acgrid.network.ordering import Pattern

TOLERANCE = 1e-8  # p.u., on the largest mismatch
GROUND = 10.0
MAX_ITERATIONS = 24
MAX_FACTORISATIONS = 9
SLOW = 0.2  # an iteration that keeps more than this share of the mismatch calls for a new Jacobian
STUCK = 0.7  # a new Jacobian that keeps more has failed; even at the edge of collapse it keeps only a quarter
MAX_FAILURES = 2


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
        return cls(injection, *(aligned(*shape, LANES) for shape in shapes))


class Workspace(NamedTuple):
    buses: Floats
    closed: Floats
    moving: Moving
    lu: Floats
    response: Floats  # w
    failures: Ints


def workspace(pattern: Pattern, branches: int, islands: int) -> Workspace:
    shapes = [(len(pattern.order), 5), (branches + 1, 1), (pattern.slots, 4), (len(pattern.order), 2)]
    buses, closed, lu, response = (aligned(*shape, LANES) for shape in shapes)
    return Workspace(buses, closed, Moving.of(buses, islands), lu, response, np.zeros(LANES, np.int64))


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


@kernel
def linearise_lanes(pattern: Pattern, work: Workspace, reference: Ints, first: int) -> None:
    """Factors the Jacobians at the workspace's voltages, and finds w. Lane 0 has the state `first`."""
    assemble(pattern, work.buses, work.closed, work.moving.voltage, work.lu)
    for lane in range(LANES):
        for bus in reference[min(first + lane, len(reference) - 1)]:
            work.lu[pattern.diagonal_slot[bus], 0, lane] += GROUND
    factor(pattern, work.lu)
    for bus in range(len(work.buses)):
        put(work.response, bus, 0, get(work.buses, bus, SHARE))
        put(work.response, bus, 1, 0.0)
    solve(pattern, work.lu, work.response)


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
    (states, islands), moving = reference.shape, work.moving
    for first in range(0, states, LANES):
        used = min(LANES, states - first)
        to_lanes(buses, first, work.buses)
        to_lanes(closed, first, work.closed)
        to_lanes(voltage, first, moving.voltage)
        to_lanes(imbalance, first, moving.imbalance)
        factorisations, is_fresh, before = 0, False, zero(work.buses)
        work.failures[:] = 0
        for _ in range(MAX_ITERATIONS):
            now = mismatch(pattern, work.buses, work.closed, moving)
            running, renew = False, factorisations == 0
            for lane in range(used):
                state, squared = first + lane, lane_of(now, lane)
                work.failures[lane] += is_fresh and squared > STUCK**2 * lane_of(before, lane)
                if converged[state] or work.failures[lane] >= MAX_FAILURES or not squared < 1e12:
                    continue
                if squared < tolerance**2:
                    converged[state] = True
                    from_lane(moving.voltage, lane, voltage[state])
                    from_lane(moving.imbalance, lane, imbalance[state])
                else:
                    running = True
                    renew = renew or squared > SLOW**2 * lane_of(before, lane)
            if not running or (renew and factorisations == MAX_FACTORISATIONS):
                break
            if renew:
                factorisations += 1
                linearise_lanes(pattern, work, reference, first)
            is_fresh, before = renew, now
            solve(pattern, work.lu, moving.step)
            for lane in range(LANES):
                for island in range(islands):
                    bus = reference[first + min(lane, used - 1), island]
                    change = -moving.step[bus, 0, lane] / work.response[bus, 0, lane]
                    moving.imbalance_step[island, 0, lane] = change if np.isfinite(change) else 0.0
            advance(pattern, work.response, moving)
