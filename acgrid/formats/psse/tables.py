"""A PSS/E case as tables of entries, whose fields go by the names that RAWX gives them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from acgrid.errors import InputError
from acgrid.formats.records import Record
from acgrid.network.checks import MAX_ROWS
from acgrid.network.dclines import MAX_DC_LINES

MAX_ENTRIES = 1_000_000  # of a table with no limit of its own
NO_USER_MODELS = "this GNE device is not modelled; remove it, and put its effect into loads or shunts"

# What messages call each table. Zones, owners, load types and scheduled transfers only group elements, and
# cannot bear on a verdict. Every other table is modelled, refused, or named by `Draft.leave_out`.
SECTIONS = {
    "caseid": "case identification",
    "general": "system-wide",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "voltagedroop": "voltage droop control",
    "generator": "generator",
    "swdratset": "switching device rating set",
    "acline": "branch",
    "sysswd": "system switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "ntermdcconv": "multi-terminal DC converter",
    "ntermdcbus": "multi-terminal DC bus",
    "ntermdclink": "multi-terminal DC link",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "loadtype": "load type",
    "interface": "interface",
    "itfelmt": "interface element",
    "sub": "substation",
    "subnode": "substation node",
    "subswd": "substation switching device",
    "subterm": "substation terminal",
}
_ROWS_OF = {"bus": "bus", "generator": "gen", "acline": "branch", "sysswd": "branch", "transformer": "branch"}
_DC = ("twotermdc", "vscdc", "ntermdc")

Places = Mapping[str, tuple[int, int]]  # of each field: its record among the entry's, and its position there


@dataclass(frozen=True, slots=True)
class Entry:
    """One element. A field that its revision does not have reads as blank, and so takes its default."""

    records: Sequence[Record]
    places: Places

    @property
    def origin(self) -> tuple[str, str]:
        return self.records[0].origin

    def line(self, name: str = "") -> int:
        return self._find(name)[0].line

    def error(self, cause: str, name: str = "") -> InputError:
        """At the line of the named field."""
        return self._find(name)[0].error(cause)

    def written(self, name: str) -> str:
        place = self.places.get(name)
        return self.records[place[0]].written(place[1]) if place else ""

    def text(self, name: str, default: str = "") -> str:
        return self.written(name).upper() or default

    def number(self, name: str, default: float | None = None) -> float:
        record, k = self._find(name, is_needed=default is None)
        return record.number(k, default, name)

    def integer(self, name: str, default: int | None = None) -> int:
        record, k = self._find(name, is_needed=default is None)
        return record.integer(k, default, name)

    def choice(self, name: str, default: int, allowed: range) -> int:
        record, k = self._find(name)
        return record.choice(k, name.upper(), default, allowed)

    def positive(self, name: str, default: float | None = None) -> float:
        if not (value := self.number(name, default)) > 1e-12:
            raise self.error(f"{name.upper()} must be positive, but is {value:g}", name)
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def _find(self, name: str, is_needed: bool = False) -> tuple[Record, int]:
        if place := self.places.get(name):
            return self.records[place[0]], place[1]
        if is_needed:
            raise self.records[0].error(f"the field {name.upper()} is missing")
        return self.records[0], len(self.records[0].fields)


class Tables:
    def __init__(self, file: str) -> None:
        self.file = file
        self.notes: list[str] = []  # on how the file was read
        self._entries: dict[str, list[Entry]] = defaultdict(list)

    def __getitem__(self, table: str) -> list[Entry]:
        return self._entries[table]

    def add(self, table: str, entry: Entry) -> None:
        """A table that grows past its limit ends the reading there."""
        if table in _ROWS_OF:
            rows, most = _ROWS_OF[table], MAX_ROWS[_ROWS_OF[table]]
        else:
            rows, most = SECTIONS[table], MAX_DC_LINES if table in _DC else MAX_ENTRIES
        if len(self[table]) >= most:
            raise entry.error(f"the case has more {rows} rows than the limit of {most:,}")
        self[table].append(entry)

    def grouped(self, table: str, field: str) -> dict[str, list[Entry]]:
        groups: dict[str, list[Entry]] = defaultdict(list)
        for entry in self[table]:
            groups[entry.text(field)].append(entry)
        return groups
