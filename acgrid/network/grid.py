"""The buses and branches in service, per unit and by array position."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints, positions
from acgrid.errors import InputError
from acgrid.lazy import alike
from acgrid.network.case import ISOLATED, PV, REFERENCE, Branch, BranchEnds, Bus, Case, Shunt
from acgrid.network.ordering import Pattern, plan_elimination
from acgrid.network.topology import label_parts
from acgrid.table import Table


@dataclass(frozen=True)
class Ends(Table):
    """Everything that draws power from a bus: from ends, then to ends, then shunts.

    The power that leaves bus `near` is S = conj(y_self) |V_near|² + conj(y_mutual) V_near conj(V_far).
    A shunt is an end with no mutual term. Those that an outage removes come first, and their `branch` counts
    on from the last branch. All other shunts share the number after those.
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
    emergency_voltage: Floats  # [least, most][bus]: the file's own, or else the two above
    fixed_set_point: Floats  # the magnitude that the case does not leave to a decision; else NaN
    stored_voltage: Complexes
    island: Ints  # of each bus
    reference: Ints  # the bus that fixes each island's angle
    branch_row: Ints  # from 1
    rating: Floats  # [A, B, C][branch]; 0 means none
    end_rating: Floats  # [A, B, C][end of a branch], where the file rates each end
    is_current: Bools  # by end of a branch: the file states its rating as a current
    standby: Bools  # by branch: it is open, and is here because an outage closes it
    removable: tuple[Shunt, ...]
    angle_min: Floats
    angle_max: Floats
    ends: Ends
    bs: Floats  # by bus: its whole Bs, as a case has it
    shunt_end: Ints  # by bus: the end that a change of Bs goes to; −1 if none can be made

    @property
    def buses(self) -> int:
        return len(self.bus_number)

    @property
    def branches(self) -> int:
        return len(self.branch_row)

    @property
    def switches(self) -> int:
        """All that a state can open: the branches, and then the removable shunts."""
        return self.branches + len(self.removable)

    @cached_property
    def closed_ends(self) -> Bools:
        """By end, whether it draws power in the intact state."""
        return ~np.isin(self.ends.branch, np.flatnonzero(self.standby))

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

    def with_admittances(self, y_self: Complexes, y_mutual: Complexes) -> "Grid":
        """By end. The plan of elimination stays."""
        ends = replace(self.ends, y_self=y_self, y_mutual=y_mutual)
        return alike(self, ends=ends, pattern=self.pattern.with_admittances(y_self, y_mutual))

    def with_shunts(self, bus: Ints, bs: Floats) -> "Grid":
        if len(bus) == 0:
            return self
        y_self, whole = self.ends.y_self.copy(), self.bs.copy()
        y_self[self.shunt_end[bus]] += 1j * (bs - self.bs[bus])
        whole[bus] = bs
        return alike(self.with_admittances(y_self, self.ends.y_mutual), bs=whole)


def build_grid(case: Case, energised: Bools) -> Grid:
    """`energised` marks the bus rows with a load, unit or source. A part with none is left out."""
    bus_row = np.flatnonzero(case.bus[:, Bus.TYPE] != ISOLATED)
    part = _parts(case, bus_row)
    bus_row = bus_row[np.isin(part, part[energised[bus_row]])]
    if len(bus_row) == 0:
        raise InputError(case.file, "mpc.bus", "no bus in service has a load or a unit")
    island = _parts(case, bus_row)
    branch_position, from_bus, to_bus = _branches_within(case, bus_row, island)

    bus, branch = case.bus[bus_row], case.branch[branch_position]
    own_ends, standby = case.ends or BranchEnds.plain(len(case.branch)), branch[:, Branch.STATUS] <= 0
    magnitude = np.where(bus[:, Bus.VM] > 0, bus[:, Bus.VM], 1.0)
    angle_min, angle_max = _angle_limits(branch)
    rating = branch[:, Branch.RATE_A : Branch.RATE_C + 1].T / case.base_mva
    removable = tuple(shunt for shunt in case.removed_shunts if shunt.bus in bus[:, Bus.NUMBER])
    of_branches = branch_ends(branch, from_bus, to_bus, own_ends.shunt[branch_position] / case.base_mva)
    ends = Ends.join([of_branches, _shunt_ends(case, bus, removable, len(branch))])
    return Grid(
        base_mva=case.base_mva,
        bus_row=bus_row,
        bus_number=bus[:, Bus.NUMBER].astype(np.int64),
        regulates=np.isin(bus[:, Bus.TYPE], (PV, REFERENCE)),
        v_min=bus[:, Bus.VMIN],
        v_max=bus[:, Bus.VMAX],
        emergency_voltage=_emergency_voltage(case)[bus_row].T,
        fixed_set_point=np.array([case.fixed_set_points.get(n, np.nan) for n in bus[:, Bus.NUMBER].tolist()]),
        stored_voltage=magnitude * np.exp(1j * np.radians(bus[:, Bus.VA])),
        island=island,
        reference=_references(bus[:, Bus.TYPE], island),
        branch_row=branch_position + 1,
        rating=rating,
        end_rating=np.tile(rating, 2) * own_ends.rating_share[branch_position].T.reshape(3, -1),
        is_current=own_ends.is_current[branch_position].T.ravel(),
        standby=standby,
        removable=removable,
        angle_min=np.where(standby, -np.inf, angle_min),
        angle_max=np.where(standby, np.inf, angle_max),
        ends=ends,
        bs=bus[:, Bus.BS] / case.base_mva,
        shunt_end=_adjustable_ends(ends, 2 * len(branch), removable, len(bus)),
    )


