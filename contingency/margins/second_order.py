"""The correction of a linear margin for mild curvature.

Write the AC deviation as t + e, with t linear in ω. To first order, the margin grows by the mean of e in the
tail. That has two parts: b t², which one power flow at the design point gives, and the mean of the rest
r = e − b t², which comes from a few opposite pairs of typical errors for each state.

What this leaves is the spread of e in the tail. A term in t times another error is z times as large there as
r is at large, if the tail begins z standard deviations σ out. It raises the risk by about z⁴ var(r) / 2σ².
A Gaussian tail falls by a factor of e in σ / z, so there the margin can allow for most of that. If e is
lopsided, so larger on one side of t, the tail has about z times the difference. That stays in doubt.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats
from acgrid.table import Table
from contingency.margins import settings
from contingency.margins.directions import STILL, radius, typical_errors
from contingency.margins.states import SolvedStates
from contingency.margins.stress import typical_parts
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets
from risk.importance import is_history
from risk.margins import margins

SMALLEST = 2e-5  # of the scale; a deviation below this is none
UNKNOWN = 1e9  # the doubt where a power flow had no solution


@dataclass(frozen=True)
class SecondOrder(Table):
    """By target."""

    linear_margin: Floats  # under the distribution that samples are drawn from
    design_point: Floats  # [target, error]
    mean: Floats  # of e
    most_convex: Floats  # [target, error]: the typical errors with the largest r
    shift: Floats  # what the margin gains
    doubt: Floats  # the relative error of the risk that the shift may leave
    error: Floats  # a bound on that of the margin
    # Of any estimate from single points. A history's most extreme row is as far out as the stress, and may be
    # the whole tail.
    least_error: Floats


def second_order(survey: Survey, targets: Targets, clipped: Floats) -> SecondOrder:
    """`clipped` is the gain of each target's `Clipping`."""
    solved, drawn, budgets = survey.solved, survey.solved.step.errors.distribution.drawn, targets.budgets
    linear = drawn.project(targets.sensitivity)
    margin, std = margins(linear, budgets), np.maximum(linear.std, SMALLEST * budgets.unit)
    # A margin of 0 has no design point of its own.
    design_point = drawn.margin_gradient(targets.sensitivity, np.maximum(margin, 1e-3 * linear.std), budgets)
    t = (targets.sensitivity * design_point).sum(axis=1)
    at_design_point, even, odd_rest, is_borrowed = _nonlinear_parts(survey, targets, design_point)

    b = np.where(t > 0.5 * std, at_design_point / np.maximum(t, 0.5 * std) ** 2, 0.0)
    typical = typical_errors(solved.step)
    typical_t = targets.sensitivity @ typical.T
    rest = even - b[:, None] * typical_t**2
    lopsided = (np.sign(typical_t) * odd_rest).mean(axis=1)
    z = np.maximum(t / std, 2.0)
    spread = z**4 * rest.var(axis=1) / (2 * std**2) + 2 * (at_design_point / (z * std)) ** 2
    shift = b * t**2 + rest.mean(axis=1)
    if drawn.is_gaussian:
        shift += settings.ALLOWANCE * np.minimum(spread, settings.MOST_SPREAD) * linear.std / z
        doubt = settings.LEFT_OVER * spread
    else:
        doubt = spread + settings.TOGETHER * np.abs(rest.mean(axis=1)) / std
    doubt += z**2 * np.abs(lopsided) / std + settings.BORROWED * z * np.abs(shift) / std * is_borrowed

    if solved.may_switch:
        # Kinks beyond those points: one in the tail's own direction, and one that only the stress reaches.
        deeper = _beyond_linear(solved, targets, settings.DEEPER * design_point)
        doubt += np.abs(deeper - settings.DEEPER**2 * at_design_point) / (2 * std)
        per_square = survey.stress.bend[targets.member, targets.quantity] / radius(solved.step) ** 2
        unexplained = np.maximum(per_square - 3 * np.abs(even).max(axis=1), 0.0)
        doubt += (z**2 * unexplained / std) ** 2
    if solved.step.saturates:
        doubt += z * np.maximum(clipped - shift, 0.0) / std
    mean, doubt = np.nan_to_num(even.mean(axis=1)), np.fmin(doubt, UNKNOWN)
    least_error = survey.stress.bend[targets.member, targets.quantity] if is_history(drawn) else 0 * std
    error = np.maximum(settings.ERROR_PER_DOUBT * doubt * std, least_error)
    most_convex = typical[rest.argmax(axis=1)]
    return SecondOrder(
        margin, design_point, mean, most_convex, np.nan_to_num(shift), doubt, error, least_error
    )


def _nonlinear_parts(
    survey: Survey, targets: Targets, points: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    """Each target's e at its own point; [target, pair], the even and the odd part of e under the typical
    errors; and which targets have those of the intact state, as their outages leave them about as they were.
    """
    typical, (is_alike, intact) = typical_errors(survey.solved.step), survey.like_intact(targets)
    at_point, (even, odd) = np.zeros(len(targets)), np.zeros((2, len(targets), len(typical)))
    for solved, which in ((survey.solved, np.flatnonzero(~is_alike)), (intact, np.flatnonzero(is_alike))):
        if len(which):
            some = targets.take(which) if solved is survey.solved else targets.take(which).in_intact(intact)
            at_point[which] = _beyond_linear(solved, some, points[which])
            parts = typical_parts(solved, some.member, some.quantity)
            even[which], odd[which] = (some.sign[:, None] * part for part in parts)
            odd[which] -= some.sensitivity @ typical.T
    return at_point, even, odd, is_alike


def _beyond_linear(solved: SolvedStates, targets: Targets, points: Floats) -> Floats:
    """Each target's e at its own point. Where it follows a leader, that is scaled from the leader's point."""
    leaders, place = targets.leaders(solved)
    moved = solved.deviations(targets.member[leaders], points[leaders], place, targets.quantity)
    at_its_point = (targets.sensitivity * points).sum(axis=1)
    at_leaders = (targets.sensitivity * points[leaders[place]]).sum(axis=1)
    ratio = np.divide(at_its_point, at_leaders, out=np.ones(len(targets)), where=at_leaders > STILL)
    return (targets.sign * moved - at_leaders) * ratio.clip(0.5, 2.0) ** 2
