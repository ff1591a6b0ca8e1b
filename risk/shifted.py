"""Deviations whose tails lie further out than those of some others."""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import NONE, Budgets
from risk.distribution import Deviations
from risk.margins import part

_HALVINGS = 30


@dataclass(frozen=True)
class Shifted:
    """The upper tail is moved up by `upper`, and the lower one down by `lower`."""

    base: Deviations
    upper: Floats
    lower: Floats

    @property
    def std(self) -> Floats:
        return self.base.std

    def scaled(self, which: Ints, factor: Floats) -> "Shifted":
        upper, lower, size = self.upper[which], self.lower[which], np.abs(factor)
        turned = factor < 0
        return Shifted(
            self.base.scaled(which, factor),
            size * np.where(turned, lower, upper),
            size * np.where(turned, upper, lower),
        )

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        return self.base.tail_moment(threshold - self.upper, order)

    def margin(self, budgets: Budgets) -> Floats:
        unshifted = self.base.margin(budgets)
        margin = np.maximum(unshifted + self.upper, 0.0) * (budgets.order != NONE)
        # Where the base needs no margin, it has room to spare, which takes up some of the shift.
        spare = np.flatnonzero((unshifted == 0) & (margin > 0))
        if len(spare):
            deviations, budgets = part(self, spare), budgets.take(spare)
            low, high = np.zeros(len(spare)), margin[spare]
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                met = deviations.tail_moment(middle, budgets.order) <= budgets.allowed_moment
                low, high = np.where(met, low, middle), np.where(met, middle, high)
            margin[spare] = np.where(low > 0, high, 0.0)
        return margin
