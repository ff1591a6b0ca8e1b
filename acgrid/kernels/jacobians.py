"""The factored Jacobians of LANES states: made afresh, or from those of a state that they are like.

The Jacobian J is singular, as all angles can turn together. Adding GROUND to its entry (P, θ) at the
reference bus makes it regular and changes nothing for a step that leaves that angle alone. The imbalance Δ is
chosen to give just such a step: with y = J⁻¹ · mismatch and w = J⁻¹ · shares, it is y + w dΔ, where
dΔ = −y_ref / w_ref. So the distributed slack needs no dense row or column.

On a large grid the lanes' factors outgrow the processor's cache, and their traffic takes most of the time.
An outage changes only the pivots on the way from its buses to the last one, so the lanes can share the rest.
Far from an outage or a collapse the voltages hardly move either. So on a large grid, the later Jacobians of
Newton's method also keep the shared rows there. That steers the steps a little less well, and leaves the
mismatch exact.
"""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.blocklu import backward, copy_factors, factor, forward, multiply_out
from acgrid.kernels.equations import Moving, add_rows
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, larger, put, total, zero
from acgrid.kernels.states import FREE, LIVE, SHARE
from acgrid.network.ordering import Pattern

GROUND = 10.0
DRIFTS_FROM = 1000  # buses; on a smaller grid a whole factorisation is cheap
DRIFT = 0.01  # p.u.; a row stays as it is while none of its products of voltages has moved further
MOST_OWN = 0.4  # of the pivots; with more, it is quicker to factor them all


class Base(NamedTuple):
    """One state, and its factors."""

    buses: Floats
    closed: Floats
    reference: Ints
    voltage: Floats
    lu: Floats


NO_BASE = Base(np.zeros((0, 5)), np.zeros((0, 1)), np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros((0, 4)))


class Workspace(NamedTuple):
    buses: Floats
    closed: Floats
    moving: Moving
    lu: Floats
    response: Floats  # w
    failures: Ints
    left: Floats  # by lane, its mismatch
    pivots: Ints  # first those that the lanes share with the base, then their own
    marked: Bools  # all False between uses
    changed: Ints


def workspace(pattern: Pattern, switches: int, islands: int) -> Workspace:
    count = len(pattern.order)
    shapes = [(count, 5), (switches + 1, 1), (pattern.slots, 4), (count, 2)]
    buses, closed, lu, response = (aligned(*shape, LANES) for shape in shapes)
    lists = np.zeros(count, np.uint32), np.zeros(count, bool), np.zeros(count, np.uint32)
    return Workspace(
        buses,
        closed,
        Moving.of(buses, islands),
        lu,
        response,
        np.zeros(LANES, np.int64),
        np.zeros(LANES),
        *lists,
    )


@kernel
def factor_afresh(pattern: Pattern, work: Workspace, base: Base, reference: Ints) -> int:
    """At the workspace's voltages; it also finds w. Returns the number of shared pivots, which is 0."""
    for pivot in pattern.every:
        work.pivots[pivot] = pivot
    for slot in range(len(work.lu)):
        for entry in range(4):
            put(work.lu, slot, entry, 0.0)
    add_rows(pattern, work.buses, work.closed, work.moving.voltage, pattern.every, 1.0, work.lu)
    _ground(pattern, reference, work.lu)
    factor(pattern, work.pivots, work.lu)
    _find_response(pattern, work, base, 0)
    return 0


@kernel
def factor_from_base(pattern: Pattern, work: Workspace, base: Base, reference: Ints, has_moved: bool) -> int:
    """Likewise, but with the base's pivots where that saves time. Unless the workspace `has_moved`, it has
    the base's voltages.
    """
    if len(base.lu) == 0 or (has_moved and len(base.voltage) < DRIFTS_FROM):
        return factor_afresh(pattern, work, base, reference)
    if has_moved:
        _mark_moved(pattern, work, base)
    changed = work.changed[: _list_changed(pattern, work, base, reference)]
    shared = _sort_pivots(pattern, work, changed)
    if has_moved and shared < (1 - MOST_OWN) * len(work.pivots):
        return factor_afresh(pattern, work, base, reference)
    unshared = work.pivots[shared:]
    copy_factors(pattern, unshared, base.lu, work.lu)
    multiply_out(pattern, unshared, work.lu)
    add_rows(pattern, base.buses, base.closed, base.voltage, changed, -1.0, work.lu)
    add_rows(pattern, work.buses, work.closed, work.moving.voltage, changed, 1.0, work.lu)
    for bus in base.reference:
        put(work.lu, pattern.diagonal_slot[bus], 0, get(work.lu, pattern.diagonal_slot[bus], 0) - GROUND)
    _ground(pattern, reference, work.lu)
    factor(pattern, unshared, work.lu)
    _find_response(pattern, work, base, shared)
    return shared


