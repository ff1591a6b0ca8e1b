"""After an outage, a bus whose units reach their Q limit releases its voltage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.quantities import measure
from acgrid.kernels.states import FREE, OperatingPoints, Q, States
from contingency.grid.posing import Batch
from problem.grid_step import GridStep

OVER = 1e-7  # p.u.


def solve_switching(
    step: GridStep,
    solve: Callable[[States, Complexes], OperatingPoints],
    batch: Batch,
    start: Complexes,
    set_points: Complexes,
) -> tuple[Batch, OperatingPoints]:
    """The batch with its buses switched, and its solutions.

    As in MATPOWER, all buses past a limit switch at once, and none switches back.
    """
    network, layout = step.network, step.layout
    held = np.flatnonzero(network.holds)
    low, high = q_range(step, batch, held)
    states = replace(batch.states, buses=batch.states.buses.copy())
    points = solve(states, start * np.where(network.holds, np.abs(set_points) / np.abs(start), 1.0))
    unsettled = np.flatnonzero(~step.outages.intact[batch.numbers])
    while len(unsettled):
        q = measure(network.grid, layout, states.take(unsettled), points.take(unsettled))
        q = q[:, layout.reactive + held]
        limited = q.clip(low[unsettled], high[unsettled])
        member, bus = np.nonzero(np.abs(q - limited) > OVER)
        states.buses[unsettled[member], held[bus], FREE] = 1
        states.buses[unsettled[member], held[bus], Q] += limited[member, bus]
        unsettled = unsettled[np.unique(member)]
        again = solve(states.take(unsettled), points.voltage[unsettled])
        points.voltage[unsettled], points.imbalance[unsettled] = again.voltage, again.imbalance
        points.converged[unsettled] = again.converged
    return replace(batch, states=states), points


def q_range(step: GridStep, batch: Batch, held: Ints) -> tuple[Floats, Floats]:
    """[member, held bus]: the least and the most Q of the connected units."""
    units, buses = step.network.units, step.network.grid.buses
    ranges = []
    for q in (units.q_min, units.q_max):
        total = np.tile(np.bincount(units.bus, q, buses)[held], (len(batch), 1))
        for member in np.flatnonzero(~batch.connected.all(axis=1)):
            running = batch.connected[member]
            total[member] = np.bincount(units.bus[running], q[running], buses)[held]
        ranges.append(total)
    return ranges[0], ranges[1]
