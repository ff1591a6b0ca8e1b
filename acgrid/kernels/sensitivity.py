"""How solved states respond to small changes, each by its own Jacobian and shares."""

from typing import NamedTuple

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.blocklu import solve_transposed
from acgrid.kernels.functionals import Functionals
from acgrid.kernels.jacobians import NO_BASE, Base, Workspace, factor_afresh
from acgrid.kernels.lanes import LANES, aligned, kernel, put
from acgrid.kernels.powerflow import PowerFlow, as_pairs
from acgrid.kernels.states import States
from acgrid.kernels.transposing import from_lanes, to_lanes
from acgrid.network.flows import Flows
from acgrid.network.ordering import Pattern


class Factored(NamedTuple):
    """By state, as the kernels take them."""

    buses: Floats
    closed: Floats
    reference: Ints
    voltage: Floats
    lu: Floats
    response: Floats


class Linearisation:
    """The factored Jacobians of a batch of states at their solutions."""

    def __init__(self, power_flow: PowerFlow, states: States, voltage: Complexes) -> None:
        grid = power_flow.grid
        self.grid, self.voltage = grid, voltage
        lu, response = np.empty((len(states), grid.pattern.slots, 4)), np.empty((len(states), grid.buses, 2))
        self.factored = Factored(
            states.buses, states.closed, states.reference, as_pairs(voltage), lu, response
        )
        _linearise(grid.pattern, power_flow.workspace, NO_BASE, self.factored)

    def base(self, state: int) -> Base:
        states = self.factored
        tables = states.buses, states.closed, states.reference, states.voltage, states.lu
        return Base(*(table[state] for table in tables))

    def adjoint(self, functionals: Functionals, wanted: Ints) -> Floats:
        """[functional, wanted]: derivatives by the inputs numbered 2 · bus and 2 · bus + 1.

        The first input of a bus is its injected P. The second is its injected Q if it is free, and else
        ln |V|, which it holds. The imbalance is shared out. Functionals should be sorted by state.
        """
        ends, state, flows = self.grid.ends, functionals.state, functionals.flows
        near, far = ends.near[flows.index], ends.far[flows.index]
        at = self.voltage[state[flows.row], near], self.voltage[state[flows.row], far]
        gradient = (flows.weight.conj() * Flows(ends, flows.index, *at).gradient()).real
        gradient[2:] *= np.abs(at)
        voltages, imbalances = functionals.voltages, functionals.imbalances
        by_log = voltages.weight * np.abs(self.voltage[state[voltages.row], voltages.index])
        row = np.concatenate([np.tile(flows.row, 4), voltages.row])
        column = np.concatenate([2 * near, 2 * far, 2 * near + 1, 2 * far + 1, 2 * voltages.index + 1])
        order = np.argsort(row, kind="stable")
        start = np.searchsorted(row[order], np.arange(len(state) + 1))
        sparse = (start, column[order], np.concatenate([gradient.ravel(), by_log])[order])
        direct = np.zeros((len(state), len(self.grid.reference)))
        direct[imbalances.row, imbalances.index] = imbalances.weight
        result = np.empty((len(state), len(wanted)))
        work = aligned(self.grid.buses, 2, LANES)
        _adjoint(self.grid.pattern, self.factored, state, sparse, direct, wanted, work, result)
        return result

    def by_all_inputs(self, functionals: Functionals) -> Floats:
        """`adjoint` as [functional, bus, input]."""
        return self.adjoint(functionals, np.arange(2 * self.grid.buses)).reshape(-1, self.grid.buses, 2)


@kernel
def _linearise(pattern: Pattern, work: Workspace, no_base: Base, states: Factored) -> None:
    for first in range(0, len(states.buses), LANES):
        to_lanes(states.buses, first, work.buses)
        to_lanes(states.closed, first, work.closed)
        to_lanes(states.voltage, first, work.moving.voltage)
        factor_afresh(pattern, work, no_base, states.reference[first : first + LANES])
        from_lanes(work.lu, first, states.lu)
        from_lanes(work.response, first, states.response)


@kernel
def _adjoint(
    pattern: Pattern,
    states: Factored,
    state_of: Ints,
    sparse: tuple,
    direct: Floats,
    wanted: Ints,
    x: Floats,
    result: Floats,
) -> None:
    """For g·dx + h·dΔ, solve Jᵀλ = g − e_ref (g·w + h) / w_ref, which folds in dΔ = −y_ref / w_ref."""
    lu, response, reference = states.lu, states.response, states.reference
    start, column, weight = sparse
    first = 0
    while first < len(state_of):
        state, used = state_of[first], 1
        while used < LANES and first + used < len(state_of) and state_of[first + used] == state:
            used += 1
        for bus in range(len(x)):
            put(x, bus, 0, 0.0)
            put(x, bus, 1, 0.0)
        w = response[state]
        for lane in range(used):
            row = first + lane
            for entry in range(start[row], start[row + 1]):
                bus, part = column[entry] >> 1, column[entry] & 1
                pin = reference[state, pattern.island[bus]]
                x[bus, part, lane] += weight[entry]
                x[pin, 0, lane] -= weight[entry] * w[bus, part] / w[pin, 0]
            for island in range(direct.shape[1]):
                pin = reference[state, island]
                x[pin, 0, lane] -= direct[row, island] / w[pin, 0]
        solve_transposed(pattern, lu[state], x)
        for k in range(len(wanted)):
            bus, part = wanted[k] >> 1, wanted[k] & 1
            for lane in range(used):
                result[first + lane, k] = x[bus, part, lane]
        first += used
