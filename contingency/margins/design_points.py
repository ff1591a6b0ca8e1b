"""The design points of deviations that are far from linear, by the iteration of Hasofer and Lind.

Each point moves to the design point of the gradient there. That follows a flow that reverses and a bus that
switches. There are two starts: the linear design point, and errors under which the deviation bends most.
Where units reach limits of P or Q, further searches start wherever the stress, or a part of it, shows a tail
that those have missed. The place at which saturating units add most to the tail is a last point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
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
    gradient, depth, missed = gradient[place], depth[place], np.full(len(targets), settings.SEARCH_ERROR)
    if survey.solved.step.saturates:
        rise = np.maximum(rise, second.linear_margin + clipping.gain - corrected)
        adds = (clipping.gain > settings.NOISE * rms) & (
            unit_errors(survey.solved.step, clipping.gradient)[1] > STILL
        )
        third = np.where(adds[:, None], clipping.gradient, gradient[:, 0])
        gradient = np.concatenate([gradient, third[:, None]], axis=1)
        depth = np.column_stack([depth, clipping.depth.clip(*DEPTHS)])
        collapsing = survey.no_solution / survey.solved.step.limits.no_solution_level[survey.solved.numbers]
        missed += np.interp(collapsing, settings.NEAR_COLLAPSE, [0, settings.PLUNGE])[targets.member]
    largest = np.maximum(corrected + np.maximum(rise, 0.0), second.linear_margin)
    unseen = np.minimum(second.error, missed * largest + proportion * steepening[place])
    return DesignPoints(
        gradient, depth, corrected + rise, rise, np.abs(rise) + np.maximum(unseen, second.least_error)
    )


def _search(survey: Survey, targets: Targets, second: SecondOrder) -> tuple[Floats, Floats, Floats]:
    """[target, start]: the gradients and the depths. And by target, its largest deviation at its points and
    deeper in the tail.
    """
    bending = _second_starts(survey, targets, second.most_convex)
    found = [_settle(survey.solved, targets, errors, bending) for errors in (second.design_point, bending)]
    stressed = list(_under_stress(survey, targets)) if survey.solved.may_switch else []
    for _ in range(settings.FURTHER_TAILS):
        which, errors, at_start = _unexplained(stressed, found)
        if not len(which):
            break
        further = _settle(survey.solved, targets.take(which), errors, errors)
        # A tail that begins beyond the others gets no samples. A search may have stepped over it, though.
        is_beyond = further.deeper < np.max([point.deviation[which] for point in found], axis=0)
        gradient = np.where(is_beyond[:, None], found[0].gradient[which], further.gradient)
        further = replace(further, gradient=gradient, deeper=np.maximum(further.deeper, at_start))
        found.append(found[0].with_rows(which, further))
    gradient = np.stack([point.gradient for point in found], axis=1)
    largest = np.max([(point.deviation, point.deeper) for point in found], axis=0)
    return gradient, np.column_stack([point.depth for point in found]), np.maximum(largest, 0.0)


@dataclass(frozen=True)
class _Point(Table):
    """By target, where one search ended."""

    gradient: Floats
    depth: Floats
    deviation: Floats
    deeper: Floats  # the deviation further out on the same ray

    def with_rows(self, rows: Ints, others: "_Point") -> "_Point":
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(rows))
        return _Point.join([self, others]).take(order)


def _settle(solved: SolvedStates, targets: Targets, errors: Floats, fallback: Floats) -> _Point:
    """From these errors. `fallback` is the direction for a deviation that shows no slope."""
    step, gradient = solved.step, np.ones_like(errors)
    for guess in (fallback, targets.sensitivity):  # the last that is not 0 counts
        gradient = np.where(unit_errors(step, guess)[1][:, None] > STILL, guess, gradient)

    pace = np.ones(len(targets))  # it fades as a point comes to rest, so that stopping makes no jump
    for _ in range(settings.MOVES):
        slope = np.zeros_like(gradient)
        slope[pace > 0] = _gradients_at(solved, targets.take(np.flatnonzero(pace)), errors[pace > 0])
        pace *= unit_errors(step, slope)[1] > STILL
        gradient += pace[:, None] * (slope - gradient)
        unit, rms = unit_errors(step, gradient)
        depth = _depth(GaussianDeviations(np.zeros(len(rms)), rms), rms, targets.budgets)
        gained = 1 - (gradient * errors).sum(axis=1) / np.maximum(depth * rms, 1e-300)
        errors = np.where(pace[:, None] > 0, depth[:, None] * unit, errors)
        pace *= np.interp(np.abs(gained), AT_REST, [0, 1])

    # Heavy tails begin further out than a normal one of the same size.
    reach = _depth(step.errors.distribution.drawn.project(gradient), rms, targets.budgets)
    errors = errors * np.maximum(reach / depth, 1.0)[:, None]
    at_point, deeper = (_deviations_at(solved, targets, share * errors) for share in (1.0, settings.DEEPER))
    return _Point(gradient, depth, at_point, deeper)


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


def _under_stress(survey: Survey, targets: Targets) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each member: its targets, some values of ω, and the deviations [target, value].

    The values lie all along the stresses, as a voltage that is let go can rise and then fall again.
    """
    for member in np.intersect1d(targets.member, survey.stress.member):
        own = np.flatnonzero(targets.member == member)
        stress = survey.stress.errors[survey.stress.member == member]
        points = np.vstack([share * sign * stress for share in RETREATS for sign in (1, -1)])
        row, quantity = np.broadcast_arrays(np.arange(len(points)), targets.quantity[own, None])
        moved = survey.solved.deviations(np.full(len(points), member), points, row, quantity)
        yield own, points, np.nan_to_num(targets.sign[own, None] * moved)


def _unexplained(
    stressed: list[tuple[Ints, Floats, Floats]], found: list[_Point]
) -> tuple[Ints, Floats, Floats]:
    """The targets that have a tail which no search has reached, a start in it, and the deviation there.

    Where units stop, a deviation can have a tail behind every corner. Such a tail shows under the stress as a
    large deviation, of which the gradients found so far foretell little.
    """
    starts, at_start = np.zeros_like(found[0].gradient), np.zeros(len(found[0]))
    for own, points, under_stress in stressed:
        foretold = np.max(
            [(point.deviation > STILL)[own, None] * point.gradient[own] @ points.T for point in found], axis=0
        )
        deviation = under_stress * (foretold < settings.FORETOLD * under_stress)
        starts[own], at_start[own] = points[deviation.argmax(axis=1)], deviation.max(axis=1)
    is_new = at_start > np.max([point.deviation for point in found], axis=0, initial=STILL)
    return np.flatnonzero(is_new), starts[is_new], at_start[is_new]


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
