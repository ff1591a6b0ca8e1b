"""Deviations from full AC power flows of given samples."""

from collections.abc import Iterator

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.states.batches import batches
from contingency.states.solved import SolvedBatch
from risk.mixture import MixtureDeviations

NOISE = 1e-7  # p.u.; a value that passes its bound by less has not moved


def sampled_values(
    solved: SolvedBatch, member: int, errors: Floats, check: Ints, worse_end: bool = False
) -> Iterator[Floats]:
    """[sample, check] in batches, with a row of NaN for a sample that has no solution."""
    limits = solved.step.limits
    of_output = limits.quantity_count + limits.position[check]
    column = np.where(limits.balancing[check], of_output, limits.quantity[check])
    for samples in batches(solved.step, np.arange(len(errors))):
        moved = solved.under(np.full(len(samples), member), errors[samples])
        values = np.hstack([moved.quantities, moved.outputs])
        own = values[:, column]
        yield np.fmax(own, values[:, solved.step.layout.other_end(column)]) if worse_end else own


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
