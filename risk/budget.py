"""What a margin must achieve, as a bound on a tail moment of the deviation δ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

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
    # [limit, kink, (at, rise)]: the weight is Σ rise · max(0, v − at) ^ order. None: one kink (0, 1) for all.
    kinks: Floats | None = None
    # Where it is finite, passing the other side, this far from the bound, counts too. None: nowhere.
    width: Floats | None = None

    def take(self, which: Ints) -> "Budgets":
        kinks, width = (None if column is None else column[which] for column in (self.kinks, self.width))
        return Budgets(self.order[which], self.level[which], self.unit[which], kinks, width)

    def per_unit_of(self, factor: Floats) -> "Budgets":
        """For δ / factor, with factors above 0."""
        return replace(
            self, unit=self.unit / factor, width=None if self.width is None else self.width / factor
        )

    @classmethod
    def of_probability(cls, level: Floats) -> "Budgets":
        return cls(np.full(len(level), CHANCE), level, np.ones(len(level)))

    @property
    def allowed_moment(self) -> Floats:
        """Of plain budgets: the bound on E[max(0, δ − margin) ^ order]."""
        return np.where(self.order == NONE, np.inf, self.level * self.unit**self.order)

    def terms(self) -> Iterator[tuple[Floats | float, Floats | float]]:
        """Each kink's distance beyond the margin, and its rise."""
        if self.kinks is None:
            yield 0.0, 1.0
        else:
            yield from ((at * self.unit, rise) for at, rise in self.kinks.transpose(1, 2, 0))

    def less(self, spent: Floats) -> "Budgets":
        return replace(self, level=self.level - spent)

    def halved(self) -> "Budgets":
        return replace(self, level=self.level / 2)

    def stricter(self) -> "Budgets":
        """Plain budgets that call for margins at least as large."""
        level = self.level if self.kinks is None else self.level / self.kinks[:, :, 1].sum(axis=1)
        level = level if self.width is None else level / (1 + np.isfinite(self.width))
        return replace(self, level=level, kinks=None, width=None)
