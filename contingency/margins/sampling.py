"""The tails of deviations, by AC power flows of weighted samples around their design points."""

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins import settings
from contingency.margins.design_points import DEPTHS, DesignPoints
from contingency.margins.directions import STILL, unit_errors
from contingency.margins.linear import Tail
from contingency.margins.second_order import SecondOrder
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets
from problem.step import Step
from risk.budget import CHANCE, LINEAR, Budgets
from risk.distribution import Deviations
from risk.importance import is_history, tail_samples
from risk.margins import margins
from risk.mixture import MixtureDeviations
from risk.shifted import Shifted
from risk.weighted import WeightedSamples

GRADIENT_POINTS = 16
PAST_THE_EDGE = 1.05  # of the distance to its plane; a sample from there on is not worth a power flow


def sample_tails(
    survey: Survey, targets: Targets, points: DesignPoints, second: SecondOrder
) -> dict[int, Tail]:
    """By target."""
    step, tails = survey.solved.step, {}
    if step.errors.distribution.drawn.atoms is not None:
        return _tails_of_atoms(survey, targets)
    (leaders, place), linear_margin = targets.leaders(survey.solved), second.linear_margin
    for number, leader in enumerate(leaders.tolist()):
        group = np.flatnonzero(place == number)
        turns_back = points.margin[leader] < settings.TURNS_BACK * linear_margin[leader]
        is_crowded = turns_back and targets.budgets.order[leader] == CHANCE
        gradients, depths = points.gradient[leader], points.depth[leader]
        if step.saturates and second.shift[leader] < -settings.LEVELS_OFF * linear_margin[leader]:
            # Its tail lies along a ridge, which a search steps over, and nearer than a linear one's.
            gradients, depths = (
                np.vstack([targets.sensitivity[leader], gradients]),
                np.append(DEPTHS[0], depths),
            )
            is_crowded = True
        elif survey.solved.may_switch and linear_margin[leader] > STILL:
            # A search can also leave the forecast's side of a corner for good, although the tail lies on it.
            gradients, depths = (
                np.vstack([gradients, targets.sensitivity[leader]]),
                np.append(depths, depths.min()),
            )
        along, plain = settings.CROWDED_SAMPLES if is_crowded else (settings.SAMPLES, 0)
        # A count is noisier than a size, and a history's rows are noisier than a smooth tail.
        if (step.saturates and targets.budgets.order[leader] == CHANCE) or is_history(
            step.errors.distribution.drawn
        ):
            along = settings.CROWDED_SAMPLES[0]
        errors, weights = _samples(step, gradients, depths, along, plain)
        values, quantities = deviations_under(survey, targets.take(group), errors, weights)
        for k, sampled, quantity in zip(group.tolist(), values, quantities, strict=True):
            budget = targets.budgets.take(np.array([k]))
            deviation: Deviations = WeightedSamples.of(sampled, weights)
            if k != leader and not survey.solved.is_flow(quantity[:1])[0]:
                # These samples were made for another direction. The linear deviation shows what that costs.
                linear = WeightedSamples.of(errors @ targets.sensitivity[k], weights)
                deviation = Shifted(deviation, linear_margin[k] - margins(linear, budget), np.zeros(1))
            chosen = _gradient_points(deviation, budget, sampled, weights * (quantity >= 0))
            tails[k] = Tail(deviation, errors[chosen], quantity[chosen])
    return tails


def _tails_of_atoms(survey: Survey, targets: Targets) -> dict[int, Tail]:
    """Where the errors are a list of samples, all of a member's targets share those."""
    atoms, tails = survey.solved.step.errors.distribution.drawn.atoms, {}
    assert atoms is not None
    errors, weights = atoms
    for member in np.unique(targets.member):
        group = np.flatnonzero(targets.member == member)
        values, quantities = deviations_under(survey, targets.take(group), errors, weights)
        for k, sampled, quantity in zip(group.tolist(), values, quantities, strict=True):
            tails[k] = tail_of_samples(
                errors, weights, sampled, quantity, targets.budgets.take(np.array([k]))
            )
    return tails


def tail_of_samples(errors: Floats, weights: Floats, values: Floats, quantity: Ints, budget: Budgets) -> Tail:
    """Of one deviation, under all samples of a list."""
    deviation = MixtureDeviations.of_samples(values[None], weights)
    chosen = _gradient_points(deviation, budget, values, weights * (quantity >= 0))
    return Tail(deviation, errors[chosen], quantity[chosen])


def _samples(step: Step, gradients: Floats, depths: Floats, along: int, plain: int) -> tuple[Floats, Floats]:
    """[sample, error] and the weights. `plain` ones are for a tail that no direction leads to."""
    drawn = step.errors.distribution.drawn
    unit, rms = unit_errors(step, gradients)
    is_new = ~np.triu(gradients @ unit.T > settings.SAME_DIRECTION * rms[:, None], 1).any(axis=0)
    return tail_samples(drawn, list(gradients[is_new]), depths[is_new].tolist(), along, plain)


def deviations_under(
    survey: Survey, targets: Targets, errors: Floats, weights: Floats
) -> tuple[Floats, Ints]:
    """[target, sample], for targets of one member; and the quantity of each, or −1 with no solution.

    Where a flow reverses, its ends take turns to be the worse one. Samples with no solution are left out as
    far as the state's distance to collapse accounts for them. If there are more, each counts as one scale.
    """
    solved, member, tried = survey.solved, targets.member[0], np.arange(len(errors))
    if survey.folds:
        folds = survey.folds.take(survey.folds.member == member)
        tried = tried[(errors @ folds.normal.T < PAST_THE_EDGE * folds.plane).all(axis=1)]
    ends = np.array([targets.quantity, solved.other_end(targets.quantity)])[:, :, None]
    row, quantity = np.broadcast_arrays(np.arange(len(tried)), ends)
    at_forecast = solved.at_forecast.quantities[member, ends]
    by_end = np.full((2, len(targets), len(errors)), np.nan)
    by_end[:, :, tried] = solved.deviations(np.full(len(tried), member), errors[tried], row, quantity)
    by_end += at_forecast - at_forecast[0]
    is_other = by_end[1] > by_end[0]
    values = targets.sign[:, None] * np.where(is_other, by_end[1], by_end[0])

    failed, level = np.isnan(values), solved.step.limits.no_solution_level[solved.numbers[member]]
    unexplained = failed @ weights > 4 * survey.no_solution[member] + 0.5 * level
    values *= np.abs(values) > STILL
    values = np.where(failed, (targets.budgets.unit * unexplained)[:, None], values)
    return values, np.where(failed, -1, np.where(is_other, ends[1], ends[0]))


def _gradient_points(deviation: Deviations, budget: Budgets, values: Floats, weights: Floats) -> Ints:
    """A few samples, drawn by how much the margin follows each. None, if it follows none."""
    beyond = values - deviation.margin(budget.stricter())[0]
    if budget.order[0] == CHANCE:
        influence = weights * np.exp(-0.5 * (beyond / (0.15 * deviation.std[0] + STILL)) ** 2)
    else:
        influence = weights * (beyond > 0) * (1.0 if budget.order[0] == LINEAR else beyond)
    levels = (np.arange(GRADIENT_POINTS * influence.any()) + 0.5) / GRADIENT_POINTS
    return np.searchsorted(np.cumsum(influence), levels * influence.sum())
