"""A case as its file states it: MATPOWER's tables, in MW, degrees and bus numbers."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats
from acgrid.errors import InputError
from acgrid.network.levers import Lever


class Bus(IntEnum):
    NUMBER, TYPE, PD, QD, GS, BS, AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class Gen(IntEnum):
    BUS, PG, QG, QMAX, QMIN, VG, MBASE, STATUS, PMAX, PMIN = range(10)


class Branch(IntEnum):
    FROM, TO, R, X, B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, STATUS, ANGMIN, ANGMAX = range(13)


class Cost(IntEnum):
    MODEL, STARTUP, SHUTDOWN, COUNT, DATA = range(5)


PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
UNRATED_END = 10.0  # times the rating of the branch's other end, which therefore binds first

Identity = tuple[tuple[int, ...], str]  # a unit's bus or a branch's sorted buses, and its identifier


@dataclass(frozen=True)
class Link:
    """A DC line, as two rows of `gen`: P(receiving) = −(1 − loss_share) · P(sending) − loss_mw."""

    sending: int  # rows, from 1
    receiving: int
    loss_mw: float
    loss_share: float
    number: int = 1  # its row among the file's DC lines
    balancing: int = 0  # the row of an end that balances its island, as nothing else there can


@dataclass(frozen=True)
class BranchEnds:
    """What a branch row has no columns for. The arrays are by [row, from or to end]."""

    shunt: Complexes  # MVA at 1 p.u., which trips with the branch
    is_at_bus: Bools  # that shunt is a part of its bus's GS + iBS, as the file has the branch in service
    is_current: Bools  # the file states its rating as a current
    rating_share: Floats  # [row, end, A to C]: its own rating, over that of the row

    @classmethod
    def plain(cls, rows: int) -> "BranchEnds":
        return cls(
            np.zeros((rows, 2), complex),
            np.ones((rows, 2), bool),
            np.zeros((rows, 2), bool),
            np.ones((rows, 2, 3)),
        )

    @classmethod
    def rated(cls, branch: Floats, shunt: Complexes, is_current: Bools, mva: Floats) -> "BranchEnds":
        """`mva` is like `rating_share`, but at the nominal voltage. It is infinite for no limit."""
        of_row = branch[:, None, Branch.RATE_A : Branch.RATE_C + 1]
        share = np.divide(mva, of_row, out=np.ones(mva.shape), where=of_row > 0)
        is_on = np.tile(branch[:, [Branch.STATUS]] > 0, 2)
        return cls(shunt, is_on, is_current, np.where(np.isfinite(share), share, UNRATED_END))


@dataclass(frozen=True)
class Shunt:
    """One that an outage can name. It is a part of its bus's GS + iBS."""

    bus: int
    kind: str  # "fixed", "switched", or "load" for the constant admittance of one
    name: str
    mva: complex


@dataclass(frozen=True)
class NetworkCase:
    """What the cases of grids and of feeders share."""

    file: str
    base_mva: float
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # what the reader assumed

    @property
    def has_costs(self) -> bool:
        return True


@dataclass(frozen=True)
class Case(NetworkCase):
    """Of a grid. Each table has at least the columns that its enum names. `gencost` may have no rows."""

    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    lines: dict[str, list[int]] = field(default_factory=dict)  # by table, each row's line in the file
    links: tuple[Link, ...] = ()
    # The file and place of each (table, position) that is not simply that row of a MATPOWER table.
    origins: dict[tuple[str, int], tuple[str, str]] = field(default_factory=dict)
    # The rows, from 1, of each element that PSS/E's files name by its buses and identifier.
    identified: dict[Identity, tuple[int, ...]] = field(default_factory=dict)
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by row of "bus", "gen", "branch"; or ""
    coordinates: Floats | None = None  # [bus row, x or longitude, y or latitude]; NaN where there are none
    repeated: frozenset[Identity] = frozenset()  # identities that several elements in service share
    loads: dict[Identity, complex] = field(default_factory=dict)  # each one's part of its bus's Pd + iQd
    fixed_set_points: dict[int, float] = field(default_factory=dict)  # p.u., by bus number: no decisions
    ends: BranchEnds | None = None
    emergency_voltage: Floats | None = None  # [bus row, least or most] after an outage; NaN if not stated
    q_curves: dict[int, Floats] = field(default_factory=dict)  # by unit row: [point, P or Qmin or Qmax]
    three_windings: tuple[tuple[int, ...], ...] = ()  # the branch rows of each such transformer
    shunts: tuple[Shunt, ...] = ()
    # What the study's outages switch, besides opening branches.
    removed_shunts: tuple[Shunt, ...] = ()
    closed_rows: tuple[int, ...] = ()
    adjusted_shunts: tuple[int, ...] = ()  # the numbers of the buses whose Bs a lever or an action sets
    levers: tuple[
        Lever, ...
    ] = ()  # those that the file marks as adjustable, if the reader was asked for them

    @property
    def has_costs(self) -> bool:
        return len(self.gencost) > 0

    def origin(self, table: str, position: int) -> tuple[str, str]:
        if (table, position) in self.origins:
            return self.origins[table, position]
        place = f"mpc.{table} row {position + 1}"
        if position < len(self.lines.get(table, ())):
            place = f"line {self.lines[table][position]} ({place})"
        return self.file, place

    def error(self, table: str, position: int, cause: str) -> InputError:
        """The error for the row at `position` (from 0) of a table."""
        return InputError(*self.origin(table, position), cause)
