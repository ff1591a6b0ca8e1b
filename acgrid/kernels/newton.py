"""The batched power-flow kernel: Newton's method on LANES states at once."""

from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.active_set import UNSURE, ActiveSet, judge_modes, start_modes, switch_modes
from acgrid.kernels.balancing import Balancers, clip_moves, start_lines
from acgrid.kernels.equations import advance, mismatch, take_up_surplus
from acgrid.kernels.jacobians import Base, Workspace, factor_from_base, solve_lanes
from acgrid.kernels.lanes import LANES, inlined, kernel, lane_of, zero
from acgrid.kernels.states import SHARE, Regulators
from acgrid.kernels.transposing import from_lane, to_lanes
from acgrid.network.ordering import Pattern

TOLERANCE = 1e-8  # p.u., on the largest mismatch
MAX_ITERATIONS = 40
MAX_FACTORISATIONS = 9
PATIENCE = 9  # iterations; a Jacobian that would need more at its present pace is dearer than a new one
STUCK = 0.7  # a new Jacobian that keeps more has failed; even at the edge of collapse it keeps only a quarter
MAX_FAILURES = 2
CLOSE = 2e-3  # p.u. of mismatch, from which on the modes of the buses are judged


@kernel
def solve_batch(
    pattern: Pattern,
    work: Workspace,
    base: Base,
    starts_at_base: bool,
    buses: Floats,
    closed: Floats,
    reference: Ints,
    regulators: Regulators,
    active: ActiveSet,
    balancers: Balancers,
    lines: Floats,
    share: float,
    voltage: Floats,
    imbalance: Floats,
    converged: Bools,
    tolerance: float,
) -> None:
    """Improve `voltage` and `imbalance` in place. A Jacobian is kept for as long as it converges fast.

    `share` is as in `switch_modes`, and `lines` is the room that `clip_moves` works in.
    """
    states, moving = len(reference), work.moving
    for first in range(0, states, LANES):
        used = min(LANES, states - first)
        load_lanes(work, first, buses, closed, voltage, imbalance)
        start_modes(regulators, active, first, used, moving)
        start_balancers(pattern, work, balancers, first, used, lines)
        iterations, factorisations, shared, is_fresh, before = 0, 0, 0, False, zero(work.buses)
        work.failures[:] = 0
        while iterations < MAX_ITERATIONS:
            now, iterations = mismatch(pattern, work.buses, work.closed, moving), iterations + 1
            running, renew = False, factorisations == 0
            if _switch(pattern, work, regulators, active, share, first, converged, now, tolerance):
                now = mismatch(pattern, work.buses, work.closed, moving)
                iterations, factorisations, renew, is_fresh = 0, min(factorisations, 1), True, False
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
                    renew = renew or squared * (squared / lane_of(before, lane)) ** PATIENCE > tolerance**2
            if not running or (renew and factorisations == MAX_FACTORISATIONS):
                break
            if renew:
                has_moved = factorisations > 0 or not starts_at_base
                shared = factor_from_base(pattern, work, base, reference[first : first + used], has_moved)
            factorisations, is_fresh, before = factorisations + renew, renew, now
            take_step(pattern, work, base, shared, reference[first : first + used], balancers, first, lines)


@kernel
def load_lanes(
    work: Workspace, first: int, buses: Floats, closed: Floats, voltage: Floats, imbalance: Floats
) -> None:
    """With the states from `first` on."""
    to_lanes(buses, first, work.buses)
    to_lanes(closed, first, work.closed)
    to_lanes(voltage, first, work.moving.voltage)
    to_lanes(imbalance, first, work.moving.imbalance)


@kernel
def start_balancers(
    pattern: Pattern, work: Workspace, balancers: Balancers, first: int, used: int, lines: Floats
) -> None:
    """Units that saturate start at about the imbalance that their state will have."""
    if len(balancers.bus):
        for lane in range(used):
            start_lines(balancers, first + lane, lines, lane)
        _clip(balancers, first, used, lines, work)
        mismatch(pattern, work.buses, work.closed, work.moving)
        take_up_surplus(pattern, work.moving)
        _clip(balancers, first, used, lines, work)


@kernel
def take_step(
    pattern: Pattern,
    work: Workspace,
    base: Base,
    shared: int,
    reference: Ints,
    balancers: Balancers,
    first: int,
    lines: Floats,
) -> None:
    """From the mismatch that the workspace has. `reference` is that of the lanes' own states."""
    (used, islands), moving = reference.shape, work.moving
    solve_lanes(pattern, work, base, shared, moving.step)
    for lane in range(LANES):
        for island in range(islands):
            bus = reference[min(lane, used - 1), island]
            change = -moving.step[bus, 0, lane] / work.response[bus, 0, lane]
            moving.imbalance_step[island, 0, lane] = change if np.isfinite(change) else 0.0
    advance(pattern, work.response, moving)
    _clip(balancers, first, used, lines, work)


@inlined
def _clip(balancers: Balancers, first: int, used: int, lines: Floats, work: Workspace) -> None:
    for lane in range(used if len(balancers.bus) else 0):
        clip_moves(balancers, first + lane, work.moving.imbalance, lines, work.buses, SHARE, lane)


@inlined
def _switch(
    pattern: Pattern,
    work: Workspace,
    regulators: Regulators,
    active: ActiveSet,
    share: float,
    first: int,
    converged: Bools,
    squared_mismatch: Any,
    tolerance: float,
) -> bool:
    """Mends wrong modes in the running lanes that are close to a solution. Returns whether there were any."""
    if len(regulators.bus) == 0:
        return False
    left, any_close, any_switched = work.left[: min(LANES, len(converged) - first)], False, False
    for lane in range(len(left)):
        size = np.sqrt(lane_of(squared_mismatch, lane))
        is_close = (
            size < max(tolerance, CLOSE)
            and not converged[first + lane]
            and work.failures[lane] < MAX_FAILURES
        )
        left[lane], any_close = max(size, tolerance / UNSURE) if is_close else np.nan, any_close or is_close
    if not any_close:
        return False
    judge_modes(pattern, regulators, active, first, left, work.closed, work.moving)
    for lane in range(len(left)):
        switched = switch_modes(regulators, active, first + lane, share, work.moving, lane)
        if switched != 0:
            work.failures[lane] = MAX_FAILURES if switched < 0 else 0
            any_switched = True
    return any_switched
