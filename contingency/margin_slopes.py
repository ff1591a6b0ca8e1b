"""How margins move with the dispatch."""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.functionals import NO_TERMS, Terms
from contingency.anchors import by_controls
from contingency.assess import Assessment, Solved
from contingency.rows import NEGLIGIBLE
from contingency.screen import batches

NUDGE = 0.01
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
    margin = np.maximum(found.margin[which], 0.01 * found.scale[which])
    return Terms(solved.step.controls, solved.step.controls, CURVATURE * (price / margin) @ slopes**2)


def by_utilisation(solved: Solved, found: Assessment) -> Terms:
    """Curtailing a source shrinks its error, and with it the margins."""
    step, errors = solved.step, solved.step.errors
    curtailable = np.flatnonzero(np.append(step.network.sources.curtailable, False)[errors.source])
    if len(curtailable) == 0:
        return NO_TERMS
    full = found.factor[:, None] * found.sensitivity[:, curtailable][found.source]
    slope = directions(solved, found, np.arange(len(found.check)))[:, curtailable] * full
    row, error = np.nonzero(np.abs(slope) > NEGLIGIBLE * found.scale[:, None])
    return Terms(row, step.columns.utilisation + errors.source[curtailable[error]], slope[row, error])
