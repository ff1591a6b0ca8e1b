"""Margins that hold for a feeder's AC power flow.

As on a grid, they are linear where that cannot change a verdict, corrected for curvature where it could, and
sampled where that leaves a doubt. Each method fades into the next. Neighbouring ports move almost as one, so
checks whose deviations are alike share their power flows.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.feeder.state import FeederState
from contingency.feeder.stress import Stress
from contingency.feeder.tails import sample_tails
from contingency.margins.ac import CERTAIN_EXCESS, COLLAPSED, DOUBTFUL, linear_error
from contingency.margins.curvature import Correction, correction_for
from contingency.margins.linear import Assessment, Tail, margin_for
from contingency.margins.refining import NOISE
from contingency.margins.stress import radius, unit_errors
from contingency.margins.tails import STILL
from contingency.margins.targets import Targets
from risk.budget import NONE
from risk.margins import part
from risk.shifted import Shifted

ALIKE_VOLTAGES, ALIKE_CURRENTS = 0.95, 0.995  # the correlation from which on deviations share power flows
LEFT_OF_SHIFT = 0.5  # of a correction, what may still be wrong
MANY_EXCESSES = (30, 60)  # a state with this many clear ones is insecure whatever samples say of the others


def with_ac_margins(stress: Stress, linear: Assessment) -> Assessment:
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
    leader = _leaders(state, targets)
    correction = _correct(stress, targets, leader)
    doubt = np.maximum(_in_doubt(state, linear, which, correction), may_turn[which])
    tails = sample_tails(
        stress, targets, np.where(doubt > 0, leader, -1), correction.margin, linear.scale[which]
    )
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
    other_side = correction if budgets.width is None else _correct(stress, targets.opposite(), leader)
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
    reach[currents] = radius(step) * state.rms(quantity[currents])
    turning = np.hypot(linear.value, reach) - linear.value
    error = linear_error(step, np.minimum(stress.bend[quantity], linear.scale) + turning, linear.margin)
    relative = linear.overshoot / np.maximum(error, 1e-10)
    near_verdict = np.interp(relative, [-1.5, -1.0, *CERTAIN_EXCESS], [0, 1, 1, 0])
    has_solutions = np.interp(np.sqrt(stress.no_solution / stress.allowed), np.sqrt(COLLAPSED), [1, 0])
    weight = near_verdict * has_solutions * (linear.budgets.order != NONE) * (error > 1e-10)
    return weight, np.interp(reach / np.maximum(linear.value, 1e-12), [0.8, 1.2], [0, 1])


def _in_doubt(state: FeederState, linear: Assessment, which: Ints, correction: Correction) -> Floats:
    """By target, from 0 to 1: whether samples could still change its verdict, and that could matter."""
    doubt, shift = np.minimum(correction.doubt, 100.0), correction.shift
    left = doubt * part(linear.deviations, which).std + LEFT_OF_SHIFT * np.abs(shift) + STILL
    relative = (linear.overshoot[which] + shift) / linear_error(state.step, left, np.zeros(len(which)))
    is_open = np.interp(np.abs(relative), [1, 2], [1, 0])
    is_moot = np.interp(np.count_nonzero(relative > 2), MANY_EXCESSES, [0, 1])
    return np.interp(doubt, DOUBTFUL, [0, 1]) * is_open * (1 - is_moot)


def _leaders(state: FeederState, targets: Targets) -> Ints:
    """By target, one whose deviation is like its own. The largest deviations lead."""
    unit, size = unit_errors(state.step, targets.sensitivity)
    is_current, leader = state.is_current[targets.quantity], np.full(len(targets), -1)
    decade = np.log10(targets.budgets.level)  # tails that begin far apart have little in common
    for k in np.argsort(-size, kind="stable"):
        if leader[k] < 0:
            alike = ALIKE_CURRENTS if is_current[k] else ALIKE_VOLTAGES
            follows = (targets.sensitivity @ unit[k] > alike * size) & (is_current == is_current[k])
            leader[follows & (leader < 0) & (np.abs(decade - decade[k]) < 1)] = leader[k] = k
    return leader


def _correct(stress: Stress, targets: Targets, leader: Ints) -> Correction:
    """What a target's tangent misses at its own design point is scaled from its leader's, as a square."""
    leaders, place = np.unique(leader, return_inverse=True)

    def under(points: Floats) -> Floats:
        own, at_leader = ((targets.sensitivity * each).sum(axis=1) for each in (points, points[leader]))
        missed = (
            targets.sign * stress.state.own_deviations(points[leaders], place, targets.quantity) - at_leader
        )
        return own + missed * np.clip(own / np.maximum(at_leader, STILL), 0.5, 2.0) ** 2

    even = targets.sign[:, None] * stress.even[targets.quantity]
    return correction_for(stress.state.step, targets, even, under)
