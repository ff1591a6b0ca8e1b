"""The margins of a feeder's voltages and currents, by the study's method.

AC margins are found as on a grid: linear where that cannot change a verdict, corrected for curvature where it
could, and sampled where that leaves a doubt. Each fades into the next, and depends on no other check.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.feeder.state import FeederState
from contingency.feeder.stress import Stress
from contingency.margins.ac import CERTAIN_EXCESS, COLLAPSED, DOUBTFUL, linear_error
from contingency.margins.assess import clear_of_tolerance
from contingency.margins.curvature import Correction, correction_for
from contingency.margins.linear import Assessment, Tail, assess_linear, margin_for
from contingency.margins.refining import NOISE
from contingency.margins.stress import radius, unit_errors
from contingency.margins.tails import ALIKE, SAMPLES, STILL, tail_start
from contingency.margins.targets import Targets
from problem.tuning import TUNING
from risk.budget import NONE
from risk.distribution import Deviations
from risk.importance import tail_samples
from risk.margins import part
from risk.mixture import MixtureDeviations
from risk.shifted import Shifted
from risk.weighted import WeightedSamples

AT_ONCE = 1000  # checks whose sensitivities are held while the far ones are sorted out


def assess(state: FeederState, stress: Stress | None, watched: Ints) -> Assessment:
    """The watched checks, and those that may be near their bounds. Only AC margins have a `stress`."""
    if (samples := state.step.errors.samples) is not None and state.step.uncertain:
        return _by_samples(state, samples, watched)
    check = _near(state, _largest_margins(state, stress), watched)
    linear = assess_linear(state, state.pairs(check), np.array([stress.spent]) if stress else None)
    return clear_of_tolerance(_with_ac_margins(stress, linear)) if stress else linear


def nearness(state: FeederState, check: Ints) -> Floats:
    """A check that is this close to being exceeded is reported."""
    limits = state.step.limits
    return state.bounds(check, check)[1] * (
        limits.near_intact[check] if limits.intact[state.number] else TUNING.near
    )


def _near(state: FeederState, largest_margin: Floats, watched: Ints) -> Ints:
    check = state.checks
    is_far = state.room(check) > largest_margin + nearness(state, check)
    return check[~is_far | np.isin(check, watched)]


def _largest_margins(state: FeederState, stress: Stress | None) -> Floats:
    """For each of the state's checks."""
    step, check = state.step, state.checks
    if not step.uncertain:
        return np.zeros(len(check))
    quantity, place = np.unique(step.limits.quantity[check], return_inverse=True)
    rms = np.zeros(len(quantity))
    for first in range(0, len(quantity), AT_ONCE):
        rms[first : first + AT_ONCE] = _rms(state, quantity[first : first + AT_ONCE])
    budgets = step.limits.budgets(step.limits.rule(state.pairs(check)), check, state.bounds(check, check)[1])
    if stress is None:
        return step.errors.distribution.ceiling(rms[place], budgets)
    ceiling = step.errors.distribution.ceiling(rms[place], budgets.halved())
    return ceiling + linear_error(step, stress.bend[quantity[place]], ceiling)


def _rms(state: FeederState, quantity: Ints) -> Floats:
    """Of the linear deviations. A current can turn, so its whole phasor counts."""
    step, currents = state.step, state.is_current[quantity]
    exposure = step.errors.exposure(state.dispatch)
    rms = unit_errors(step, state.sensitivities(quantity, quantity) * exposure)[1]
    rms[currents] = np.hypot(
        rms[currents], unit_errors(step, state.sideways(quantity[currents]) * exposure)[1]
    )
    return rms


def _by_samples(state: FeederState, samples: Floats, watched: Ints) -> Assessment:
    limits = state.step.limits
    quantity, place = np.unique(limits.quantity[state.checks], return_inverse=True)
    moved = state.deviations(samples, quantity)
    extremes = moved.max(axis=1)[place], -moved.min(axis=1)[place]
    largest = np.nan_to_num(np.where(limits.sign[state.checks] > 0, *extremes), nan=np.inf)
    linear = assess_linear(state, state.pairs(_near(state, np.maximum(largest, 0.0), watched)))
    own = linear.factor[:, None] * moved[np.searchsorted(quantity, limits.quantity[linear.check])]
    sampled = linear.with_deviations(MixtureDeviations.of_samples(_tidied(own, linear.scale[:, None])))
    return replace(sampled, linear_margin=sampled.margin)


def _tidied(deviations: Floats, of_no_solution: Floats) -> Floats:
    return np.where(np.isnan(deviations), of_no_solution, deviations * (np.abs(deviations) > STILL))


