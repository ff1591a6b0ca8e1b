"""What outages do to the branches and the units at the forecast. The screen solves those states anyway, so it
notes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, no_ints
from acgrid.table import Table


@dataclass(frozen=True)
class Shifts(Table):
    """The branches whose loading an outage changes."""

    state: Ints
    branch: Ints
    p_from: Floats
    loading: Floats  # over the emergency rating; NaN if there is none


@dataclass(frozen=True)
class ReservesLeft(Table):
    """Of saturating units, in the island whose balance an outage upsets most."""

    state: Ints
    moved: Floats  # in all
    up: Floats
    down: Floats


@dataclass(frozen=True)
class Pickups(Table):
    """The saturating units that an outage moves most."""

    state: Ints
    unit: Ints
    move: Floats
    at_limit: Bools


NO_RESERVES = ReservesLeft(no_ints(), np.zeros(0), np.zeros(0), np.zeros(0))
NO_PICKUPS = Pickups(no_ints(), no_ints(), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True)
class OutageFlows:
    worst_loading: Floats  # by branch, over its emergency rating; −∞ with no rating, or no state that has it
    worst_state: Ints  # by branch
    shifts: Shifts
    reserves: ReservesLeft = NO_RESERVES
    pickups: Pickups = NO_PICKUPS

    @classmethod
    def join(cls, parts: Sequence["OutageFlows"]) -> "OutageFlows":
        """Of equal loadings the first state's counts, so the order of the parts does not matter."""
        loading = np.array([part.worst_loading for part in parts])
        state, worst = np.array([part.worst_state for part in parts]), loading.max(axis=0)
        first_state = np.where(loading == worst, state, np.iinfo(np.int64).max).min(axis=0)
        return cls(
            worst,
            first_state,
            Shifts.join([part.shifts for part in parts]),
            ReservesLeft.join([part.reserves for part in parts]),
            Pickups.join([part.pickups for part in parts]),
        )
