"""After an outage, a bus whose units reach their Q limit releases its voltage."""

from collections.abc import Callable

import numpy as np

from acgrid.arrays import Complexes
from acgrid.kernels.quantities import measure
from acgrid.kernels.states import FREE, OperatingPoints, Q, States
from contingency.outages import INTACT, Batch
from contingency.settings import Kind
from contingency.step import Step

OVER = 1e-7  # p.u.


def solve_switching(
    step: Step,
    solve: Callable[[States, Complexes], OperatingPoints],
    batch: Batch,
    start: Complexes,
    set_points: Complexes,
) -> OperatingPoints:
    """Changes the batch's states. As in MATPOWER, all buses past a limit switch at once, and none switches
    back.
    """
    network, units, states = step.network, step.network.units, batch.states
    held = np.flatnonzero(network.holds)
    start = start * np.where(network.holds, np.abs(set_points) / np.abs(start), 1.0)
    solutions, active = solve(states, start), np.flatnonzero(batch.numbers != INTACT)
    low, high = (
        np.tile(step.limits.bound[0, step.limits.first(Kind.REACTIVE, sign) + held], (len(states), 1))
        for sign in (-1, 1)
    )
    for k in np.flatnonzero(~batch.connected.all(axis=1)):
        on = batch.connected[k]
        low[k], high[k] = (
            np.bincount(units.bus[on], q[on], network.grid.buses)[held] for q in (units.q_min, units.q_max)
        )
    while len(active):
        own = OperatingPoints(
            solutions.voltage[active], solutions.imbalance[active], solutions.converged[active]
        )
        q = measure(network.grid, step.layout, states.take(active), own)[:, step.layout.reactive + held]
        limited = q.clip(low[active], high[active])
        state, bus = np.nonzero(np.abs(q - limited) > OVER)
        states.buses[active[state], held[bus], FREE] = 1
        states.buses[active[state], held[bus], Q] += limited[state, bus]
        active = active[np.unique(state)]
        again = solve(states.take(active), solutions.voltage[active])
        solutions.voltage[active], solutions.imbalance[active] = again.voltage, again.imbalance
        solutions.converged[active] = again.converged
    return solutions
