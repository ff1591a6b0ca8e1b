"""The quantities of solved states under errors: by the fast kernel where it applies, and else by Newton."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, positions
from acgrid.kernels.nearby import Injections, Nearby
from contingency.grid.solved import PROBING, SolvedBatch


@dataclass(frozen=True)
class Moved:
    """By row of errors. Quantities are NaN where there is no solution."""

    quantities: Floats
    voltage: Complexes
    converged: Bools


def moved(solved: SolvedBatch, members: Ints, errors: Floats, tolerance: float) -> Moved:
    """Each member with ω at its row of `errors`."""
    if solved.may_switch or solved.step.limits.quantity_count > solved.step.layout.size:
        return _by_newton(solved, members, errors, tolerance)
    nearby, rows = _posed(solved, members, errors)
    result = Moved(*nearby.whole(rows, max(tolerance, solved.solver.power_flow.rounding)))
    if len(left := np.flatnonzero(~result.converged)):
        rest = _by_newton(solved, members[left], errors[left], tolerance)
        result.quantities[left], result.voltage[left] = rest.quantities, rest.voltage
        result.converged[left] = rest.converged
    return result


def deviations(solved: SolvedBatch, members: Ints, errors: Floats, row: Ints, quantity: Ints) -> Floats:
    """How far quantity[k] moves under errors[row[k]]; NaN if there is no solution."""
    shape, row, quantity = row.shape, row.ravel(), quantity.ravel()
    if solved.may_switch or (quantity >= solved.step.layout.size).any():
        values, done = np.empty(len(row)), np.zeros(len(members), bool)
    else:
        nearby, rows = _posed(solved, members, errors)
        values, done = nearby.some(rows, max(PROBING, solved.solver.power_flow.rounding), row, quantity)
    if len(left := np.flatnonzero(~done)):
        place = positions(left, row)
        for some, under in solved.probe(members[left], errors[left]):
            own = (some.start <= place) & (place < some.stop)
            values[own] = under.quantities[place[own] - some.start, quantity[own]]
    return (values - solved.quantities[members[row], quantity]).reshape(shape)


def _posed(solved: SolvedBatch, members: Ints, errors: Floats) -> tuple[Nearby, Injections]:
    step = solved.step
    rows = Injections(
        np.ascontiguousarray(members),
        np.ascontiguousarray(errors),
        step.errors.bus,
        step.errors.effect(solved.dispatch),
    )
    return Nearby(solved.linearisation, solved.points.imbalance, step.layout), rows


def _by_newton(solved: SolvedBatch, members: Ints, errors: Floats, tolerance: float) -> Moved:
    under = solved.under(members, errors, tolerance)
    return Moved(under.quantities, under.points.voltage, under.points.converged)
