"""The tails of deviations that are far from linear, by AC power flows of weighted samples.

First the directions in which a deviation grows are searched for, from two starts: its linear design point,
and the stress under which it was largest. Each moves to the design point of the gradient there. That follows
a flow that reverses and a bus that switches. `risk.importance` then samples along both.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints, rank
from contingency.grid.moved import deviations
from contingency.grid.solved import SolvedBatch
from contingency.margins.curvature import typical_errors
from contingency.margins.jumps import find_jumps
from contingency.margins.linear import Tail
from contingency.margins.stress import unit_errors
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets
from problem.step import Step
from risk.budget import CHANCE, LINEAR, Budgets
from risk.gaussian import GaussianDeviations
from risk.importance import tail_samples
from risk.mixture import MixtureDeviations
from risk.weighted import WeightedSamples

MOVES = 3  # of each start
AT_REST = (0.05, 0.1)  # of the deviation; after a move that gains less, the next would gain next to nothing
RETREATS = 3  # times that a point with no solution is drawn in
SAMPLES = 384  # along each direction
# Where values crowd under a maximum that no direction leads to, a probability needs more of those, and plain
# ones. 80 of these fall in a tail of 1 %, and its estimate errs by about 7 %.
CROWDED_SAMPLES, PLAIN_SAMPLES = 1024, 8192
ALIKE = 0.98  # deviations with a higher correlation have one direction
JUMP_START = 2.8  # in normal deviates: a nearer jump shows in other samples too
GRADIENT_POINTS = 16
STILL = 1e-9  # p.u.; a smaller deviation is rounding


@dataclass(frozen=True)
class Directions:
    gradient: Floats  # [target, start, error]
    start: Floats  # [target, start]: where the tail begins, in normal deviates
    largest: Floats  # by target: its deviation there, which is a first guess at the margin


def find_directions(survey: Survey, targets: Targets, design_point: Floats) -> Directions:
    solved, step = survey.solved, survey.solved.step
    target = np.repeat(np.arange(len(targets)), 2)
    errors = np.stack([design_point, _worst_stress(survey, targets)], axis=1).reshape(len(target), -1)
    both, gradient = targets.take(target), np.ones_like(errors)
    for guess in (np.repeat(errors[1::2], 2, axis=0), both.sensitivity):  # the last that is not 0 counts
        gradient = np.where(unit_errors(step, guess)[1][:, None] > STILL, guess, gradient)
    pace = np.ones(len(target))  # it fades as a start comes to rest, so that stopping makes no jump
    for _ in range(MOVES):
        moving = np.flatnonzero(pace)
        found = _visit(solved, both.take(moving), errors[moving], with_gradient=True)[1]
        has_slope = unit_errors(step, found)[1] > STILL
        pace[moving[~has_slope]] = 0.0
        moving, found, before = moving[has_slope], found[has_slope], errors[moving[has_slope]]
        gradient[moving] += pace[moving, None] * (found - gradient[moving])
        unit, size = unit_errors(step, gradient[moving])
        start = tail_start(size, both.budgets.take(moving))
        errors[moving] = start[:, None] * unit
        gained = 1 - (gradient[moving] * before).sum(axis=1) / (start * size)
        pace[moving] *= np.interp(np.abs(gained), AT_REST, [0, 1])
    start = tail_start(unit_errors(step, gradient)[1], both.budgets)
    # Heavy tails begin further out than a normal one of the same size.
    stretch = 1.0 if step.errors.distribution.is_gaussian else 1.5
    deviation, _ = _visit(solved, both, stretch * errors, with_gradient=False)
    searched = Directions(
        gradient.reshape(len(targets), 2, -1), start.reshape(-1, 2), deviation.reshape(-1, 2).max(axis=1)
    )
    return _with_jumps(survey, targets, searched)


def _with_jumps(survey: Survey, targets: Targets, found: Directions) -> Directions:
    """Where the search has missed a jump, the stress that shows it gives the second direction."""
    jumps = find_jumps(survey, targets)
    missed = jumps.beyond(found.largest, targets)
    gradient, start = found.gradient.copy(), found.start.copy()
    gradient[missed > 0, 1], start[missed > 0, 1] = jumps.direction[missed > 0], JUMP_START
    return Directions(gradient, start, found.largest + missed * (jumps.deviation - found.largest))


def _worst_stress(survey: Survey, targets: Targets) -> Floats:
    """[target, error]: of its state's stresses and typical errors, both ways, the one that moves it most."""
    solved, stress = survey.solved, survey.stress
    typical, members = typical_errors(solved.step), np.unique(targets.member)
    stressed = np.isin(stress.member, members)
    member = np.concatenate([stress.member[stressed], np.repeat(members, len(typical))])
    errors = np.vstack([0.7 * stress.errors[stressed], np.tile(1.5 * typical, (len(members), 1))])
    member, errors = np.tile(member, 2), np.vstack([errors, -errors])

    target, row = np.nonzero(targets.member[:, None] == member)
    deviation = targets.sign[target] * deviations(solved, member, errors, row, targets.quantity[target])
    return errors[row[rank(target, np.nan_to_num(deviation, nan=-np.inf)) == 0]]


