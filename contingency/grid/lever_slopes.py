"""Derivatives by the levers.

At fixed voltages a lever changes the flows S of its own ends. That moves a function directly, where it has
those flows, and as the opposite injections at their buses would.
"""

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints, positions
from acgrid.kernels.functionals import Functionals
from acgrid.kernels.states import FREE, LIVE, States
from acgrid.network.flows import Flows
from acgrid.network.levers import SHIFT, SHUNT
from problem.grid_step import GridStep


def lever_slopes(
    step: GridStep,
    numbers: Ints,
    states: States,
    voltage: Complexes,
    functionals: Functionals,
    adjoint: Floats,
) -> Floats:
    """[function, lever], given the functions' `adjoint[function, bus, input]`. It is 0 for a DC line."""
    grid, levers, at, member = (
        step.network.grid,
        step.network.levers,
        step.network.adjuster,
        functionals.state,
    )
    of_branches, of_shunts = np.flatnonzero(at.branch >= 0), np.flatnonzero(at.bus >= 0)
    lever = np.concatenate([of_branches, of_branches, of_shunts])
    from_ends, shunts = at.branch[of_branches], grid.shunt_end[at.bus[of_shunts]]
    end = np.concatenate([from_ends, from_ends + grid.branches, shunts])
    near, is_to_end = grid.ends.near[end], (grid.branches <= end) & (end < 2 * grid.branches)

    flows = Flows(grid.ends, end, voltage[:, near], voltage[:, grid.ends.far[end]])
    own = grid.ends.y_self[end].conj() * flows.v_near**2
    mutual, kind = flows.power - own, levers.kind[lever]
    tap = np.where((kind == SHIFT) | (kind == SHUNT), 1.0, levers.setting[lever])
    change = np.select(
        [kind == SHUNT, kind == SHIFT],
        [-1j * flows.v_near**2, np.where(is_to_end, 1j, -1j) * mutual],
        -(mutual + 2 * own * ~is_to_end) / tap,
    )
    acts = (states.closed[:, grid.ends.branch[end], 0] > 0) & (states.buses[:, near, LIVE] > 0)
    for k, state in enumerate(numbers.tolist()) if step.outages.shunts else ():  # an action sets these
        acts[k] &= ~np.isin(at.bus[lever], list(step.outages.shunts.get(state, ())))

    ends, place = np.unique(end, return_inverse=True)
    terms, direct = functionals.flows, np.zeros((len(member), len(ends)), complex)
    column = positions(ends, terms.index)
    np.add.at(direct, (terms.row[column >= 0], column[column >= 0]), terms.weight[column >= 0])
    injected = adjoint[:, near, 0] + 1j * adjoint[:, near, 1] * states.buses[:, near, FREE][member]
    by_end = ((direct[:, place] - injected).conj() * np.where(acts, change, 0)[member]).real
    slopes = np.zeros((len(levers), len(member)))
    np.add.at(slopes, lever, by_end.T)
    return slopes.T
