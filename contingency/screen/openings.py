"""Which branches may be worth opening after an outage.

To first order, opening a branch is the same as injecting its flows at its two buses. That leaves out how much
of those would have come back through the branch itself, which changes the size of the effect but not its
sign.
"""

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.states import FREE, LIVE
from acgrid.network.flows import Flows
from contingency.grid.solved import StateSolver
from problem.pairs import Pairs

MOST_OPENINGS = 24  # for a state, besides the branches that are themselves in the way


def openings(solver: StateSolver, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
    """By state, the rows of those that take the most off its priced checks."""
    limits, found = solver.step.limits, {}
    for solved in map(solver.solve, solver.groups(np.unique(pairs.state))):
        grid, states, member = solved.step.network.grid, solved.batch.states, solved.members(pairs)
        ends = grid.ends.take(np.arange(2 * grid.branches))
        for k in np.flatnonzero(solved.points.converged):
            check, voltage = pairs.check[member == k], solved.points.voltage[k]
            quantity, weight = limits.quantity[check], limits.sign[check] * price[member == k]
            by_p, by_q = np.tensordot(weight, solved.adjoint(np.full(len(check), k), quantity), 1)[
                ends.near
            ].T
            flow = (
                Flows.at(ends, voltage).power
                * states.closed[k, ends.branch, 0]
                * states.buses[k, ends.near, LIVE]
            )
            change = by_p * flow.real + by_q * flow.imag * states.buses[k, ends.near, FREE]
            change = np.nan_to_num(change).reshape(2, -1).sum(axis=0)
            best = np.argsort(change, kind="stable")[:MOST_OPENINGS]
            in_the_way = quantity[solved.is_flow(quantity)] % grid.branches
            found[int(solved.numbers[k])] = grid.branch_row[
                np.union1d(best[change[best] < 0], in_the_way)
            ].tolist()
    return found
