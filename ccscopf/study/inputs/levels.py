"""What a row of a series says of a history's columns, which need not be its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from ccscopf.study.inputs.columns import LOADS, Column, Nameable, Values, available_power, in_order
from problem.errors import Spread


@dataclass(frozen=True)
class Levels:
    """In per unit."""

    nameable: Nameable
    columns: Sequence[Column]
    base_mva: float

    def at(self, values: Values) -> Floats:
        """What the row leaves out is as the study states it."""
        available = available_power(values, self.nameable.sources, self.base_mva)
        return np.array(
            [
                available[column[1]] if column[0] == "source" else self._load(values, column) / self.base_mva
                for column in self.columns
            ]
        )

    def are_set_by(self, given: Sequence[Column]) -> list[bool]:
        """Whether these columns of a series say all of each."""
        return [column in given or self._follows_from(column, given) for column in self.columns]

    def changed(self, values: Values, change: Floats) -> Values:
        """The row with each level changed by so much. Its narrower columns of loads take their parts."""
        levels = self.base_mva * (self.at(values) + change)
        changed = values | dict(zip(self.columns, levels.tolist(), strict=True))
        own = [k for k, column in enumerate(self.columns) if column[0] in LOADS]
        spread = load_spread(self.nameable, [self.columns[k] for k in own]) if own else None
        for column in set(values) - set(self.columns):
            if spread and column[0] in LOADS:
                part = spread.take(np.isin(spread.site, self.nameable.loads(column)))
                changed[column] += self.base_mva * float(part.share.real @ change[own][part.error])
        return changed

    def _follows_from(self, column: Column, given: Sequence[Column]) -> bool:
        if column[0] == "source":
            return ("pmax", self.nameable.sources.unit[column[1]] - 1) in given
        is_set = self.nameable.stated_loads == 0
        for other in (other for other in given if other[0] in LOADS):
            is_set[self.nameable.loads(other)] = True
        loads = self.nameable.loads(column)
        return bool(is_set[loads].all() and self.nameable.stated_loads[loads].any())

    def _load(self, values: Values, column: Column) -> float:
        if column in values:
            return values[column]
        stated = self.nameable.stated_loads.real
        mw = stated.copy()
        for other, value in in_order(values):
            if other[0] in LOADS:
                loads = self.nameable.loads(other)
                mw[loads] = value * stated[loads] / total if (total := stated[loads].sum()) else value
        return float(mw[self.nameable.loads(column)].sum())


def load_spread(nameable: Nameable, columns: Sequence[Column], site_of_load: Ints | None = None) -> Spread:
    """How loads share each column, as in a series. `columns` go from the wider to the narrower, which wins.

    Each has at least one entry. Sites are the loads' own positions, unless those are given.
    """
    stated = nameable.stated_loads
    owner, share = np.full(len(stated), -1), np.zeros(len(stated), complex)
    for k, column in enumerate(columns):
        loads = nameable.loads(column)
        total = stated.real[loads].sum()
        owner[loads], share[loads] = k, stated[loads] / total if total else 1.0
    site = np.arange(len(stated)) if site_of_load is None else site_of_load
    acting = np.flatnonzero((share != 0) & (site >= 0))
    idle = np.setdiff1d(np.arange(len(columns)), owner[acting])
    return Spread.join(
        [Spread(owner[acting], site[acting], share[acting]), Spread(idle, 0 * idle, 0j * idle)]
    )
