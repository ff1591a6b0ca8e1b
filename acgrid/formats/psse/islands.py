"""The parts of a grid that none of the file's units supplies."""

import numpy as np
from numpy.typing import ArrayLike

from acgrid.arrays import Bools, Ints, positions
from acgrid.faults import some
from acgrid.formats.psse.draft import Draft, number_of
from acgrid.network.case import ISOLATED, REFERENCE, Branch, Bus, Gen
from acgrid.network.topology import label_parts

_NO_LIMIT = 9999.0


class _Parts:
    def __init__(self, draft: Draft) -> None:
        draft.faults.raise_any()
        self.bus, branch = draft.table("bus"), draft.table("branch")
        self.is_live = self.bus[:, Bus.TYPE] != ISOLATED
        numbers = self.bus[:, Bus.NUMBER]
        first, second = positions(numbers, branch[:, Branch.FROM]), positions(numbers, branch[:, Branch.TO])
        closed = (branch[:, Branch.STATUS] > 0) & self.is_live[first] & self.is_live[second]
        self.label: Ints = label_parts(len(self.bus), first[closed], second[closed])

    def among(self, numbers: ArrayLike) -> Bools:
        return np.isin(self.bus[:, Bus.NUMBER], numbers)

    def having(self, marked: Bools) -> Bools:
        """By bus, whether its part has a marked bus."""
        return np.isin(self.label, self.label[marked])

    @property
    def is_swing(self) -> Bools:
        return self.bus[:, Bus.TYPE] == REFERENCE

    @property
    def is_loaded(self) -> Bools:
        return (self.bus[:, Bus.PD] != 0) | (self.bus[:, Bus.QD] != 0)


def add_swing_units(draft: Draft) -> None:
    """Where a part has load and a swing bus, and the file lists no unit in it at all."""
    parts = _Parts(draft)
    own_units = draft.table("gen")[: len(draft.tables["generator"]), Gen.BUS].tolist()
    own_units += [draft.split_from[bus] for bus in own_units if bus in draft.split_from]
    is_bare = parts.is_swing & parts.having(parts.is_loaded) & ~parts.having(parts.among(own_units))
    for k in np.flatnonzero(is_bare).tolist():
        entry, bus = draft.tables["bus"][k], draft.rows["bus"][k]
        row = draft.add_injection(entry, bus, f"swing bus {number_of(bus)}", 0)
        unit = draft.rows["gen"][row - 1]
        unit[Gen.PMIN], unit[Gen.PMAX] = -_NO_LIMIT, _NO_LIMIT
        draft.let_regulate(row, bus, unit[Gen.VG], -_NO_LIMIT, _NO_LIMIT)
        draft.unknown_p.append(row)
        draft.assume(entry, True, "The swing bus of a part with no unit is given one with no limits or cost")


def isolate_dead_parts(draft: Draft) -> None:
    """Those with no swing bus that have load and no unit, or that open switches cut off."""
    parts = _Parts(draft)
    is_unsupplied = parts.having(parts.is_loaded) & ~parts.having(parts.among(draft.table("gen")[:, Gen.BUS]))
    is_cut_off = parts.having(parts.among(list(draft.split_from)))
    is_dead = (is_unsupplied | is_cut_off) & parts.is_live & ~parts.having(parts.is_swing)
    if not parts.is_swing.any() or not is_dead.any():
        return
    dead = [draft.rows["bus"][k] for k in np.flatnonzero(is_dead).tolist()]
    for bus in dead:
        bus[Bus.TYPE] = ISOLATED
    draft.notes.append(f"Buses with no path to a swing bus count as isolated: {some(map(number_of, dead))}.")