def _adjustable_ends(ends: Ends, first: int, removable: tuple[Shunt, ...], buses: int) -> Ints:
    """A switched shunt that an outage removes takes its whole setting along. `first` is the first shunt."""
    shunt_end, staying = np.full(buses, -1), np.arange(first + len(removable), len(ends))
    switched = first + np.flatnonzero([shunt.kind == "switched" for shunt in removable])
    shunt_end[ends.near[staying]], shunt_end[ends.near[switched]] = staying, switched
    return shunt_end


def _end_buses(case: Case, bus_row: Ints) -> tuple[Ints, Ints]:
    """By branch row, positions in `bus_row`; −1 for a bus that is not among them."""
    numbers = case.bus[bus_row, Bus.NUMBER]
    return positions(numbers, case.branch[:, Branch.FROM]), positions(numbers, case.branch[:, Branch.TO])


def _parts(case: Case, bus_row: Ints) -> Ints:
    from_bus, to_bus = _end_buses(case, bus_row)
    closed = (case.branch[:, Branch.STATUS] > 0) & (from_bus >= 0) & (to_bus >= 0)
    return label_parts(len(bus_row), from_bus[closed], to_bus[closed])


def _branches_within(case: Case, bus_row: Ints, island: Ints) -> tuple[Ints, Ints, Ints]:
    """Those that are closed or on standby, with both ends in one island."""
    from_bus, to_bus = _end_buses(case, bus_row)
    is_used = case.branch[:, Branch.STATUS] > 0
    is_used[np.array(case.closed_rows, np.int64) - 1] = True
    kept = np.flatnonzero(is_used & (from_bus >= 0) & (to_bus >= 0) & (island[from_bus] == island[to_bus]))
    return kept, from_bus[kept], to_bus[kept]


def _emergency_voltage(case: Case) -> Floats:
    normal, stated = case.bus[:, [Bus.VMIN, Bus.VMAX]], case.emergency_voltage
    return normal if stated is None else np.where(np.isnan(stated), normal, stated)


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


def branch_ends(branch: Floats, from_bus: Ints, to_bus: Ints, shunt: Complexes) -> Ends:
    """`shunt` is [branch, end]."""
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    ratio = np.where(branch[:, Branch.TAP] == 0, 1.0, branch[:, Branch.TAP])
    tap = ratio * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
    total = series + 0.5j * branch[:, Branch.B]
    return Ends(
        near=np.concatenate([from_bus, to_bus]),
        far=np.concatenate([to_bus, from_bus]),
        branch=np.tile(np.arange(len(branch)), 2),
        y_self=np.concatenate([total / ratio**2, total]) + shunt.T.ravel(),
        y_mutual=np.concatenate([-series / tap.conj(), -series / tap]),
    )


def _shunt_ends(case: Case, bus: Floats, removable: tuple[Shunt, ...], branches: int) -> Ends:
    """A bus keeps what belongs neither to a branch nor to a removable shunt."""
    numbers, staying = bus[:, Bus.NUMBER], bus[:, Bus.GS] + 1j * bus[:, Bus.BS]
    if case.ends is not None:
        host = positions(numbers, case.branch[:, [Branch.FROM, Branch.TO]].ravel())
        np.subtract.at(staying, host[host >= 0], (case.ends.shunt * case.ends.is_at_bus).ravel()[host >= 0])
    own_bus = positions(numbers, np.array([shunt.bus for shunt in removable], float))
    own_mva = np.array([shunt.mva for shunt in removable], complex)
    np.subtract.at(staying, own_bus, own_mva)
    others = np.flatnonzero((staying != 0) | np.isin(numbers, case.adjusted_shunts))
    at = np.concatenate([own_bus, others])
    return Ends(
        near=at,
        far=at,
        branch=branches + np.arange(len(at)).clip(max=len(removable)),
        y_self=np.concatenate([own_mva, staying[others]]) / case.base_mva,
        y_mutual=np.zeros(len(at), complex),
    )
