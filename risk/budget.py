"""What a margin must achieve, as a bound on a tail moment of the deviation δ."""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints

NONE, CHANCE, LINEAR, QUADRATIC = -1, 0, 1, 2


@dataclass(frozen=True)
class Budgets:
    """For each limit: E[(max(0, δ − margin) / unit) ^ order] ≤ level, where 0⁰ is 0.

    So order CHANCE bounds a probability. `unit` is the limit's scale over its severity.
    """

    order: Ints
    level: Floats
    unit: Floats

    def take(self, which: Ints) -> "Budgets":
        return Budgets(self.order[which], self.level[which], self.unit[which])

    @property
    def tail(self) -> Floats:
        """The bound on E[max(0, δ − margin) ^ order]."""
        return np.where(self.order == NONE, np.inf, self.level * self.unit**self.order)
