"""Levers: the phase shifters, taps, shunts and DC lines that an operator may set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints

SHIFT, TAP, SHUNT, DC_LINE = LEVER_KINDS = ("shift", "tap", "shunt", "dcline")
MAX_POSITIONS = 10_000
ON_POSITION = 1e-3  # of the gap between two positions


@dataclass(frozen=True, eq=False)
class Lever:
    """As a user states it: in degrees, as a ratio, in MVAr or in MW."""

    kind: str
    element: int | str  # a branch's row, a bus's number or a DC line's; on a feeder, a name
    stored: float
    low: float
    high: float
    positions: Floats | None = None  # the values that it can take, rising; None if it has no steps
    numbers: Ints | None = None  # what an operator calls those
    price: float = 0.0  # $/h for each unit of distance
    corrective: float = 0.0  # how far it may move after an outage
    label: str = ""
    # Where more of a branch follows its tap: [point, column of `acgrid.network.adjusting.Model`].
    models: Floats | None = None

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.element}"

    def number_at(self, value: float) -> int | None:
        """None between positions."""
        if self.positions is None or self.numbers is None:
            return None
        nearest = int(np.abs(self.positions - value).argmin())
        gap = np.diff(self.positions).min(initial=1.0)
        return (
            int(self.numbers[nearest]) if abs(self.positions[nearest] - value) <= ON_POSITION * gap else None
        )


@dataclass(frozen=True, eq=False)
class Levers:
    """Those of a network. The arrays are by lever, in radians and per unit."""

    listed: tuple[Lever, ...]
    kind: np.ndarray
    unit: Floats  # what a user sees for one of these
    least: Floats
    most: Floats
    corrective: Floats
    is_stepped: Bools
    setting: Floats  # the values that the network's admittances have
    low: Floats  # the range that is still open, once a search has narrowed it
    high: Floats

    @classmethod
    def of(cls, listed: Sequence[Lever], base_mva: float) -> "Levers":
        units = {SHIFT: np.degrees(1.0), TAP: 1.0, SHUNT: base_mva, DC_LINE: base_mva}
        unit = np.array([units[lever.kind] for lever in listed], float)
        stated = [(lever.low, lever.high, lever.corrective, lever.stored) for lever in listed]
        least, most, corrective, stored = np.array(stated, float).reshape(-1, 4).T / unit
        kind = np.array([lever.kind for lever in listed], object)
        is_stepped = np.array([lever.positions is not None for lever in listed], bool)
        return cls(tuple(listed), kind, unit, least, most, corrective, is_stepped, stored, least, most)

    def __len__(self) -> int:
        return len(self.listed)

    @property
    def stored(self) -> Floats:
        return np.array([lever.stored for lever in self.listed], float) / self.unit

    @property
    def is_free(self) -> Bools:
        return self.high > self.low

    @property
    def sets_admittance(self) -> Bools:
        return self.kind != DC_LINE

    @property
    def can_move(self) -> bool:
        """Whether any does, before an outage or after it."""
        return bool((self.is_free | (self.corrective > 0)).any())

    def at(self, setting: Floats) -> "Levers":
        return replace(self, setting=setting)

    def positions(self, k: int) -> Floats:
        positions = self.listed[k].positions
        assert positions is not None
        return positions / self.unit[k]

    def around(self, values: Floats) -> tuple[Floats, Floats]:
        """The nearest position on either side of each value. Both are the same for a value that is on one,
        and for a lever that has no steps.
        """
        below, above = values.copy(), values.copy()
        for k in np.flatnonzero(self.is_stepped).tolist():
            positions = self.positions(k)
            place = np.interp(values[k], positions, np.arange(len(positions)))
            below[k] = positions[int(np.floor(place + ON_POSITION))]
            above[k] = positions[int(np.ceil(place - ON_POSITION))]
        return below, above


NO_LEVERS = Levers.of((), 1.0)
