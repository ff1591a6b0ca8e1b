"""The quantities that a step's limits bound, numbered kind after kind."""

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Functionals, Terms
from acgrid.kernels.quantities import measure
from acgrid.kernels.states import OperatingPoints, States
from problem.grid_step import GridStep


def values(step: GridStep, states: States, points: OperatingPoints) -> Floats:
    """[state, quantity]; NaN where a state has no such quantity, and in a state with no solution."""
    measured = measure(step.network.grid, step.layout, states, points)
    added = [of_kind for kind in step.kinds if (of_kind := kind.values(step, states, points)) is not None]
    if not added:
        return measured
    return np.where(points.converged[:, None], np.hstack([measured, *added]), np.nan)


def tangents(step: GridStep, states: States, voltage: Complexes, state: Ints, quantity: Ints) -> Functionals:
    """The functionals that have the same gradients as these quantities in these states."""
    first = step.limits.first_quantity
    kind_of = np.searchsorted(first, quantity, side="right") - 1
    flows, voltages, imbalances = [NO_TERMS], [NO_TERMS], [NO_TERMS]
    for k, kind in enumerate(step.kinds):
        if len(rows := np.flatnonzero(kind_of == k)):
            of_kind = kind.tangents(step, states, voltage, state[rows], quantity[rows] - first[k])
            flows.append(of_kind.flows.in_rows(rows))
            voltages.append(of_kind.voltages.in_rows(rows))
            imbalances.append(of_kind.imbalances.in_rows(rows))
    return Functionals(state, Terms.join(flows), Terms.join(voltages), Terms.join(imbalances))
