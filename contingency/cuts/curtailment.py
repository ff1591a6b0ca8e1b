"""How margins move with the utilisations: the norms of `problem.norms`, and terms that make them exact."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.cuts.margin_slopes import design_points
from contingency.margins.linear import Assessment
from contingency.margins.states import SolvedStates
from problem.norms import CurtailmentNorms
from problem.tuning import TUNING
from risk.budget import LINEAR, NONE, QUADRATIC, Budgets

TIP_WEIGHT = 2.3  # margin over rms, for a margin that has hardly begun to grow
LEAST_ROUNDING = 5e-5  # of the scale


def curtailment_terms(
    solved: SolvedStates, assessed: Assessment, wanted: Bools
) -> tuple[Terms, CurtailmentNorms | None]:
    step, errors, curtailable = solved.step, solved.step.errors, solved.step.curtailable
    if len(curtailable) == 0:
        return NO_TERMS, None
    cut = np.flatnonzero(wanted & _moved_by_curtailment(assessed, curtailable))
    sensitivity, scale = assessed.towards_bound(cut), assessed.scale[cut]
    rounding = np.maximum(_rounding(assessed.budgets.take(cut)), LEAST_ROUNDING * scale)
    norms = _norms(solved, cut, sensitivity, rounding)

    exposure = errors.exposure(solved.dispatch)
    norm, norm_gradient = norms.evaluate(step.curtailable_moments, exposure[curtailable])
    margin_gradient = design_points(solved, assessed, cut) * sensitivity
    at_tip = norm < 5 * rounding
    weight = np.maximum(margin_gradient @ exposure / norm, TIP_WEIGHT * at_tip)

    has_margin = assessed.linear_margin[cut, None] > 0
    missing = (margin_gradient[:, curtailable] - weight[:, None] * norm_gradient) * has_margin
    term, error = np.nonzero(np.abs(missing) > TUNING.negligible * scale[:, None])
    column = step.curtailing_columns[error]
    return Terms(cut[term], column, missing[term, error]), replace(norms, weight=weight)


def _moved_by_curtailment(assessed: Assessment, curtailable: Ints) -> Bools:
    largest = np.abs(assessed.sensitivity[:, curtailable]).max(axis=1)[assessed.source]
    moves = np.abs(assessed.factor) * largest > TUNING.negligible * assessed.scale
    return moves & (assessed.budgets.order != NONE)


def _norms(solved: SolvedStates, cut: Ints, sensitivity: Floats, rounding: Floats) -> CurtailmentNorms:
    curtailable, of_others = solved.step.curtailable, sensitivity.copy()
    of_others[:, curtailable] = 0
    cross = solved.step.errors.distribution.second_moments(of_others)
    rest = (cross * of_others).sum(axis=1) + rounding**2
    return CurtailmentNorms(cut, np.ones(len(cut)), sensitivity[:, curtailable], cross[:, curtailable], rest)


def _rounding(budgets: Budgets) -> Floats:
    """A weighted margin stays 0 for a tiny deviation. Rounding off the norm by this much mimics that."""
    allowed = budgets.stricter().allowed_moment
    is_linear, is_quadratic = budgets.order == LINEAR, budgets.order == QUADRATIC
    return np.select([is_linear, is_quadratic], [13 * allowed, 3 * np.sqrt(allowed)])
