"""PSS/E RAW files of version 33. Lines come before transformers among the branch rows."""

import math
from collections import defaultdict
from collections.abc import Callable
from os import PathLike

import numpy as np

from acgrid.faults import Faults, some
from acgrid.formats.records import Record, Records, identity
from acgrid.formats.transformers import magnetising, windings
from acgrid.network.case import ISOLATED, PQ, Branch, Bus, Case, Cost, Gen, Identity
from acgrid.network.checks import MAX_ROWS, check_case

_COLUMNS = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch)}
_WINDING_OUT = (4, 2, 3)  # the STAT that takes out only the first, second or third winding


def read_raw(path: str | PathLike[str]) -> Case:
    return _Reader(Records(path)).read()


class _Reader:
    def __init__(self, records: Records) -> None:
        self.records, self.faults = records, Faults()
        self.rows: dict[str, list[list[float]]] = {table: [] for table in _COLUMNS}
        self.buses: dict[int, list[float]] = {}
        self.origins: dict[tuple[str, int], tuple[str, str]] = {}
        self.identified: dict[Identity, tuple[int, ...]] = {}
        self.assumed: dict[str, list[int]] = defaultdict(list)  # the lines to which each note applies
        head = records.take("case identification")
        if head.text(2, "none") != "33":
            raise head.error(f"only RAW version 33 is supported, but this is version {head.text(2, 'none')}")
        if head.integer(0, 0):
            raise head.error("IC is not 0, so this file holds changes to another case; save the whole case")
        self.base = head.number(1, 100)
        if not self.base > 1e-12:
            raise head.error(f"SBASE must be positive, but is {self.base:g}")
        records.skip(2)

    def read(self) -> Case:
        with self.faults:
            self._section("bus", self._bus)
            self.faults.raise_any()  # or every mention of a faulty bus would be a fault too
            self.last_bus = max(self.buses, default=0)
            self._section("load", self._load)
            self._section("fixed shunt", self._fixed_shunt)
            self._section("generator", self._unit)
            self._section("branch", self._line)
            self._section("transformer", self._transformer)
            self._section("area", self._area)
            self._section("two-terminal DC", self._dc_line)
            self._section("VSC DC line", self._dc_line)
            self._section("impedance correction")
            self._section("multi-terminal DC", self._dc_grid)
            for name in ("multi-section line", "zone", "inter-area transfer", "owner"):
                self._section(name)
            self._section("FACTS device", lambda record: self._refuse(record, record.integer(3, 1)))
            self._section("switched shunt", self._switched_shunt)
            for record in self.records.section("GNE device", optional=True):
                self._refuse(record, 1)
            for record in self.records.section("induction machine", optional=True):
                self.faults.attempt(self._refuse, record, record.integer(2, 1))
        self.faults.raise_any()
        bus, gen, branch = (np.array(self.rows[t], float).reshape(-1, n) for t, n in _COLUMNS.items())
        case = Case(
            self.records.file,
            self.base,
            bus,
            gen,
            branch,
            np.zeros((0, len(Cost))),
            origins=self.origins,
            identified=self.identified,
            notes=tuple(f"{note} (RAW line {some(lines)})." for note, lines in self.assumed.items()),
        )
        check_case(case)
        return case

    def _section(self, name: str, read: Callable[[Record], None] | None = None) -> None:
        for record in self.records.section(name):
            if read:
                self.faults.attempt(read, record)
            if self.faults.full:
                self.faults.raise_any()

    def _add(self, table: str, record: Record, row: list[float]) -> int:
        rows = self.rows[table]
        if len(rows) >= MAX_ROWS[table]:
            raise record.error(f"the case has more {table} rows than the limit of {MAX_ROWS[table]:,}")
        self.origins[table, len(rows)] = record.origin
        rows.append(row)
        return len(rows)

    def _identify(self, record: Record, buses: list[int], name: str, rows: list[int]) -> None:
        """Of elements with the same name, the one in service is meant."""
        table, status = ("gen", Gen.STATUS) if len(buses) == 1 else ("branch", Branch.STATUS)
        key = identity(buses, name)
        taken, on = (
            any(self.rows[table][k - 1][status] for k in each)
            for each in (self.identified.get(key, ()), rows)
        )
        if taken and on:
            raise record.error(f"the identifier {name!r} is used twice at bus {some(buses)}")
        if not taken:
            self.identified[key] = tuple(rows)

    def _at(self, record: Record, k: int = 0) -> list[float]:
        if (number := abs(record.integer(k))) not in self.buses:  # a minus marks the metered end
            raise record.error(f"bus {number} is not in the bus data")
        return self.buses[number]

    def _assume(self, record: Record, applies: object, note: str) -> None:
        if applies:
            self.assumed[note].append(record.line)

    def _refuse(self, record: Record, in_service: int) -> None:
        if in_service:
            fix = "take it out of service, and put its effect into loads or shunts"
            raise record.error(f"{record.section} {record.text(0)[:40]!r} is not modelled; {fix}")

    @staticmethod
    def _shunt(bus: list[float], mva: complex) -> None:
        bus[Bus.GS] += mva.real
        bus[Bus.BS] += mva.imag

    def _bus(self, record: Record) -> None:
        n, number = record.number, record.integer(0)
        band = [n(9, 1.1), n(10, 0.9)]
        row = [number, n(3, 1), 0, 0, 0, 0, n(4, 1), n(7, 1), n(8, 0), n(2, 0), n(5, 1), *band]
        self._add("bus", record, row)
        self.buses[number] = row
        note = "EVHI and EVLO are not used: limits.emergency_voltage_band sets the band after an outage"
        self._assume(record, [n(11, band[0]), n(12, band[1])] != band, note)

    def _load(self, record: Record) -> None:
        bus, n = self._at(record), record.number
        if record.choice(2, "STATUS", 1, range(2)) and bus[Bus.TYPE] != ISOLATED:
            if n(7, 0) or n(8, 0):
                raise record.error("constant-current loads are not modelled; add IP and IQ to PL and QL")
            bus[Bus.PD] += n(5, 0)
            bus[Bus.QD] += n(6, 0)
            self._shunt(bus, complex(n(9, 0), n(10, 0)))

    def _fixed_shunt(self, record: Record) -> None:
        if record.choice(2, "STATUS", 1, range(2)):
            self._shunt(self._at(record), complex(record.number(3, 0), record.number(4, 0)))

    def _switched_shunt(self, record: Record) -> None:
        if record.choice(3, "STAT", 1, range(2)):
            self._shunt(self._at(record), 1j * record.number(9, 0))
            self._assume(record, record.integer(1, 1), "Switched shunts stay at BINIT")

    def _unit(self, record: Record) -> None:
        bus, n = self._at(record), record.number
        number, on = int(bus[Bus.NUMBER]), record.choice(14, "STAT", 1, range(2))
        p, q_max, q_min = n(2, 0), n(4, 9999), n(5, -9999)
        if (mode := record.choice(26, "WMOD", 0, range(4))) >= 2:
            if not 1e-6 < abs(factor := n(27, 1)) <= 1:
                raise record.error(f"the power factor WPF cannot be {factor:g}")
            q = p * math.sqrt(1 - factor**2) / factor
            q_max, q_min = (abs(q), -abs(q)) if mode == 2 else (q, q)
            self._assume(record, on, "Wind units keep the Q limits that WPF gives at their stored output")
        remote = record.integer(7, 0) not in (0, number)
        self._assume(record, on and remote, "Units that regulate a remote bus hold their own bus instead")
        self._assume(record, on and bus[Bus.TYPE] == PQ, "Units at buses of type 1 run, and hold no voltage")
        held = bus[Bus.VM] if remote else n(6, 1)
        row = [number, p, n(3, 0), q_max, q_min, held, n(8, self.base), on, n(16, 9999), n(17, -9999)]
        self._identify(record, [number], record.text(1, "1"), [self._add("gen", record, row)])

    def _line(self, record: Record) -> None:
        ends, n = [self._at(record, 0), self._at(record, 1)], record.number
        numbers, on = [int(bus[Bus.NUMBER]) for bus in ends], record.choice(13, "ST", 1, range(2))
        row = [*numbers, n(3, 0), n(4), n(5, 0), n(6, 0), n(7, 0), n(8, 0), 0, 0, on, -360, 360]
        self._identify(record, numbers, record.text(2, "1"), [self._add("branch", record, row)])
        shunts = [on * self.base * complex(n(k, 0), n(k + 1, 0)) for k in (9, 11)]
        for bus, shunt in zip(ends, shunts, strict=True):
            self._shunt(bus, shunt)
        self._assume(record, any(shunts), "Line shunts stay at their buses when the line trips")

    def _transformer(self, head: Record) -> None:
        count = 2 if head.text(2, "0") == "0" else 3
        records = [head, *(self.records.take(head.section) for _ in range(count + 1))]
        buses, status = [self._at(head, k) for k in range(count)], head.choice(11, "STAT", 1, range(5))
        numbers, base_kv = [int(bus[Bus.NUMBER]) for bus in buses], [bus[Bus.BASE_KV] for bus in buses]
        far, rows = numbers[1], []
        if count == 3:
            far = self.last_bus = self.last_bus + 1
            voltage, area, zone = records[1].number(9, 1), buses[0][Bus.AREA], buses[0][Bus.ZONE]
            star = [far, PQ, 0, 0, 0, 0, area, voltage, records[1].number(10, 0), 0, zone, 1.5, 0.5]
            self._add("bus", head, star)
            self._assume(head, status, "Three-winding transformers are three branches to a new star bus")
        for k, winding in enumerate(windings(records, base_kv, self.base)):
            side, z = records[2 + k], winding.impedance
            on = status not in (0, _WINDING_OUT[k])
            if on and side.integer(13, 0):
                raise side.error("impedance correction is not modelled; correct R and X, and set TAB to 0")
            self._assume(side, on and side.integer(6, 0) > 0, "Taps and phase shifts stay as stored")
            row = [numbers[k], far, z.real, z.imag, 0, *winding.ratings, winding.ratio, winding.shift]
            rows.append(self._add("branch", head, [*row, on, -360, 360]))
            if on and k == 0:
                self._shunt(buses[0], shunt := self.base * magnetising(records, base_kv[0], self.base))
                self._assume(head, shunt, "Magnetising shunts stay at their buses when the transformer trips")
        self._identify(head, numbers, head.text(3, "1"), rows)

    def _area(self, record: Record) -> None:
        self._assume(record, record.integer(1, 0), "Area interchange is not controlled")

    def _dc_line(self, record: Record) -> None:
        for _ in range(2):
            self.records.take(record.section)
        self._refuse(record, record.integer(1, 1 if record.section.startswith("VSC") else 0))

    def _dc_grid(self, record: Record) -> None:
        for _ in range(sum(record.integer(k) for k in (1, 2, 3))):
            self.records.take(record.section)
        self._refuse(record, record.integer(4, 0))
