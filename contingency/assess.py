"""Exact values and margins of chosen checks in a batch of solved states."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.sampling import sampled_deviations
from contingency.solved import Solved
from risk.budget import Budgets
from risk.distribution import Deviations
from risk.margins import margins
from risk.mixture import MixtureDeviations


@dataclass(frozen=True)
class Assessment:
    """Checks in states. Deviations count towards the bound."""

    state: Ints
    check: Ints
    value: Floats
    bound: Floats
    scale: Floats
    margin: Floats
    overshoot: Floats  # the excess before it is cut off at 0
    budgets: Budgets
    deviations: Deviations
    # A check's deviation is factor · sensitivity[source] · (exposure ω); several checks can share a quantity.
    source: Ints
    factor: Floats
    sensitivity: Floats


def assess(solved: Solved, state: Ints, check: Ints) -> Assessment:
    """Checks that their state does not have are left out."""
    step, limits, errors = solved.step, solved.step.limits, solved.step.errors
    value, slope = solved.values(state, check)
    bound, scale = limits.bounds(step.network, solved.batch, state, check)
    exists = np.isfinite(value) & np.isfinite(bound)
    state, check, value, slope, bound, scale = (a[exists] for a in (state, check, value, slope, bound, scale))
    distinct, source = np.unique(state * step.layout.size + limits.quantity[check], return_inverse=True)
    sensitivity = solved.sensitivities(*np.divmod(distinct, step.layout.size))
    sign = limits.sign[check]
    deviations = errors.distribution.project(sensitivity * errors.exposure(solved.dispatch)).scaled(
        source, sign * slope
    )
    budgets = limits.budgets(limits.rule[limits.profile[solved.batch.numbers[state]], check], check, scale)
    if errors.samples is not None and step.uncertain:
        samples = np.empty((len(check), len(errors.samples)))
        for k in np.unique(state):
            own = np.flatnonzero(state == k)
            samples[own] = sampled_deviations(solved, k, check[own], value[own], scale[own])
        deviations = MixtureDeviations.of_samples(samples)
    margin = margins(deviations, budgets)
    overshoot = sign * (value - bound) + margin
    return Assessment(
        state,
        check,
        value,
        bound,
        scale,
        margin,
        overshoot,
        budgets,
        deviations,
        source,
        sign * slope,
        sensitivity,
    )
