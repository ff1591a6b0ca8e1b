"""Exact values and margins of chosen checks in a batch of solved states."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.screen.sampling import sampled_deviations
from contingency.states.solved import SolvedBatch
from problem.pairs import Pairs
from risk.budget import Budgets
from risk.distribution import Deviations
from risk.margins import across_gaps, margins


@dataclass(frozen=True)
class Assessment:
    """Checks in states. Deviations count towards the bound."""

    pairs: Pairs
    member: Ints  # of the batch
    value: Floats
    bound: Floats
    scale: Floats
    margin: Floats  # NaN if the state's Jacobian is singular
    overshoot: Floats  # the excess before it is cut off at 0
    budgets: Budgets
    deviations: Deviations
    # A check's deviation is factor · sensitivity[source] · (exposure ω); several checks can share a quantity.
    source: Ints
    factor: Floats
    sensitivity: Floats

    def __len__(self) -> int:
        return len(self.member)

    @property
    def check(self) -> Ints:
        return self.pairs.check

    def own_sensitivity(self, which: Ints) -> Floats:
        """[check, error], towards the bound and before curtailment."""
        return self.factor[which, None] * self.sensitivity[self.source[which]]


def assess(solved: SolvedBatch, pairs: Pairs) -> Assessment:
    """The pairs must be of the batch's states. Checks that their state does not have are left out."""
    step, limits, errors = solved.step, solved.step.limits, solved.step.errors
    member = solved.members(pairs)
    value, slope = solved.values(member, pairs.check)
    bound, scale = solved.bounds(member, pairs.check)
    exists = np.isfinite(value) & np.isfinite(bound)
    pairs = pairs.take(exists)
    member, value, slope, bound, scale = (each[exists] for each in (member, value, slope, bound, scale))

    sign, quantity = limits.sign[pairs.check], limits.quantity[pairs.check]
    distinct, source = np.unique(member * limits.quantity_count + quantity, return_inverse=True)
    sensitivity = solved.sensitivities(*np.divmod(distinct, limits.quantity_count))
    if errors.samples is not None and step.uncertain:
        deviations: Deviations = sampled_deviations(solved, errors.samples, member, pairs.check, value, scale)
    else:
        of_quantities = errors.distribution.project(sensitivity * errors.exposure(solved.dispatch))
        deviations = of_quantities.scaled(source, sign * slope)
    budgets = limits.budgets(limits.rule(pairs), pairs.check, scale)
    margin = across_gaps(deviations, budgets, margins(deviations, budgets), sign * (bound - value))
    return Assessment(
        pairs=pairs,
        member=member,
        value=value,
        bound=bound,
        scale=scale,
        margin=margin,
        overshoot=sign * (value - bound) + margin,
        budgets=budgets,
        deviations=deviations,
        source=source,
        factor=sign * slope,
        sensitivity=sensitivity,
    )
