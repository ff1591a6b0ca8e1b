"""How margins move with the operating point."""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.grid.batches import batches
from contingency.grid.solved import SolvedBatch
from contingency.margins import flexible
from contingency.margins.linear import Assessment
from contingency.margins.states import SolvedStates
from problem.temperature import warmed

NUDGE = 0.01  # of the design point
CURVATURE = 5.0  # found by trial on PGLib cases of 57 to 1354 buses; 4 to 12 do about as well


def design_points(solved: SolvedStates, assessed: Assessment, which: Ints) -> Floats:
    """[check, error]: the derivative of the margin by the sensitivity; a value of ω at the budget's edge."""
    errors = solved.step.errors
    exposed = assessed.towards_bound(which) * errors.exposure(solved.dispatch)
    margin, budgets = assessed.linear_margin[which], assessed.budgets.take(which)
    points = errors.distribution.margin_gradient(exposed, margin, budgets)
    if len(warm := warmed(solved.step, assessed.check[which])):
        points[warm] = flexible.design_points(solved, assessed, which[warm])
    return points


def by_operating_point(solved: SolvedBatch, assessed: Assessment, which: Ints, adjoint: Floats) -> Floats:
    """[check, bus, input]: the derivatives of the margins, with the sign of their quantities' `adjoint`.

    They are the change of those derivatives as ω moves towards the design point. That is taken as a
    difference, backwards, away from the limit. It is large near voltage collapse, and small elsewhere.
    """
    step, towards = solved.step, design_points(solved, assessed, which)
    member, quantity = assessed.member[which], step.limits.quantity[assessed.check[which]]
    slopes = np.zeros_like(adjoint)
    smooth = solved.without_kinks() if step.saturates else solved  # many units stand just at a limit
    for cuts in batches(step, np.flatnonzero(towards.any(axis=1))):
        nudged = smooth.under(member[cuts], -NUDGE * towards[cuts])
        nudged_adjoint, good = nudged.adjoint(np.arange(len(cuts)), quantity[cuts]), nudged.points.converged
        slopes[cuts[good]] = (adjoint[cuts[good]] - nudged_adjoint[good]) / NUDGE
    return slopes


def curvature(solved: SolvedBatch, assessed: Assessment, which: Ints, slopes: Floats, price: Floats) -> Terms:
    """A diagonal that stands in for the Hessian of Σ price · margin, given the margins' `slopes`.

    A margin is about the norm of a linear function, and so curves by about slope² / margin. Without this the
    master chases a falling margin far past its minimum.
    """
    by_set_point = solved.by_set_points(assessed.member[which], slopes)
    bend = stiffness(price, assessed.margin[which], assessed.scale[which]) @ by_set_point**2
    return Terms(solved.step.vector.set_points, solved.step.vector.set_points, bend)


def stiffness(price: Floats, margin: Floats, scale: Floats) -> Floats:
    """By check: its curvature over the square of its slope."""
    return CURVATURE * price / np.maximum(margin, 0.01 * scale)
