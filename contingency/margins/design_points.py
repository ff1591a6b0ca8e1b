"""The design points of deviations that are far from linear, by the iteration of Hasofer and Lind.

Each point moves to the design point of the gradient there. That follows a flow that reverses and a bus that
switches. There are two starts: the linear design point, and errors under which the deviation bends most.
Where units saturate, the place at which they add most to the tail is a third point.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from acgrid.table import Table
from contingency.margins import settings
from contingency.margins.directions import STILL, unit_errors
from contingency.margins.second_order import SecondOrder
from contingency.margins.states import SolvedStates
from contingency.margins.survey import Survey
from contingency.margins.targets import Clipping, Targets
from risk.budget import Budgets
from risk.distribution import Deviations
from risk.gaussian import GaussianDeviations

AT_REST = (0.05, 0.1)  # of the deviation; after a move that gains less, the next would gain next to nothing
DEPTHS = (1.5, 7.0)  # normal deviates; the least and the most at which a tail is taken to begin
RETREATS = 0.7 ** np.arange(4)  # a point with no solution is drawn in to these shares


@dataclass(frozen=True)
class DesignPoints(Table):
    """By target."""

    gradient: Floats  # [target, start, error]
    depth: Floats  # [target, start]: where the tail begins, in normal deviates
    margin: Floats  # as they estimate it
    rise: Floats  # of that margin over the second order's
    error: Floats  # a bound on that of the larger of the two


def find_design_points(
    survey: Survey, targets: Targets, second: SecondOrder, clipping: Clipping
) -> DesignPoints:
    """A target that follows a leader has its directions, and its rise in proportion."""
    leaders, place = targets.leaders(survey.solved)
    gradient, depth, (at_points, deeper) = _search(survey, targets.take(leaders), second.take(leaders))
    corrected = np.maximum(second.linear_margin + second.shift, 0.0)
    searched = at_points + 2 * np.maximum(second.mean[leaders], 0.0)
    steepening = np.maximum(deeper / settings.DEEPER - at_points, 0.0)

    rms = np.maximum(unit_errors(survey.solved.step, targets.sensitivity)[1], STILL)
    proportion = rms / rms[leaders][place]
    rise = proportion * (searched - corrected[leaders])[place]
    gradient, depth = gradient[place], depth[place]
    if survey.solved.step.saturates:
        rise = np.maximum(rise, second.linear_margin + clipping.gain - corrected)
        adds = (clipping.gain > settings.NOISE * rms) & (
            unit_errors(survey.solved.step, clipping.gradient)[1] > STILL
        )
        third = np.where(adds[:, None], clipping.gradient, gradient[:, 0])
        gradient = np.concatenate([gradient, third[:, None]], axis=1)
        depth = np.column_stack([depth, clipping.depth.clip(*DEPTHS)])
    largest = np.maximum(corrected + np.maximum(rise, 0.0), second.linear_margin)
    unseen = np.minimum(second.error, settings.SEARCH_ERROR * largest + proportion * steepening[place])
    return DesignPoints(gradient, depth, corrected + rise, rise, np.abs(rise) + unseen)


def _search(survey: Survey, targets: Targets, second: SecondOrder) -> tuple[Floats, Floats, Floats]:
    """The gradients, the depths, and by target its largest deviation at its points and deeper in the tail."""
    solved, step = survey.solved, survey.solved.step
    starts = targets.take(np.repeat(np.arange(len(targets)), 2))
    errors = np.stack([second.design_point, _second_starts(survey, targets, second.most_convex)], axis=1)
    for held in np.flatnonzero(unit_errors(step, targets.sensitivity)[1] <= STILL):
        errors[held] = _starts_from_stress(survey, targets.take(np.array([held])), errors[held])
    errors = errors.reshape(len(starts), -1)
    gradient = np.ones_like(errors)
    for guess in (np.repeat(errors[1::2], 2, axis=0), starts.sensitivity):  # the last that is not 0 counts
        gradient = np.where(unit_errors(step, guess)[1][:, None] > STILL, guess, gradient)

    pace = np.ones(len(starts))  # it fades as a point comes to rest, so that stopping makes no jump
    for _ in range(settings.MOVES):
        slope = np.zeros_like(gradient)
        slope[pace > 0] = _gradients_at(solved, starts.take(np.flatnonzero(pace)), errors[pace > 0])
        pace *= unit_errors(step, slope)[1] > STILL
        gradient += pace[:, None] * (slope - gradient)
        unit, rms = unit_errors(step, gradient)
        depth = _depth(GaussianDeviations(np.zeros(len(rms)), rms), rms, starts.budgets)
        gained = 1 - (gradient * errors).sum(axis=1) / np.maximum(depth * rms, 1e-300)
        errors = np.where(pace[:, None] > 0, depth[:, None] * unit, errors)
        pace *= np.interp(np.abs(gained), AT_REST, [0, 1])

    # Heavy tails begin further out than a normal one of the same size.
    reach = _depth(step.errors.distribution.drawn.project(gradient), rms, starts.budgets)
    errors *= np.maximum(reach / depth, 1.0)[:, None]
    deviations = [_deviations_at(solved, starts, share * errors) for share in (1.0, settings.DEEPER)]
    largest = np.reshape(deviations, (2, -1, 2)).max(axis=2, initial=0.0)
    return gradient.reshape(len(targets), 2, -1), depth.reshape(-1, 2), largest


def _depth(deviations: Deviations, rms: Floats, budgets: Budgets) -> Floats:
    return np.clip(deviations.margin(budgets.stricter()) / np.maximum(rms, 1e-300), *DEPTHS)


def _second_starts(survey: Survey, targets: Targets, most_convex: Floats) -> Floats:
    """[target, error]: of the stress and the typical errors that bend it most, the way that moves it most."""
    stress, points = survey.stress, np.tile(1.5 * most_convex, (2, 1, 1))
    if len(stress.errors):
        points[0] = 0.7 * stress.errors[stress.worst_pair[targets.member, targets.quantity]]
    points, target = np.vstack([points, -points]), np.arange(len(targets))
    deviation = _deviations_at(survey.solved, targets.take(np.tile(target, 4)), np.concatenate(points))
    return points[deviation.reshape(4, -1).argmax(axis=0), target]


def _starts_from_stress(survey: Survey, target: Targets, usual: Floats) -> Floats:
    """[start, error], for a deviation with no linear part, such as a voltage that is held. It has a tail
    behind each corner: one start is the stress that moves it most, and one the like on the far side.
    """
    stress = survey.stress.errors[survey.stress.member == target.member[0]]
    points = np.vstack([usual[1], stress, -stress])
    deviation = _deviations_at(survey.solved, target.take(np.zeros(len(points), np.int64)), points)
    if deviation.max() <= STILL:
        return usual
    worst = points[deviation.argmax()]
    far_side = deviation * (points @ worst < 0)
    return np.array([points[far_side.argmax()] if far_side.max() > STILL else usual[0], worst])


def _gradients_at(solved: SolvedStates, targets: Targets, errors: Floats) -> Floats:
    gradient = np.full(errors.shape, np.nan)
    for share in RETREATS:
        if len(left := np.flatnonzero(np.isnan(gradient[:, 0]))):
            gradient[left] = solved.sensitivities_under(
                targets.member[left], share * errors[left], targets.quantity[left]
            )
    exposure = solved.step.errors.exposure(solved.dispatch)
    return targets.sign[:, None] * exposure * np.nan_to_num(gradient, posinf=0.0, neginf=0.0)


def _deviations_at(solved: SolvedStates, targets: Targets, errors: Floats) -> Floats:
    """What a nearer point gives is taken out to the full distance."""
    deviation = np.full(len(targets), np.nan)
    for share in RETREATS:
        if len(left := np.flatnonzero(np.isnan(deviation))):
            deviation[left] = targets.take(left).deviations(solved, share * errors[left]) / share
    return np.nan_to_num(deviation)