def _visit(
    solved: SolvedBatch, targets: Targets, errors: Floats, with_gradient: bool
) -> tuple[Floats, Floats]:
    """Each target's deviation and gradient at its ω, or nearer the forecast if that has no solution."""
    deviation, gradient = np.zeros(len(targets)), np.zeros_like(errors)
    pending, exposure = np.arange(len(targets)), solved.step.errors.exposure(solved.dispatch)
    for retreat in range(RETREATS + 1):
        failed = [pending[:0]]
        for rows, moved in solved.probe(targets.member[pending], 0.7**retreat * errors[pending]):
            good = np.flatnonzero(moved.points.converged)
            own = pending[rows][good]
            quantity, sign = targets.quantity[own], targets.sign[own]
            deviation[own] = sign * (
                moved.quantities[good, quantity] - solved.quantities[targets.member[own], quantity]
            )
            if with_gradient:
                gradient[own] = sign[:, None] * moved.sensitivities(good, quantity) * exposure
            failed.append(pending[rows][~moved.points.converged])
        pending = np.concatenate(failed)
    return np.nan_to_num(deviation), np.nan_to_num(gradient, posinf=0.0, neginf=0.0)


def tail_start(size: Floats, budgets: Budgets) -> Floats:
    """For a normal deviation of this size."""
    margin = GaussianDeviations(np.zeros(len(size)), size).margin(budgets.stricter())
    return np.clip(margin / np.maximum(size, 1e-300), 1.5, 7.0)


def sample_tail(survey: Survey, targets: Targets, directions: Directions, k: int, saturates: bool) -> Tail:
    """Of target k. Samples with no solution are left out as far as the state's distance to collapse accounts
    for them. If there are more, they count as a deviation of one scale.
    """
    solved, drawn = survey.solved, survey.solved.step.errors.distribution.drawn
    member, budget = targets.member[k], targets.budgets.take(np.array([k]))
    if drawn.atoms is None:
        count = _distinct(solved.step, directions.gradient[k])
        gradients, starts = directions.gradient[k, :count], directions.start[k, :count].tolist()
        is_crowded = saturates and budget.order[0] == CHANCE
        each, plain = (CROWDED_SAMPLES, PLAIN_SAMPLES) if is_crowded else (SAMPLES, 0)
        errors, weights = tail_samples(drawn, list(gradients), starts, each, plain)
    else:
        errors, weights = drawn.atoms, np.full(len(drawn.atoms), 1 / len(drawn.atoms))
    values, quantity = _at_worse_end(solved, targets, k, errors)
    failed = np.isnan(values)
    level = solved.step.limits.no_solution_level[solved.batch.numbers[member]]
    unexplained = weights[failed].sum() > 4 * survey.no_solution[member] + 0.5 * level
    values = np.where(failed, budget.unit[0] * unexplained, values * (np.abs(values) > STILL))

    deviation = (
        WeightedSamples.of(values, weights)
        if drawn.atoms is None
        else MixtureDeviations.of_samples(values[None])
    )
    beyond = values - deviation.margin(budget.stricter())[0]
    influence = _influence(beyond, budget.order[0], deviation.std[0]) * weights * ~failed
    if not influence.any():
        return Tail(deviation, np.zeros((1, errors.shape[1])), targets.quantity[k : k + 1])
    points = _resampled(influence)
    return Tail(deviation, errors[points], quantity[points])


def _distinct(step: Step, gradients: Floats) -> int:
    """How many directions the two starts have led to."""
    unit, size = unit_errors(step, gradients)
    return 1 if gradients[0] @ unit[1] > ALIKE * size[0] else 2


def _at_worse_end(solved: SolvedBatch, targets: Targets, k: int, errors: Floats) -> tuple[Floats, Ints]:
    """Target k's deviations, and the quantity of each. Where a flow reverses, its ends take turns to be the
    worse one, and the branch's risk is more than that of either.
    """
    member, own, count = targets.member[k], targets.quantity[k : k + 1], len(errors)
    ends = np.append(own, solved.step.layout.other_end(own))
    row, quantity = np.broadcast_arrays(np.arange(count)[:, None], ends)
    at_forecast = solved.quantities[member, ends]
    by_end = deviations(solved, np.full(count, member), errors, row, quantity) + at_forecast - at_forecast[0]
    is_other = by_end[:, 1] > by_end[:, 0]
    return targets.sign[k] * np.where(is_other, *by_end.T[::-1]), np.where(is_other, *ends[::-1])


def _influence(beyond: Floats, order: int, std: float) -> Floats:
    """How much the margin follows each sample."""
    if order == CHANCE:
        return np.exp(-0.5 * (beyond / (0.15 * std + STILL)) ** 2)
    return (beyond > 0) * (1.0 if order == LINEAR else beyond)


def _resampled(influence: Floats) -> Ints:
    share = np.cumsum(influence) / influence.sum()
    return np.searchsorted(share, (np.arange(GRADIENT_POINTS) + 0.5) / GRADIENT_POINTS)
