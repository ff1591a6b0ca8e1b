"""The margins of a feeder's voltages and currents, by the study's method."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.feeder.ac_margins import with_ac_margins
from contingency.feeder.state import FeederState
from contingency.feeder.stress import Stress
from contingency.feeder.tails import tidied
from contingency.margins.ac import linear_error
from contingency.margins.assess import clear_of_tolerance
from contingency.margins.linear import Assessment, assess_linear
from problem.tuning import TUNING
from risk.mixture import MixtureDeviations

AT_ONCE = 1000  # checks whose sensitivities are held while the far ones are sorted out


def assess(state: FeederState, stress: Stress | None, watched: Ints) -> Assessment:
    """The watched checks, and those that may be near their bounds. Only AC margins have a `stress`."""
    if (samples := state.step.errors.samples) is not None and state.step.uncertain:
        return _by_samples(state, samples, watched)
    check = _near(state, _largest_margins(state, stress), watched)
    linear = assess_linear(state, state.pairs(check), np.array([stress.spent]) if stress else None)
    return clear_of_tolerance(with_ac_margins(stress, linear)) if stress else linear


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
        rms[first : first + AT_ONCE] = state.rms(quantity[first : first + AT_ONCE])
    budgets = step.limits.budgets(step.limits.rule(state.pairs(check)), check, state.bounds(check, check)[1])
    if stress is None:
        return step.errors.distribution.ceiling(rms[place], budgets)
    ceiling = step.errors.distribution.ceiling(rms[place], budgets.halved())
    return ceiling + linear_error(step, stress.bend[quantity[place]], ceiling)


def _by_samples(state: FeederState, samples: Floats, watched: Ints) -> Assessment:
    limits = state.step.limits
    quantity, place = np.unique(limits.quantity[state.checks], return_inverse=True)
    moved = state.deviations(samples, quantity)
    extremes = moved.max(axis=1)[place], -moved.min(axis=1)[place]
    largest = np.nan_to_num(np.where(limits.sign[state.checks] > 0, *extremes), nan=np.inf)
    linear = assess_linear(state, state.pairs(_near(state, np.maximum(largest, 0.0), watched)))
    own = linear.factor[:, None] * moved[np.searchsorted(quantity, limits.quantity[linear.check])]
    sampled = linear.with_deviations(MixtureDeviations.of_samples(tidied(own, linear.scale[:, None])))
    return replace(sampled, linear_margin=sampled.margin)
