"""The deviations that AC power flows are spent on. The active limits of like units share one."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.table import Table
from contingency.margins import settings
from contingency.margins.directions import unit_errors
from contingency.margins.linear import Assessment
from contingency.margins.states import SolvedStates
from risk.budget import Budgets


@dataclass(frozen=True)
class Targets:
    """Each is `sign` times the deviation of a quantity. They are sorted by member."""

    member: Ints
    quantity: Ints
    sign: Floats
    sensitivity: Floats  # [target, error], with the sign and after curtailment
    budgets: Budgets

    def __len__(self) -> int:
        return len(self.member)

    def take(self, which: Ints) -> "Targets":
        columns = self.member[which], self.quantity[which], self.sign[which], self.sensitivity[which]
        return Targets(*columns, self.budgets.take(which))

    def opposite(self) -> "Targets":
        return replace(self, sign=-self.sign, sensitivity=-self.sensitivity)

    def in_intact(self, intact: SolvedStates) -> "Targets":
        """The same deviations, in that state."""
        quantity, place = np.unique(self.quantity, return_inverse=True)
        exposed = intact.sensitivities(0 * quantity, quantity) * intact.step.errors.exposure(intact.dispatch)
        return replace(self, member=0 * self.member, sensitivity=self.sign[:, None] * exposed[place])

    def deviations(self, solved: SolvedStates, errors: Floats) -> Floats:
        """Of each target under its row of `errors`; NaN if there is no solution."""
        return self.sign * solved.deviations(self.member, errors, np.arange(len(self)), self.quantity)

    def leaders(self, solved: SolvedStates) -> tuple[Ints, Ints]:
        """The targets that get power flows, and by target the place of one of those that it is like."""
        leader = np.full(len(self), -1) if solved.shares_power_flows else np.arange(len(self))
        if solved.shares_power_flows:
            (unit, rms), is_flow = unit_errors(solved.step, self.sensitivity), solved.is_flow(self.quantity)
            least = np.where(is_flow, settings.ALIKE_FLOWS, settings.ALIKE_VOLTAGES) * rms
            decade = np.log10(self.budgets.level)  # tails that begin far apart have little in common
            for k in np.argsort(-rms, kind="stable"):
                if leader[k] < 0:
                    may_follow = (leader < 0) & (self.member == self.member[k]) & (is_flow == is_flow[k])
                    is_alike = (self.sensitivity @ unit[k] > least) & (np.abs(decade - decade[k]) < 1)
                    leader[may_follow & is_alike] = leader[k] = k
        return np.unique(leader, return_inverse=True)


@dataclass(frozen=True)
class Clipping(Table):
    """By target: what units that stop at their limits do to its linear deviation."""

    gain: Floats  # of its margin
    gradient: Floats  # [target, error], where they add most to its tail
    depth: Floats  # where the tail begins along that, in normal deviates

    @classmethod
    def none(cls, targets: Targets) -> "Clipping":
        return cls(np.zeros(len(targets)), targets.sensitivity.copy(), np.zeros(len(targets)))


def targets_of(solved: SolvedStates, assessed: Assessment, which: Ints) -> tuple[Targets, Ints]:
    """And by check its target, or 0 outside `which`. A check's deviation is |factor| times its target's."""
    limits, factor = solved.step.limits, assessed.factor[which]
    budgets = assessed.budgets.take(which).per_unit_of(np.abs(factor))
    traits = [assessed.source[which], np.sign(factor), limits.rule(assessed.pairs.take(which)), budgets.level]
    traits += [np.round(np.log(budgets.unit), 9), limits.banded[assessed.check[which]]]
    target = np.zeros(len(assessed), np.int64)
    _, first, target[which] = np.unique(np.array(traits).T, axis=0, return_index=True, return_inverse=True)

    check, sign = which[first], np.sign(factor[first])
    exposure = solved.step.errors.exposure(solved.dispatch)
    sensitivity = sign[:, None] * assessed.sensitivity[assessed.source[check]] * exposure
    quantity = limits.quantity[assessed.check[check]]
    return Targets(assessed.member[check], quantity, sign, sensitivity, budgets.take(first)), target