@kernel
def solve_lanes(pattern: Pattern, work: Workspace, base: Base, shared: int, x: Floats) -> None:
    """x ← J⁻¹ x."""
    forward(pattern, work.pivots[:shared], base.lu, x)
    forward(pattern, work.pivots[shared:], work.lu, x)
    backward(pattern, work.pivots[shared:], work.lu, x)
    backward(pattern, work.pivots[:shared], base.lu, x)


@inlined
def _ground(pattern: Pattern, reference: Ints, lu: Floats) -> None:
    """Spare lanes repeat the last state."""
    for lane in range(LANES):
        for bus in reference[min(lane, len(reference) - 1)]:
            lu[pattern.diagonal_slot[bus], 0, lane] += GROUND


@inlined
def _find_response(pattern: Pattern, work: Workspace, base: Base, shared: int) -> None:
    for bus in range(len(work.buses)):
        put(work.response, bus, 0, get(work.buses, bus, SHARE))
        put(work.response, bus, 1, 0.0)
    solve_lanes(pattern, work, base, shared, work.response)


@kernel
def _mark_moved(pattern: Pattern, work: Workspace, base: Base) -> None:
    """The buses at which V · conj(V) of some branch has drifted in some lane."""
    for bus in range(len(work.marked)):
        worst = zero(work.buses)
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            cosine, sine = _product(work.moving.voltage, bus, pattern.end_far[end])
            usual_cosine, usual_sine = _product(base.voltage, bus, pattern.end_far[end])
            along, across = cosine - usual_cosine, sine - usual_sine
            worst = larger(worst, along * along + across * across)
        work.marked[bus] = total(larger(worst - DRIFT**2, zero(work.buses))) != 0


@inlined
def _product(voltage: Floats, near: int, far: int) -> Any:
    e, f, g, h = get(voltage, near, 0), get(voltage, near, 1), get(voltage, far, 0), get(voltage, far, 1)
    return e * g + f * h, f * g - e * h


@inlined
def _list_changed(pattern: Pattern, work: Workspace, base: Base, reference: Ints) -> int:
    """The buses whose rows may differ from the base's in some lane. Returns their number."""
    marked, count = work.marked, 0
    for switch in range(len(base.closed) - 1):
        switched = get(work.closed, switch, 0) - get(base.closed, switch, 0)
        if total(switched * switched):
            marked[pattern.end_near[pattern.switch_place[switch]]] = True
            marked[pattern.end_far[pattern.switch_place[switch]]] = True
    for island in range(len(base.reference)):
        marked[base.reference[island]] = True
        for state in range(len(reference)):
            marked[reference[state, island]] = True
    for bus in range(len(marked)):
        died = get(work.buses, bus, LIVE) - get(base.buses, bus, LIVE)
        freed = get(work.buses, bus, FREE) - get(base.buses, bus, FREE)
        if marked[bus] or total(died * died + freed * freed):
            work.changed[count], marked[bus] = bus, False
            count += 1
    return count


@inlined
def _sort_pivots(pattern: Pattern, work: Workspace, changed: Ints) -> int:
    """The lanes' own are those that hold a block of a changed row, and those that these update."""
    is_own, shared = work.marked, 0
    for bus in changed:
        is_own[pattern.diagonal_slot[bus]] = True
        for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
            is_own[pattern.diagonal_slot[pattern.end_far[end]]] = True
    for pivot in range(len(is_own)):
        if not is_own[pivot]:
            work.pivots[shared] = pivot
            shared += 1
        elif pattern.start[pivot] < pattern.start[pivot + 1]:
            is_own[pattern.diagonal_slot[pattern.neighbour[pattern.start[pivot]]]] = True
    place = shared
    for pivot in range(len(is_own)):
        if is_own[pivot]:
            work.pivots[place], is_own[pivot] = pivot, False
            place += 1
    return shared
