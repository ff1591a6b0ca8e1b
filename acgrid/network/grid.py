"""The buses and branches in service, per unit and by array position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints, positions
from acgrid.errors import InputError
from acgrid.network.case import ISOLATED, PV, REFERENCE, Branch, Bus, Case
from acgrid.network.ordering import Pattern, plan_elimination
from acgrid.network.topology import label_parts
from acgrid.table import Table


@dataclass(frozen=True)
class Ends(Table):
    """Everything that draws power from a bus: from ends, then to ends, then shunts.

    The power that leaves bus `near` is S = conj(y_self) |V_near|² + conj(y_mutual) V_near conj(V_far).
    A shunt is an end with no mutual term; its `branch` is one past the last branch.
    """

    near: Ints
    far: Ints
    branch: Ints
    y_self: Complexes
    y_mutual: Complexes


NO_ENDS = Ends(no_ints(), no_ints(), no_ints(), np.zeros(0, complex), np.zeros(0, complex))


@dataclass(frozen=True, eq=False)
class Grid:
    base_mva: float
    bus_row: Ints  # positions in the case's bus table
    bus_number: Ints
    regulates: Bools  # of type 2 or 3
    v_min: Floats
    v_max: Floats
    fixed_set_point: Floats  # the magnitude that the case does not leave to a decision; else NaN
    stored_voltage: Complexes
    island: Ints  # of each bus
    reference: Ints  # the bus that fixes each island's angle
    branch_row: Ints  # from 1
    rating: Floats  # [A, B, C][branch]; 0 means none
    angle_min: Floats
    angle_max: Floats
    ends: Ends

    @property
    def buses(self) -> int:
        return len(self.bus_number)

    @property
    def branches(self) -> int:
        return len(self.branch_row)

    @property
    def from_bus(self) -> Ints:
        return self.ends.near[: self.branches]

    @property
    def to_bus(self) -> Ints:
        return self.ends.far[: self.branches]

    @cached_property
    def pattern(self) -> Pattern:
        ends = self.ends
        return plan_elimination(self.island, ends.near, ends.far, ends.branch, ends.y_self, ends.y_mutual)

    def position(self, numbers: Ints) -> Ints:
        """The positions of buses given by number; −1 for one that is not in service."""
        return positions(self.bus_number, numbers)


def build_grid(case: Case, energised: Bools) -> Grid:
    """`energised` marks the bus rows with a load, unit or source. A part with none is left out."""
    bus_row = np.flatnonzero(case.bus[:, Bus.TYPE] != ISOLATED)
    branch_position, from_bus, to_bus = _branches_between(case, bus_row)
    part = label_parts(len(bus_row), from_bus, to_bus)
    bus_row = bus_row[np.isin(part, part[energised[bus_row]])]
    if len(bus_row) == 0:
        raise InputError(case.file, "mpc.bus", "no bus in service has a load or a unit")
    branch_position, from_bus, to_bus = _branches_between(case, bus_row)
    bus, branch = case.bus[bus_row], case.branch[branch_position]
    island = label_parts(len(bus), from_bus, to_bus)
    magnitude = np.where(bus[:, Bus.VM] > 0, bus[:, Bus.VM], 1.0)
    angle_min, angle_max = _angle_limits(branch)
    rating = branch[:, Branch.RATE_A : Branch.RATE_C + 1].T / case.base_mva
    return Grid(
        base_mva=case.base_mva,
        bus_row=bus_row,
        bus_number=bus[:, Bus.NUMBER].astype(np.int64),
        regulates=np.isin(bus[:, Bus.TYPE], (PV, REFERENCE)),
        v_min=bus[:, Bus.VMIN],
        v_max=bus[:, Bus.VMAX],
        fixed_set_point=np.array([case.fixed_set_points.get(n, np.nan) for n in bus[:, Bus.NUMBER].tolist()]),
        stored_voltage=magnitude * np.exp(1j * np.radians(bus[:, Bus.VA])),
        island=island,
        reference=_references(bus[:, Bus.TYPE], island),
        branch_row=branch_position + 1,
        rating=rating,
        angle_min=angle_min,
        angle_max=angle_max,
        ends=_ends(branch, from_bus, to_bus, (bus[:, Bus.GS] + 1j * bus[:, Bus.BS]) / case.base_mva),
    )


def _branches_between(case: Case, bus_row: Ints) -> tuple[Ints, Ints, Ints]:
    numbers = case.bus[bus_row, Bus.NUMBER]
    from_bus = positions(numbers, case.branch[:, Branch.FROM])
    to_bus = positions(numbers, case.branch[:, Branch.TO])
    kept = np.flatnonzero((case.branch[:, Branch.STATUS] > 0) & (from_bus >= 0) & (to_bus >= 0))
    return kept, from_bus[kept], to_bus[kept]


def _references(bus_type: Floats, island: Ints) -> Ints:
    """Each island's first bus of the highest type."""
    order = np.lexsort((-bus_type, island))
    return order[np.searchsorted(island[order], np.arange(island.max() + 1))]


def _angle_limits(branch: Floats) -> tuple[Floats, Floats]:
    """MATPOWER's rule: two zeros mean no limit, and so does a value at or beyond ±360°."""
    low, high = branch[:, Branch.ANGMIN], branch[:, Branch.ANGMAX]
    free = (low == 0) & (high == 0)
    return (
        np.where(free | (low <= -360), -np.inf, np.radians(low)),
        np.where(free | (high >= 360), np.inf, np.radians(high)),
    )


def _ends(branch: Floats, from_bus: Ints, to_bus: Ints, shunt: Complexes) -> Ends:
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    ratio = np.where(branch[:, Branch.TAP] == 0, 1.0, branch[:, Branch.TAP])
    tap = ratio * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
    total = series + 0.5j * branch[:, Branch.B]
    at = np.flatnonzero(shunt)
    position = np.arange(len(branch))
    return Ends(
        near=np.concatenate([from_bus, to_bus, at]),
        far=np.concatenate([to_bus, from_bus, at]),
        branch=np.concatenate([position, position, np.full(len(at), len(branch))]),
        y_self=np.concatenate([total / ratio**2, total, shunt[at]]),
        y_mutual=np.concatenate([-series / tap.conj(), -series / tap, np.zeros(len(at))]),
    )
