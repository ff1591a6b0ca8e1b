"""How much of an excess the set points could remove, if nothing else had to hold.

With g the gradient of a check's signed value by the set points x, each free between its own bounds,

    reach = Σ max(g (x − low), g (x − high))

This is to first order, and generous: no other limit holds, nor do the units have to meet the load, as the
state's balancers take what is left. So a value that is further past its bound is past it at any dispatch.
"""

import numpy as np

from acgrid.arrays import Floats
from contingency.grid.solved import StateSolver
from problem.pairs import Pairs


def reach(solver: StateSolver, pairs: Pairs) -> Floats:
    """NaN where more than the set points moves a value: shares, a corrective action, units' limits, or
    the choice of levers and actions.
    """
    step, limits, outages = solver.step, solver.step.limits, solver.step.outages
    may_switch = ~outages.intact[pairs.state] & (
        step.settings.post_outage_reactive == "switch" or step.saturates
    )
    is_known = ~(limits.of_imbalance[pairs.check] | outages.corrected[pairs.state] | may_switch)
    reaches = np.full(len(pairs), np.nan)
    if is_known.any() and not step.has_choices:
        slope = _gradients(solver, pairs.take(is_known))
        at = step.vector.of(solver.dispatch)[step.vector.set_points]
        low, high = (bound[step.vector.set_points] for bound in step.vector.bounds(step))
        way = np.select([slope > 0, slope < 0], [at - low, at - high], 0.0)
        reaches[is_known] = (slope * way).clip(min=0).sum(axis=1)
    return reaches


def _gradients(solver: StateSolver, pairs: Pairs) -> Floats:
    """[pair, set point]"""
    limits, solved = solver.step.limits, solver.solve(np.unique(pairs.state))
    member, quantity = solved.members(pairs), limits.quantity[pairs.check]
    adjoint, reactive_bus = solved.adjoint(member, quantity), solver.step.layout.reactive_bus(quantity)
    return limits.sign[pairs.check, None] * solved.by_set_points(member, adjoint, reactive_bus)
