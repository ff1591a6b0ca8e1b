"""A case while its rows are being added."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import Faults, some
from acgrid.formats.adjustable import Bank, TapChanger
from acgrid.formats.psse.tables import Entry, Tables
from acgrid.formats.records import identity
from acgrid.network.case import (
    ISOLATED,
    PQ,
    PV,
    Branch,
    BranchEnds,
    Bus,
    Case,
    Cost,
    Gen,
    Identity,
    Link,
    Shunt,
)
from acgrid.network.checks import MAX_ROWS, check_case
from acgrid.network.identity import by_winding, formal_name
from acgrid.notes import LeftOut

Row = list[float]
Terminal = tuple[int, str, Identity]  # a bus, PSS/E's letter for the equipment, its other buses and its ID

_COLUMNS = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch)}


def number_of(bus: Row) -> int:
    return int(bus[Bus.NUMBER])


def magnitude_at(bus: Row) -> float:
    return bus[Bus.VM] if bus[Bus.VM] > 0 else 1.0


def are_live(buses: Iterable[Row]) -> bool:
    return all(bus[Bus.TYPE] != ISOLATED for bus in buses)


def add_load(bus: Row, mva: complex) -> None:
    bus[Bus.PD] += mva.real
    bus[Bus.QD] += mva.imag


def add_shunt(bus: Row, mva: complex) -> None:
    bus[Bus.GS] += mva.real
    bus[Bus.BS] += mva.imag


class Draft:
    def __init__(self, tables: Tables, with_levers: bool = False) -> None:
        self.with_levers, self.tap_changers, self.banks = with_levers, list[TapChanger](), list[Bank]()
        self.tables, self.faults, self.head = tables, Faults(), tables["caseid"][0]
        if self.head.integer("ic", 0):
            raise self.head.error("IC is not 0, so this file only changes another case; save the whole case")
        self.base = self.head.positive("sbase", 100)
        self.rows: dict[str, list[Row]] = {table: [] for table in _COLUMNS}
        self.names: dict[str, list[str]] = {table: [] for table in _COLUMNS}
        self.notes = list(tables.notes)
        self.buses: dict[int, Row] = {}  # the file's own, by number
        self.last_bus = 0
        self.stars: list[int] = []  # the buses within three-winding transformers
        self.split_from: dict[int, int] = {}  # by the number of each bus that open switches split off
        self.moved: dict[Terminal, Row] = {}  # to those buses
        self.places: dict[int, tuple[float, float]] = {}  # longitude and latitude, by bus number
        self.set_points: dict[int, float] = {}  # by bus number, of the units that run
        self.loads: dict[Identity, complex] = defaultdict(complex)
        self.shunts: list[Shunt] = []
        self.end_shunts: dict[tuple[int, int], complex] = {}  # MVA, by branch row from 1 and end
        self.rated_by_current: list[int] = []  # branch rows
        self.three_windings: list[tuple[int, ...]] = []
        self.emergency_voltage: dict[int, list[float]] = {}  # the least and the most, by bus number
        self.q_curves: dict[int, Floats] = {}
        self.links: list[Link] = []
        self.unknown_p: list[int] = []  # the unit rows, from 1, whose output only the stored voltages tell
        self.unknown_q: list[int] = []
        self._origins: dict[tuple[str, int], tuple[str, str]] = {}
        self._identified: dict[Identity, tuple[int, ...]] = {}
        self._repeated: set[Identity] = set()
        self._assumed: dict[str, set[int]] = defaultdict(set)  # the lines to which each note applies

    def each(self, table: str, read: Callable[..., object], *args: object) -> None:
        """Calls `read(draft, entry, *args)`, and goes on past faulty entries."""
        for entry in self.tables[table]:
            with self.faults:
                try:
                    read(self, entry, *args)
                except ArithmeticError:
                    raise entry.error("its numbers are too large or too small to work with") from None
            if self.faults.full:
                self.faults.raise_any()

    def assume(self, entry: Entry, applies: object, note: str, field: str = "") -> None:
        if applies:
            self._assumed[note].add(entry.line(field))

    def leave_out(self, entry: Entry, applies: object, note: str, field: str = "") -> None:
        """For an assumption that may bear on the verdict."""
        self.assume(entry, applies, LeftOut(note), field)

    def add_named_shunt(self, bus: Row, kind: str, name: str, mva: complex) -> None:
        add_shunt(bus, mva)
        self.shunts.append(Shunt(number_of(bus), kind, identity([], name)[1], mva))

    def add_end_shunt(self, row: int, end: int, bus: Row, mva: complex) -> None:
        """It trips with that branch, and is at the bus only if the branch is in service."""
        add_shunt(bus, mva * self.rows["branch"][row - 1][Branch.STATUS])
        self.end_shunts[row, end] = mva

    def bus(self, entry: Entry, field: str) -> Row:
        if (number := abs(entry.integer(field))) not in self.buses:  # a minus marks the metered end
            raise entry.error(f"bus {number} is not in the bus data", field)
        return self.buses[number]

    def at(self, entry: Entry, field: str, kind: str, name: str, others: Sequence[int] = ()) -> Row:
        """The bus of a terminal: the one that the field names, or the part of it that switches split off."""
        bus = self.bus(entry, field)
        if not self.moved:
            return bus
        return self.moved.get((number_of(bus), kind, identity(list(others), name)), bus)

    def add(self, table: str, entry: Entry, row: Row, name: str = "") -> int:
        """Returns the row, from 1."""
        rows = self.rows[table]
        if len(rows) >= MAX_ROWS[table]:
            raise entry.error(f"the case has more {table} rows than the limit of {MAX_ROWS[table]:,}")
        self._origins[table, len(rows)] = entry.origin
        rows.append(row)
        self.names[table].append(name)
        return len(rows)

    def add_bus(self, entry: Entry, like: Row, name: str) -> Row:
        """A bus with no load, numbered after the last, and otherwise like another and in its place."""
        self.last_bus += 1
        bus = [self.last_bus, PQ, 0, 0, 0, 0, *like[Bus.AREA :]]
        self.add("bus", entry, bus, name)
        if number_of(like) in self.places:
            self.places[self.last_bus] = self.places[number_of(like)]
        return bus

    def add_injection(self, entry: Entry, bus: Row, name: str, mva: complex) -> int:
        """A unit with a fixed output."""
        p, q, held = mva.real, mva.imag, self.set_points.get(number_of(bus), magnitude_at(bus))
        return self.add("gen", entry, [number_of(bus), p, q, q, q, held, self.base, 1, p, p], name)

    def let_regulate(self, row: int, bus: Row, set_point: float, q_min: float, q_max: float) -> None:
        """Gives an injection a range of Q about its own. Units already at its bus keep their set point."""
        unit = self.rows["gen"][row - 1]
        unit[Gen.QMIN] += q_min
        unit[Gen.QMAX] += q_max
        unit[Gen.VG] = self.set_points.setdefault(number_of(bus), set_point)
        if bus[Bus.TYPE] == PQ:
            bus[Bus.TYPE] = PV
        self.unknown_q.append(row)

    def identify(self, entry: Entry, buses: list[int], name: str, rows: Sequence[int]) -> None:
        """Of elements with the same identity, the first in service is meant."""
        table, status = ("gen", Gen.STATUS) if len(buses) == 1 else ("branch", Branch.STATUS)
        key = identity(buses, name)

        def is_on(element: Sequence[int]) -> bool:
            return any(self.rows[table][k - 1][status] for k in element)

        if not is_on(self._identified.get(key, ())):
            self._identified[key] = tuple(rows)
        elif is_on(rows):
            self._repeated.add(key)
            for row, formal in zip(rows, by_winding(formal_name(key), len(rows)), strict=True):
                self.names[table][row - 1] = self.names[table][row - 1] or formal
            note = "Elements in service that repeat an identifier are all kept, and differ only by row"
            self.assume(entry, True, note)

    def table(self, name: str) -> Floats:
        return np.array(self.rows[name], float).reshape(-1, _COLUMNS[name])

    def _branch_ends(self) -> BranchEnds:
        ends = BranchEnds.plain(len(self.rows["branch"]))
        ends.is_at_bus[:] = self.table("branch")[:, [Branch.STATUS]] > 0
        ends.is_current[np.array(self.rated_by_current, np.int64) - 1] = True
        for (row, end), mva in self.end_shunts.items():
            ends.shunt[row - 1, end] = mva
        return ends

    def case(self) -> Case:
        """As it stands. Raises the faults found so far."""
        self.faults.raise_any()
        nowhere = (np.nan, np.nan)
        places = [self.places.get(number_of(bus), nowhere) for bus in self.rows["bus"]]
        assumed = [
            type(note)(f"{note} (RAW line {some(sorted(lines))}).") for note, lines in self._assumed.items()
        ]
        whole = (self.split_from.get(number, number) for number in map(number_of, self.rows["bus"]))
        case = Case(
            self.tables.file,
            self.base,
            self.table("bus"),
            self.table("gen"),
            self.table("branch"),
            np.zeros((0, len(Cost))),
            links=tuple(self.links),
            origins=self._origins,
            identified=self._identified,
            notes=(*self.notes, *assumed),
            names={table: tuple(names) for table, names in self.names.items() if any(names)},
            coordinates=np.array(places) if self.places else None,
            repeated=frozenset(self._repeated),
            loads=dict(self.loads),
            ends=self._branch_ends(),
            emergency_voltage=np.array([self.emergency_voltage.get(number, nowhere) for number in whole]),
            q_curves=self.q_curves,
            three_windings=tuple(self.three_windings),
            shunts=tuple(self.shunts),
        )
        if not len(case.bus):
            raise self.head.error("the case has no buses")
        check_case(case)
        return case
