"""From assessed checks to findings, with their probabilities and risks."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, positions
from contingency.margins.collapse import Folds
from contingency.margins.linear import Assessment
from contingency.margins.recall import workings_of
from contingency.margins.states import SolvedStates
from contingency.margins.survey import Survey
from contingency.screen.ranking import blame, nearness
from problem.findings import Findings, Screen, ScreenedStates, worth_keeping
from problem.limits.table import ROUNDING, TOLERANCE
from problem.pairs import Pairs
from risk.budget import NONE, Budgets
from risk.distribution import Deviations
from risk.margins import part, risk


def screen_of(survey: Survey, assessed: Assessment, when_intact: Floats, also_exceeded: Pairs) -> Screen:
    """`when_intact` has the checks' values with no outage. Those `also_exceeded` are only counted."""
    solved, limits, overshoot = survey.solved, survey.solved.step.limits, assessed.overshoot
    converged, is_watched = solved.at_forecast.converged.copy(), survey.watched.contains(assessed.pairs)
    converged[assessed.member[np.isnan(assessed.margin)]] = False  # a singular Jacobian gives no margins

    blamed = blame(overshoot, limits.sign[assessed.check] * (assessed.value - when_intact), assessed.scale)
    is_near = overshoot > -nearness(solved.step, assessed.pairs) * assessed.scale
    near = np.flatnonzero(converged[assessed.member] & (is_watched | is_near))
    kept = worth_keeping(
        limits, assessed.pairs.take(near), overshoot[near], assessed.scale[near], blamed[near]
    )
    findings = _describe(survey, assessed, near[kept | is_watched[near]], blamed, is_watched)
    if survey.folds:
        folds = survey.folds.take(converged[survey.folds.member])
        findings = Findings.join([findings, _describe_folds(solved, folds)])

    over = assessed.pairs.take(overshoot > TOLERANCE * assessed.scale)
    sides = Pairs.union(*map(limits.sides, (also_exceeded, over, findings.pairs.take(findings.exceeded))))
    excesses = np.bincount(solved.members(sides), minlength=len(converged)) * converged
    states = ScreenedStates(solved.numbers, converged, excesses)
    return Screen(findings, states, survey.watched, workings_of(solved, assessed, survey.folds))


def _describe(survey: Survey, assessed: Assessment, which: Ints, blamed: Floats, watched: Bools) -> Findings:
    limits, pairs, room = survey.solved.step.limits, assessed.pairs.take(which), assessed.room[which]
    room = np.where(np.abs(room) < ROUNDING, ROUNDING, room)  # or one that no error moves would be at risk
    rule = limits.rule(pairs)
    scale = assessed.scale[which]
    budgets = limits.budgets(rule, pairs.check, scale, limits.widths(pairs, scale))
    figures = _figures(part(assessed.deviations, which), budgets, room)
    for k in np.flatnonzero(np.isin(which, list(assessed.tails))):
        figures[:, [k]] = _figures(assessed.tails[which[k]].deviation, budgets.take(np.array([k])), room[[k]])
    if assessed.warmed is not None:
        place = positions(assessed.warmed[0], which)
        warm = np.flatnonzero(place >= 0)
        figures[:, warm] = _figures(part(assessed.warmed[1], place[warm]), budgets.take(warm), room[warm])
    std, probability, with_solution = figures
    no_solution = survey.no_solution[assessed.member[which]]
    return Findings(
        state=pairs.state,
        check=pairs.check,
        value=assessed.value[which],
        bound=assessed.bound[which],
        scale=scale,
        std=std,
        margin=assessed.margin[which],
        noise=assessed.noise[which],
        overshoot=assessed.overshoot[which],
        probability=np.minimum(probability + no_solution, 1.0),
        risk=with_solution + no_solution * limits.no_solution_weight(rule, pairs.check),
        budget=np.where(budgets.order == NONE, np.nan, budgets.level),
        blame=blamed[which],
        watched=watched[which],
    )


def _describe_folds(solved: SolvedStates, folds: Folds) -> Findings:
    """As limits on n · ω, which is 0 at the forecast. They are few, so all are kept."""
    overshoot = folds.margin - folds.distance
    return Findings(
        state=solved.numbers[folds.member],
        check=folds.check,
        value=np.zeros(len(folds)),
        bound=folds.distance,
        scale=folds.scale,
        std=folds.std,
        margin=folds.margin,
        noise=folds.noise,
        overshoot=overshoot,
        probability=folds.probability,
        risk=folds.probability,
        budget=folds.allowed,
        blame=overshoot / folds.scale,
        watched=np.ones(len(folds), bool),
    )


def _figures(deviations: Deviations, budgets: Budgets, room: Floats) -> Floats:
    """[std, probability, risk][check]"""
    probability = deviations.tail_moment(room, np.zeros_like(budgets.order))
    return np.array([deviations.std, probability, risk(deviations, budgets, room)])
