"""A check in a state: the unit that the screen reports on and that the master holds as a cut."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, no_ints, positions
from acgrid.table import Table

_CHECK_BITS = 32


@dataclass(frozen=True)
class Pairs(Table):
    state: Ints
    check: Ints

    @classmethod
    def product(cls, states: Ints, checks: Ints) -> "Pairs":
        """Each of the checks in each of the states."""
        return cls(np.repeat(states, len(checks)), np.tile(checks, len(states)))

    @classmethod
    def union(cls, *parts: "Pairs") -> "Pairs":
        """Each pair once, sorted by state and then by check."""
        ordinal = np.sort(cls.join(parts).ordinal)  # several times faster than np.unique's hashing
        ordinal = ordinal[np.diff(ordinal, prepend=-1) > 0]
        return cls(ordinal >> _CHECK_BITS, ordinal & (1 << _CHECK_BITS) - 1)

    @property
    def ordinal(self) -> Ints:
        """A number for each pair, to sort and group them by."""
        return (self.state << _CHECK_BITS) + self.check

    def find(self, wanted: "Pairs") -> Ints:
        """Where each wanted pair stands among these, or −1."""
        return positions(self.ordinal, wanted.ordinal)

    def contains(self, wanted: "Pairs") -> Bools:
        return self.find(wanted) >= 0

    def look_up(self, values: Floats, wanted: "Pairs") -> Floats:
        """Given a value for each of these pairs, those of the wanted ones; 0 for one that is not here."""
        return np.append(values, 0.0)[self.find(wanted)]


NO_PAIRS = Pairs(no_ints(), no_ints())
