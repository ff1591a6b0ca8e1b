"""The deviations that AC power flows are spent on. The active limits of like units share one."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.grid.moved import deviations
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from risk.budget import Budgets


@dataclass(frozen=True)
class Targets:
    """Each is `sign` times the deviation of a quantity."""

    member: Ints
    quantity: Ints
    sign: Floats
    sensitivity: Floats  # [target, error], with the sign and after curtailment
    budgets: Budgets

    def __len__(self) -> int:
        return len(self.member)

    def take(self, which: Ints) -> "Targets":
        columns = (each[which] for each in (self.member, self.quantity, self.sign, self.sensitivity))
        member, quantity, sign, sensitivity = columns
        return Targets(member, quantity, sign, sensitivity, self.budgets.take(which))

    def opposite(self) -> "Targets":
        return Targets(self.member, self.quantity, -self.sign, -self.sensitivity, self.budgets)

    def deviations(self, solved: SolvedBatch, errors: Floats) -> Floats:
        """Of each target under its row of `errors`; NaN if there is no solution."""
        return self.sign * deviations(solved, self.member, errors, np.arange(len(self)), self.quantity)


def targets_of(solved: SolvedBatch, assessed: Assessment, which: Ints) -> tuple[Targets, Ints]:
    """And each check's target; its deviation is |factor| times that one's. Targets are sorted by member."""
    limits, factor = solved.step.limits, assessed.factor[which]
    budgets = assessed.budgets.take(which).per_unit_of(np.abs(factor))
    traits = [assessed.source[which], np.sign(factor), limits.rule(assessed.pairs.take(which)), budgets.level]
    traits += [np.round(np.log(budgets.unit), 9), limits.banded[assessed.check[which]]]
    _, first, target = np.unique(np.array(traits), axis=1, return_index=True, return_inverse=True)
    check, sign = which[first], np.sign(factor[first])
    exposure = solved.step.errors.exposure(solved.dispatch)
    sensitivity = sign[:, None] * assessed.sensitivity[assessed.source[check]] * exposure
    targets = Targets(
        assessed.member[check], limits.quantity[assessed.check[check]], sign, sensitivity, budgets.take(first)
    )
    return targets, target.ravel()
