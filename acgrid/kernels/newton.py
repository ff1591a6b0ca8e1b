"""The batched power-flow kernel: Newton's method on LANES states at once."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.equations import advance, mismatch
from acgrid.kernels.jacobians import Base, Workspace, factor_afresh, factor_from_base, solve_lanes
from acgrid.kernels.lanes import LANES, kernel, lane_of, zero
from acgrid.kernels.transposing import from_lane, to_lanes
from acgrid.network.ordering import Pattern

TOLERANCE = 1e-8  # p.u., on the largest mismatch
MAX_ITERATIONS = 40
MAX_FACTORISATIONS = 9
PATIENCE = 9  # iterations; a Jacobian that would need more at its present pace is dearer than a new one
STUCK = 0.7  # a new Jacobian that keeps more has failed; even at the edge of collapse it keeps only a quarter
MAX_FAILURES = 2


@kernel
def solve_batch(
    pattern: Pattern,
    work: Workspace,
    base: Base,
    buses: Floats,
    closed: Floats,
    reference: Ints,
    voltage: Floats,
    imbalance: Floats,
    converged: Bools,
    tolerance: float,
) -> None:
    """Improve `voltage` and `imbalance` in place. A Jacobian is kept for as long as it converges fast.

    If there is a base, all states start from its voltages.
    """
    (states, islands), moving = reference.shape, work.moving
    for first in range(0, states, LANES):
        used = min(LANES, states - first)
        to_lanes(buses, first, work.buses)
        to_lanes(closed, first, work.closed)
        to_lanes(voltage, first, moving.voltage)
        to_lanes(imbalance, first, moving.imbalance)
        factorisations, shared, is_fresh, before = 0, 0, False, zero(work.buses)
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
                    renew = renew or squared * (squared / lane_of(before, lane)) ** PATIENCE > tolerance**2
            if not running or (renew and factorisations == MAX_FACTORISATIONS):
                break
            if factorisations == 0 and len(base.lu):
                shared = factor_from_base(pattern, work, base, reference[first : first + used])
            elif renew:
                shared = factor_afresh(pattern, work, base, reference[first : first + used])
            factorisations, is_fresh, before = factorisations + renew, renew, now
            solve_lanes(pattern, work, base, shared, moving.step)
            for lane in range(LANES):
                for island in range(islands):
                    bus = reference[first + min(lane, used - 1), island]
                    change = -moving.step[bus, 0, lane] / work.response[bus, 0, lane]
                    moving.imbalance_step[island, 0, lane] = change if np.isfinite(change) else 0.0
            advance(pattern, work.response, moving)
