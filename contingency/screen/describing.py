"""From assessed checks to findings, with their probabilities and risks."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, positions
from contingency.margins.linear import Assessment
from problem.findings import Findings
from problem.limits.table import ROUNDING
from problem.step import Step
from risk.budget import NONE, Budgets
from risk.distribution import Deviations
from risk.margins import part, risk


def describe(
    step: Step, assessed: Assessment, which: Ints, blame: Floats, watched: Bools, no_solution: Floats
) -> Findings:
    """`no_solution` is the probability of that, by member."""
    limits, pairs, room = step.limits, assessed.pairs.take(which), assessed.room[which]
    room = np.where(np.abs(room) < ROUNDING, ROUNDING, room)  # or one that no error moves would be at risk
    rule = limits.rule(pairs)
    budgets = limits.budgets(rule, pairs.check, assessed.scale[which])
    figures = _figures(part(assessed.deviations, which), budgets, room)
    for k in np.flatnonzero(np.isin(which, list(assessed.tails))):
        own = np.array([k])
        figures[:, own] = _figures(assessed.tails[which[k]].deviation, budgets.take(own), room[own])
    if assessed.warmed is not None:
        place = positions(assessed.warmed[0], which)
        own = np.flatnonzero(place >= 0)
        figures[:, own] = _figures(part(assessed.warmed[1], place[own]), budgets.take(own), room[own])
    std, probability, own_risk = figures
    no_solution = no_solution[assessed.member[which]]
    return Findings(
        state=pairs.state,
        check=pairs.check,
        value=assessed.value[which],
        bound=assessed.bound[which],
        scale=assessed.scale[which],
        std=std,
        margin=assessed.margin[which],
        noise=assessed.noise[which],
        overshoot=assessed.overshoot[which],
        probability=np.minimum(probability + no_solution, 1.0),
        risk=own_risk + no_solution * limits.no_solution_weight(rule, pairs.check),
        budget=np.where(budgets.order == NONE, np.nan, budgets.level),
        blame=blame[which],
        watched=watched[which],
    )


def _figures(deviations: Deviations, budgets: Budgets, room: Floats) -> Floats:
    """[std, probability, risk][check]"""
    probability = deviations.tail_moment(room, np.zeros_like(budgets.order))
    return np.array([deviations.std, probability, risk(deviations, budgets, room)])
