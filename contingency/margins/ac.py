"""Margins that hold for the AC grid.

Power flows are spent only where the linear margin's error could matter. Those checks are corrected for
curvature, and the few that this leaves in doubt are sampled. Each method fades into the next, so that a
margin stays continuous in the dispatch. The margin of a check that has a row depends on no other check, so
the screen and the rows agree.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins.curvature import Correction, correct
from contingency.margins.jumps import find_jumps
from contingency.margins.linear import Assessment, margin_for
from contingency.margins.refining import Doubts, with_tails
from contingency.margins.rms import ceiling_of
from contingency.margins.stress import radius
from contingency.margins.survey import Survey
from contingency.margins.tails import find_directions
from contingency.margins.targets import Targets, targets_of
from problem.step import Step
from risk.budget import NONE
from risk.margins import part
from risk.shifted import Shifted

UNEVEN = 0.02  # of a linear margin, for the nonlinearity that opposite errors do not show
WORST_CASE = 30.0  # a worst-case margin may grow by this many times what a sampled one does
CERTAIN_EXCESS = (2.0, 4.0)  # in bounds on the linear margin's error; a larger excess keeps that margin
COLLAPSED = (30.0, 300.0)  # so does a state that has no solution this many times as often as is allowed
DOUBTFUL = (0.02, 0.04)  # the correction's relative error of risk, from which on samples take over


def linear_error(step: Step, bend: Floats, margin: Floats) -> Floats:
    """A bound on the error of a linear margin."""
    is_worst_case = step.errors.distribution.drawn is not step.errors.distribution
    return bend * (WORST_CASE if is_worst_case else 1.0) + UNEVEN * margin


def with_ac_margins(survey: Survey, linear: Assessment) -> Assessment:
    solved, distribution = survey.solved, survey.solved.step.errors.distribution
    weight = _matters(survey, linear)
    which = np.flatnonzero(weight)
    if len(which) == 0:
        return linear
    targets, target = targets_of(solved, linear, which)
    correction, size = (
        _doubting_jumps(survey, targets, correct(solved, targets)),
        np.abs(linear.factor[which]),
    )

    def by_check(by_target: Floats) -> Floats:
        values = np.zeros(len(linear))
        values[which] = weight[which] * size * by_target[target]
        return values

    if distribution.drawn is not distribution:
        shift = _shift_under_samples(survey, targets, correction)
        return linear.with_deviations(
            distribution.widened(linear.deviations, by_check(np.maximum(shift, 0.0)))
        )
    other_side = (
        correction.shift if targets.budgets.width is None else correct(solved, targets.opposite()).shift
    )
    shifted = Shifted(linear.deviations, by_check(correction.shift), by_check(other_side))
    margin = linear.margin.copy()
    margin[which] = margin_for(part(shifted, which), linear.budgets.take(which), linear.room[which])
    corrected = replace(linear, deviations=shifted, margin=margin)
    in_doubt = weight[which] * np.interp(correction.doubt, DOUBTFUL, [0, 1])[target]
    return with_tails(survey, corrected, Doubts(which, in_doubt, target), targets, correction)


def _doubting_jumps(survey: Survey, targets: Targets, correction: Correction) -> Correction:
    is_sudden = find_jumps(survey, targets).beyond(correction.margin + correction.shift, targets)
    return replace(correction, doubt=correction.doubt + is_sudden)


def _matters(survey: Survey, linear: Assessment) -> Floats:
    """By check, from 0 to 1: whether AC power flows could change its verdict, much of its excess, or a
    reserve.
    """
    assert survey.bend is not None
    step = survey.solved.step
    quantity = step.limits.quantity[linear.check]
    bend = np.abs(linear.factor) * survey.bend[linear.member, quantity]
    loading = np.flatnonzero(step.layout.is_loading(quantity))
    bend[loading] += _turning(survey, linear, loading)

    error = linear_error(step, bend, linear.margin)
    has_margin = (
        (linear.budgets.order != NONE) & (linear.factor != 0) & np.isfinite(linear.margin) & (error > 1e-10)
    )
    relative = linear.overshoot / np.maximum(error, 1e-10)
    near_verdict = np.interp(np.nan_to_num(relative), [-1.5, -1.0, *CERTAIN_EXCESS], [0, 1, 1, 0])
    if survey.solved.is_intact and step.buys_reserves:
        near_verdict[step.limits.proportional[linear.check]] = 1.0
    has_solutions = np.interp(np.sqrt(survey.collapsing), np.sqrt(COLLAPSED), [1, 0])
    return has_margin * near_verdict * has_solutions[linear.member]


def _turning(survey: Survey, linear: Assessment, loading: Ints) -> Floats:
    """A bound on what the tangent of each loading misses of a flow that turns or reverses."""
    step, value = survey.solved.step, linear.value[loading]
    rms = survey.rms(linear.member[loading], step.limits.quantity[linear.check[loading]])
    at_right_angles = np.hypot(value, radius(step) * rms) - value
    whole_flow = ceiling_of(step, rms, linear.budgets.take(loading)) - linear.margin[loading]
    return np.clip(whole_flow, 0.0, at_right_angles)


def _shift_under_samples(survey: Survey, targets: Targets, correction: Correction) -> Floats:
    """By target: how much more than linear its margin is, if the errors are as their samples are."""
    doubt, shift = np.interp(correction.doubt, DOUBTFUL, [0, 1]), correction.shift.copy()
    doubtful = np.flatnonzero(doubt)
    if len(doubtful):
        directions = find_directions(survey, targets.take(doubtful), correction.design_point[doubtful])
        guess = directions.largest + 2 * np.maximum(correction.mean[doubtful], 0.0)
        shift[doubtful] += doubt[doubtful] * (guess - correction.margin[doubtful] - shift[doubtful])
    return shift
