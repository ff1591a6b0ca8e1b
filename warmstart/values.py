"""Primal and dual values, by key."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.grid import positions
from acgrid.table import Table


@dataclass(frozen=True)
class Keyed(Table):
    key: Ints
    values: Floats  # [entry, column]

    def fill(self, keys: Ints, default: Floats) -> Floats:
        """The values of `keys`, and the row of `default` for a key that is not known."""
        found = positions(self.key, keys)
        result = default.copy()
        result[found >= 0] = self.values[found[found >= 0]]
        return result

    @classmethod
    def of(cls, key: Ints, *columns: Floats) -> Self:
        return cls(key, np.column_stack(columns))
