"""Values and deviations from full AC power flows of given samples."""

from collections.abc import Iterator

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins.states import SolvedStates
from problem.temperature import capacity_fall, drift, warmed
from problem.violations import NOISE
from risk.mixture import MixtureDeviations


def sampled_values(solved: SolvedStates, member: int, errors: Floats, check: Ints) -> Iterator[Floats]:
    """[sample, check] in batches, with a row of NaN for a sample that has no solution.

    A branch counts with its worse end, and a capacity that falls as a value that rises.
    """
    step, limits = solved.step, solved.step.limits
    quantity, sharing = limits.quantity[check], np.flatnonzero(limits.of_imbalance[check])
    value, per_imbalance = solved.values(np.full(len(sharing), member), check[sharing])
    scheduled = value - per_imbalance * solved.at_forecast.quantities[member, quantity[sharing]]
    warm, kept = warmed(step, check), np.flatnonzero(limits.gives_way[check])
    for samples in (errors[rows] for rows in solved.batches(len(errors))):
        quantities, _, converged = solved.moved(np.full(len(samples), member), samples, None)
        values = np.fmax(quantities[:, quantity], quantities[:, solved.other_end(quantity)])
        values[:, sharing] = scheduled + per_imbalance * values[:, sharing]
        values[np.ix_(converged, kept)] = solved.at_forecast.quantities[member, quantity[kept]]
        if len(warm):
            degrees = step.errors.degrees(samples)[:, limits.position[check[warm]]]
            towards_bound = drift(step, check[warm]) * degrees + capacity_fall(step, check[warm], degrees.T).T
            values[:, warm] += limits.sign[check[warm]] * towards_bound
        yield values


def sampled_deviations(
    solved: SolvedStates, errors: Floats, member: Ints, check: Ints, value: Floats, scale: Floats
) -> MixtureDeviations:
    """Towards the bound. A sample with no solution counts as a deviation of one scale."""
    samples = np.empty((len(check), len(errors)))
    for k in np.unique(member):
        rows = np.flatnonzero(member == k)
        values = np.vstack(list(sampled_values(solved, k, errors, check[rows])))
        deviation = solved.step.limits.sign[check[rows]] * (values - value[rows])
        deviation *= np.abs(deviation) > 0.1 * NOISE
        samples[rows] = np.where(np.isnan(deviation), scale[rows], deviation).T
    return MixtureDeviations.of_samples(samples)
