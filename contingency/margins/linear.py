"""Exact values and linear margins of chosen checks in a batch of solved states."""

from dataclasses import dataclass, field, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins.states import SolvedStates
from problem.pairs import Pairs
from risk.budget import Budgets
from risk.distribution import Deviations
from risk.margins import across_gaps, margins


@dataclass(frozen=True)
class Tail:
    """What AC samples found for a check that is far from linear."""

    deviation: Deviations  # of that check alone
    errors: Floats  # [point, error]: equally weighted values of ω, at which the margin's gradient is taken
    quantity: Ints  # by point; a branch counts with the end that is worse there


@dataclass(frozen=True)
class Assessment:
    """Checks in states. Deviations count towards the bound."""

    pairs: Pairs
    member: Ints  # of the batch
    value: Floats
    bound: Floats
    scale: Floats
    room: Floats  # from the value to the bound
    budgets: Budgets
    deviations: Deviations
    margin: Floats  # NaN if the state's Jacobian is singular
    # A check's linear deviation is factor · sensitivity[source] · (exposure ω); checks can share a quantity.
    source: Ints
    factor: Floats
    sensitivity: Floats
    distinct: tuple[Ints, Ints]  # the member and the quantity of each source
    linear_margin: Floats
    noise: Floats  # of the margin, where it comes from the samples of a tail
    tails: dict[int, Tail] = field(default_factory=dict)
    warmed: tuple[Ints, Deviations] | None = None  # checks that a temperature moves, with whole deviations

    def __len__(self) -> int:
        return len(self.member)

    @property
    def check(self) -> Ints:
        return self.pairs.check

    @property
    def overshoot(self) -> Floats:
        """The excess before it is cut off at 0."""
        return self.margin - self.room

    @property
    def sampled(self) -> Ints:
        """The checks whose margins follow points in a tail."""
        return np.array(sorted(k for k, tail in self.tails.items() if len(tail.errors)), np.int64)

    def towards_bound(self, which: Ints) -> Floats:
        """[check, error], towards the bound and before curtailment."""
        return self.factor[which, None] * self.sensitivity[self.source[which]]

    def with_deviations(self, deviations: Deviations) -> "Assessment":
        return replace(self, deviations=deviations, margin=margin_for(deviations, self.budgets, self.room))


def margin_for(deviations: Deviations, budgets: Budgets, room: Floats) -> Floats:
    return across_gaps(deviations, budgets, margins(deviations, budgets), room)


def assess_linear(solved: SolvedStates, pairs: Pairs, spent: Floats | None = None) -> Assessment:
    """The pairs must be of the batch's states. Checks that their state does not have are left out.

    `spent` is, by member, a probability of no solution that every budget must make room for.
    """
    limits, errors = solved.step.limits, solved.step.errors
    member = solved.members(pairs)
    value, slope = solved.values(member, pairs.check)
    bound, scale = solved.bounds(member, pairs.check)
    exists = np.isfinite(value) & np.isfinite(bound)
    pairs = pairs.take(exists)
    member, value, slope, bound, scale = (column[exists] for column in (member, value, slope, bound, scale))

    sign, quantity, rule = limits.sign[pairs.check], limits.quantity[pairs.check], limits.rule(pairs)
    keys, source = np.unique(member * limits.quantity_count + quantity, return_inverse=True)
    distinct = np.divmod(keys, limits.quantity_count)
    sensitivity = solved.sensitivities(*distinct)
    of_quantities = errors.distribution.project(sensitivity * errors.exposure(solved.dispatch))
    deviations = of_quantities.scaled(source, sign * slope)
    budgets = limits.budgets(rule, pairs.check, scale, limits.widths(pairs, scale))
    room = sign * (bound - value)
    if spent is not None and spent.any():
        weight = limits.no_solution_weight(rule, pairs.check) * ~limits.is_joint(rule)
        budgets = budgets.less(spent[member] * weight)
    margin = margin_for(deviations, budgets, room)
    return Assessment(
        pairs=pairs,
        member=member,
        value=value,
        bound=bound,
        scale=scale,
        room=room,
        budgets=budgets,
        deviations=deviations,
        margin=margin,
        source=source,
        factor=sign * slope,
        sensitivity=sensitivity,
        distinct=distinct,
        linear_margin=margin,
        noise=np.zeros(len(member)),
    )
