"""Real functions of a state that are linear in its flows, voltage magnitudes and imbalances."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.table import Table

NO_FLOW = 1e-9  # below this |S| has no direction, and counts as active power


@dataclass(frozen=True)
class Terms(Table):
    """Entries of a sparse matrix: function `row` has `weight` on the end, bus or island `index`."""

    row: Ints
    index: Ints
    weight: Floats | Complexes

    def __add__(self, other: "Terms") -> "Terms":
        return Terms.join([self, other])

    def in_rows(self, rows: Ints) -> "Terms":
        """With row r renumbered to rows[r]."""
        return Terms(rows[self.row], self.index, self.weight)


NO_TERMS = Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Functionals:
    """Function r is Σ Re(conj(weight) S) + Σ weight · v + Σ weight · Δ over its terms, in state[r]."""

    state: Ints
    flows: Terms = NO_TERMS
    voltages: Terms = NO_TERMS
    imbalances: Terms = NO_TERMS