def _with_ac_margins(stress: Stress, linear: Assessment) -> Assessment:
    state, distribution = stress.state, stress.state.step.errors.distribution
    weight, may_turn = _matters(stress, linear)
    if len(which := np.flatnonzero(weight)) == 0:
        return linear
    quantity, exposure = (
        state.step.limits.quantity[linear.check[which]],
        state.step.errors.exposure(state.dispatch),
    )
    sensitivity, budgets = linear.own_sensitivity(which) * exposure, linear.budgets.take(which)
    targets = Targets(linear.member[which], quantity, linear.factor[which], sensitivity, budgets)
    correction = _correct(stress, targets)
    doubt = np.maximum(np.interp(correction.doubt, DOUBTFUL, [0, 1]), may_turn[which])
    tails = _sample_tails(stress, targets, np.flatnonzero(doubt), linear.scale[which])
    sampled = np.zeros(len(which))
    for k, tail in tails.items():
        sampled[k] = margin_for(tail, budgets.take(np.array([k])), linear.room[which[[k]]])[0]

    def by_check(by_target: Floats) -> Floats:
        return np.bincount(which, weight[which] * by_target, len(linear))

    if distribution.drawn is not distribution:
        shift = correction.shift + doubt * (sampled - correction.margin - correction.shift)
        return linear.with_deviations(
            distribution.widened(linear.deviations, by_check(np.maximum(shift, 0.0)))
        )
    other_side = correction if budgets.width is None else _correct(stress, targets.opposite())
    shifted = Shifted(linear.deviations, by_check(correction.shift), by_check(other_side.shift))
    margin = linear.margin.copy()
    margin[which] = margin_for(part(shifted, which), budgets, linear.room[which])
    margin += by_check(doubt * (sampled - margin[which]))
    noise = by_check(doubt * NOISE * part(shifted, which).std * (sampled > 0) * (distribution.atoms is None))
    no_points = np.zeros((0, len(exposure)))
    of_checks = {int(which[k]): Tail(tail, no_points, quantity[:0]) for k, tail in tails.items()}
    return replace(linear, deviations=shifted, margin=margin, noise=noise, tails=of_checks)


def _matters(stress: Stress, linear: Assessment) -> tuple[Floats, Floats]:
    """By check, from 0 to 1: whether power flows could change its verdict, and whether it is a current that
    errors may turn or reverse.
    """
    state, step = stress.state, stress.state.step
    quantity, reach = step.limits.quantity[linear.check], np.zeros(len(linear))
    currents = np.flatnonzero(state.is_current[quantity])
    reach[currents] = radius(step) * _rms(state, quantity[currents])
    turning = np.hypot(linear.value, reach) - linear.value
    error = linear_error(step, np.minimum(stress.bend[quantity], linear.scale) + turning, linear.margin)
    relative = linear.overshoot / np.maximum(error, 1e-10)
    near_verdict = np.interp(relative, [-1.5, -1.0, *CERTAIN_EXCESS], [0, 1, 1, 0])
    has_solutions = np.interp(np.sqrt(stress.no_solution / stress.allowed), np.sqrt(COLLAPSED), [1, 0])
    weight = near_verdict * has_solutions * (linear.budgets.order != NONE) * (error > 1e-10)
    return weight, np.interp(reach / np.maximum(linear.value, 1e-12), [0.8, 1.2], [0, 1])


def _correct(stress: Stress, targets: Targets) -> Correction:
    def under(errors: Floats) -> Floats:
        return targets.sign * stress.state.own_deviations(errors, targets.quantity)

    return correction_for(
        stress.state.step, targets, targets.sign[:, None] * stress.even[targets.quantity], under
    )


def _sample_tails(stress: Stress, targets: Targets, which: Ints, scale: Floats) -> dict[int, Deviations]:
    """By target. A sample with no solution counts as a deviation of one scale."""
    atoms = stress.state.step.errors.distribution.drawn.atoms
    if atoms is None or len(which) == 0:
        return {k: _weighted_tail(stress, targets.take(np.array([k])), scale[k]) for k in which.tolist()}
    moved = targets.sign[which, None] * stress.state.deviations(atoms, targets.quantity[which])
    exact = partial(part, MixtureDeviations.of_samples(_tidied(moved, scale[which, None])))
    return {k: exact(np.array([row])) for row, k in enumerate(which.tolist())}


def _weighted_tail(stress: Stress, target: Targets, scale: Floats) -> Deviations:
    """A current is sampled backwards and sideways too."""
    state, step, directions = stress.state, stress.state.step, target.sensitivity
    if state.is_current[target.quantity[0]]:
        sideways = state.sideways(target.quantity) * step.errors.exposure(state.dispatch)
        unit, size = unit_errors(step, np.vstack([directions, sideways]))
        is_distinct = abs(sideways[0] @ unit[0]) < ALIKE * size[1]
        directions = np.vstack([directions, sideways]) if is_distinct else directions
        directions = np.vstack([directions, -directions])
    size = unit_errors(step, directions)[1]
    if not (size > STILL).any():
        return MixtureDeviations.of_samples(np.zeros((1, 1)))
    directions, size = directions[size > STILL], size[size > STILL]
    starts = tail_start(size, target.budgets.take(np.zeros(len(size), np.int64))).tolist()
    errors, weights = tail_samples(step.errors.distribution.drawn, list(directions), starts, SAMPLES)
    moved, solvable = np.full(len(errors), np.nan), ~stress.past_an_edge(errors)
    moved[solvable] = target.sign[0] * state.deviations(errors[solvable], target.quantity)[0]
    return WeightedSamples.of(_tidied(moved, scale), weights)
