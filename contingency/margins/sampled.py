"""Deviations from full AC power flows of given samples."""

from collections.abc import Iterator

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.grid.batches import batches
from contingency.grid.solved import SolvedBatch
from contingency.margins.temperature import capacity_fall, drift, warmed
from risk.mixture import MixtureDeviations

NOISE = 1e-7  # p.u.; a value that passes its bound by less has not moved


def sampled_values(
    solved: SolvedBatch, member: int, errors: Floats, check: Ints, worse_end: bool = False
) -> Iterator[Floats]:
    """[sample, check] in batches, with a row of NaN for a sample that has no solution.

    A capacity that falls counts as a value that rises.
    """
    step, limits = solved.step, solved.step.limits
    quantity, sharing = limits.quantity[check], np.flatnonzero(limits.sharing[check])
    value, per_imbalance = solved.values(np.full(len(sharing), member), check[sharing])
    scheduled = value - per_imbalance * solved.quantities[member, quantity[sharing]]
    warm = warmed(step, check)
    for samples in batches(step, np.arange(len(errors))):
        quantities = solved.under(np.full(len(samples), member), errors[samples]).quantities
        values = quantities[:, quantity]
        if worse_end:
            values = np.fmax(values, quantities[:, step.layout.other_end(quantity)])
        values[:, sharing] = scheduled + per_imbalance * values[:, sharing]
        if len(warm):
            degrees = step.errors.degrees(errors[samples])[:, limits.position[check[warm]]]
            towards_bound = drift(step, check[warm]) * degrees + capacity_fall(step, check[warm], degrees.T).T
            values[:, warm] += limits.sign[check[warm]] * towards_bound
        yield values


def sampled_deviations(
    solved: SolvedBatch, errors: Floats, member: Ints, check: Ints, value: Floats, scale: Floats
) -> MixtureDeviations:
    """Towards the bound. A sample with no solution counts as a deviation of one scale."""
    samples = np.empty((len(check), len(errors)))
    for k in np.unique(member):
        own = np.flatnonzero(member == k)
        values = np.vstack(list(sampled_values(solved, k, errors, check[own], worse_end=True)))
        deviation = solved.step.limits.sign[check[own]] * (values - value[own])
        deviation *= np.abs(deviation) > 0.1 * NOISE
        samples[own] = np.where(np.isnan(deviation), scale[own], deviation).T
    return MixtureDeviations.of_samples(samples)
