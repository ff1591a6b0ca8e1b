"""How margins move with the dispatch."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.anchors import by_controls
from contingency.assess import Assessment
from contingency.rows import NEGLIGIBLE
from contingency.solved import Solved, batches
from contingency.spreads import Spreads
from risk.budget import LINEAR, NONE, QUADRATIC, Budgets

NUDGE = 0.01
TIP_WEIGHT = 2.3  # margin over rms, for a margin that has hardly begun to grow
LEAST_ROUNDING = 5e-5  # of the scale
CURVATURE = 5.0  # found by trial on PGLib cases of 57 to 1354 buses; 4 to 12 do about as well


def directions(solved: Solved, found: Assessment, which: Ints) -> Floats:
    """[check, error]: the derivative of the margin by the sensitivity; a value of ω at the budget's edge."""
    errors = solved.step.errors
    sensitivity = found.factor[which, None] * found.sensitivity[found.source[which]]
    exposed = sensitivity * errors.exposure(solved.dispatch)
    return errors.distribution.margin_gradient(exposed, found.margin[which], found.budgets.take(which))


def by_operating_point(solved: Solved, found: Assessment, which: Ints, adjoint: Floats) -> Floats:
    """[check, bus, input]: the derivatives of the margins, with the sign of their quantities' `adjoint`.

    They are the change of those derivatives as ω moves in the margin's direction. That is taken as a
    difference, backwards, away from the limit. It is large near voltage collapse, and small elsewhere.
    """
    step, towards = solved.step, directions(solved, found, which)
    state, quantity = found.state[which], step.limits.quantity[found.check[which]]
    result = np.zeros_like(adjoint)
    for rows in batches(step, np.flatnonzero(towards.any(axis=1))):
        numbers, start = solved.batch.numbers[state[rows]], solved.solutions.voltage[state[rows]]
        moved = Solved(step, solved.power_flow, solved.dispatch, numbers, -NUDGE * towards[rows], start)
        nudged = moved.linearisation.by_all_inputs(moved.tangents(np.arange(len(rows)), quantity[rows]))
        good = moved.solutions.converged
        result[rows[good]] = (adjoint[rows[good]] - nudged[good]) / NUDGE
    return result


def curvature(solved: Solved, found: Assessment, which: Ints, slopes: Floats, price: Floats) -> Terms:
    """A diagonal that stands in for the Hessian of Σ price · margin, given the margins' `slopes`.

    A margin is about the norm of a linear function, and so curves by about slope² / margin. Without this the
    master chases a falling margin far past its minimum.
    """
    slopes = by_controls(solved, found.state[which], slopes, np.full(len(which), -1))
    controls = solved.step.controls
    return Terms(controls, controls, diagonal(price, found.margin[which], found.scale[which], slopes))


def diagonal(price: Floats, margin: Floats, scale: Floats, slopes: Floats) -> Floats:
    return CURVATURE * (price / np.maximum(margin, 0.01 * scale)) @ slopes**2


def by_utilisation(solved: Solved, found: Assessment) -> tuple[Terms, tuple[Spreads, ...]]:
    """The linear terms and the norms that `contingency.spreads` describes."""
    step, errors, own = solved.step, solved.step.errors, solved.step.curtailable
    if len(own) == 0:
        return NO_TERMS, ()
    moves = (
        np.abs(found.factor) * np.abs(found.sensitivity[:, own]).max(axis=1)[found.source]
        > NEGLIGIBLE * found.scale
    )
    row = np.flatnonzero(moves & (found.budgets.order != NONE))
    full, scale = found.factor[row, None] * found.sensitivity[found.source[row]], found.scale[row]
    others = full.copy()
    others[:, own] = 0
    pulled, exposure = errors.distribution.second_moments(others), errors.exposure(solved.dispatch)
    rounding = np.maximum(_rounding(found.budgets.take(row)), LEAST_ROUNDING * scale)
    rest = (pulled * others).sum(axis=1) + rounding**2
    spreads = Spreads(row, np.ones(len(row)), full[:, own], pulled[:, own], rest)
    norm, gradient = spreads.evaluate(step.curtailable_moments, exposure[own])
    slope = directions(solved, found, row) * full
    weight = np.maximum(slope @ exposure / norm, TIP_WEIGHT * (norm < 5 * rounding))
    linear = (slope[:, own] - weight[:, None] * gradient) * (found.margin[row, None] > 0)
    term, error = np.nonzero(np.abs(linear) > NEGLIGIBLE * scale[:, None])
    column = step.columns.utilisation + errors.source[own[error]]
    return Terms(row[term], column, linear[term, error]), (replace(spreads, weight=weight),)


def _rounding(budgets: Budgets) -> Floats:
    """A weighted margin stays 0 for a tiny deviation. Rounding off the norm by this much mimics that."""
    tail = budgets.stricter().tail
    return np.select([budgets.order == LINEAR, budgets.order == QUADRATIC], [13 * tail, 3 * np.sqrt(tail)])
