"""A solved state, in the RAW file that its case came from."""

from pathlib import Path

import numpy as np

from acgrid.formats.psse.editing import RawText
from acgrid.formats.psse.tables import Entry
from acgrid.formats.psse.text_tables import read_text_tables
from acgrid.formats.raw import read_raw
from acgrid.formats.rewriting import SAME_MVA, SAME_PU, check_written, decimal, lacking_at_buses, not_writable
from acgrid.network.adjusting import Model, case_models
from acgrid.network.case import ISOLATED, Branch, Bus, Case, Gen

_OF_ROWS = (
    "bus",
    "subnode",
    "generator",
    "facts",
    "vscdc",
    "acline",
    "sysswd",
    "subswd",
    "transformer",
    "twotermdc",
)
_ONLY_OUT: dict[tuple[int, ...], int] = {
    (0, 1, 1): 4,
    (1, 0, 1): 2,
    (1, 1, 0): 3,
    (1, 1, 1): 1,
}  # STAT, by the windings in service
ADDED_ID = "CC"


def rewritten_raw(path: Path, before: Case, wanted: Case) -> bytes:
    """`before` is the case as it was read from that file."""
    writer = _Writer(path, before, wanted)
    writer.set_buses()
    writer.set_units()
    writer.set_branches()
    written = read_raw(writer.text.as_file())
    check_written(written, wanted, np.array([kind != "swing" for kind in writer.kinds_of_units()], bool))
    writer.make_up_for(written)
    return writer.text.as_file().content


class _Writer:
    def __init__(self, path: Path, before: Case, wanted: Case) -> None:
        self.text, self._tables, self._before, self._wanted = (
            RawText(path),
            read_text_tables(path),
            before,
            wanted,
        )
        self._entries = {entry.origin: (table, entry) for table in _OF_ROWS for entry in self._tables[table]}
        self._voltage = dict(wanted.bus[:, [Bus.NUMBER, Bus.VM]].tolist())

    def _entry(self, table: str, position: int) -> tuple[str, Entry | None]:
        return self._entries.get(self._before.origin(table, position), ("", None))

    def kinds_of_units(self) -> list[str]:
        """A swing bus with no unit has one that the reader made of its own record."""
        return [self._entry("gen", k)[0].replace("bus", "swing") for k in range(len(self._wanted.gen))]

    def set_buses(self) -> None:
        for k, (bus, stored) in enumerate(zip(self._wanted.bus, self._before.bus, strict=True)):
            table, entry = self._entry("bus", k)
            if entry is None:
                continue
            if table == "bus" and bus[Bus.TYPE] != stored[Bus.TYPE]:
                self.text.set(entry, "ide", int(bus[Bus.TYPE]), 1)
            magnitude, angle = ("vmstar", "anstar") if table == "transformer" else ("vm", "va")
            if bus[Bus.TYPE] != ISOLATED and magnitude in entry.places:
                self.text.set(entry, magnitude, bus[Bus.VM], 1, SAME_PU)
                self.text.set(entry, angle, bus[Bus.VA], 0, SAME_PU)

    def set_units(self) -> None:
        for k, (unit, stored) in enumerate(zip(self._wanted.gen, self._before.gen, strict=True)):
            (table, entry), runs = self._entry("gen", k), bool(unit[Gen.STATUS] > 0)
            if entry is None or not (runs or stored[Gen.STATUS] > 0):
                continue
            if table == "generator":
                self.text.set(entry, "stat", int(runs), 1)
                self.text.set(entry, "pg", unit[Gen.PG], 0, SAME_MVA)
                self.text.set(entry, "qg", unit[Gen.QG], 0, SAME_MVA)
            elif not runs and (switch := {"facts": "mode", "vscdc": "mdc", "twotermdc": "mdc"}.get(table)):
                self.text.set(entry, switch, 0, 1)
            if runs and (table == "generator" or unit[Gen.QMAX] > unit[Gen.QMIN]):
                self._set_voltage(table, entry, unit)

    def _set_voltage(self, table: str, entry: Entry, unit: np.ndarray) -> None:
        """One that regulates a remote bus gets the voltage of that bus."""
        side = "1" if table == "vscdc" and entry.integer("ibus1") == unit[Gen.BUS] else "2"
        fields = {
            "generator": ("vs", "ireg"),
            "facts": ("vset", "fcreg"),
            "vscdc": (f"acset{side}", f"vsreg{side}"),
        }
        if table in fields:
            set_point, regulated = fields[table]
            held = self._voltage.get(entry.integer(regulated, 0), unit[Gen.VG])
            self.text.set(entry, set_point, held, 1, SAME_PU)

    def set_branches(self) -> None:
        windings = {row: rows for rows in self._before.three_windings for row in rows}
        wanted, before = case_models(self._wanted), case_models(self._before)
        is_closed, was_closed = (case.branch[:, Branch.STATUS] > 0 for case in (self._wanted, self._before))
        for k in np.flatnonzero((is_closed != was_closed) | (wanted != before).any(axis=1)).tolist():
            (table, entry), rows = self._entry("branch", k), windings.get(k + 1, (k + 1,))
            if entry is None or "stat" not in entry.places:
                continue
            if is_closed[k] != was_closed[k]:
                in_service = tuple(int(is_closed[row - 1]) for row in rows)
                self.text.set(
                    entry, "stat", in_service[0] if len(rows) == 1 else _ONLY_OUT.get(in_service, 0), 1
                )
            if table == "transformer":
                side = rows.index(k + 1) + 1
                ratio = entry.number(f"windv{side}", 1) * wanted[k, Model.TAP] / before[k, Model.TAP]
                self.text.set(entry, f"windv{side}", ratio, 1, SAME_PU)
                self.text.set(entry, f"ang{side}", wanted[k, Model.SHIFT], 0, SAME_PU)

    def make_up_for(self, written: Case) -> None:
        """The loads and the shunts that the file lacks."""
        loads, switched, fixed = (
            {
                entry.integer("ibus"): entry
                for entry in reversed(self._tables[table])
                if entry.integer("stat", 1)
            }
            for table in ("load", "swshunt", "fixshunt")
        )
        for k, load, shunt in zip(*lacking_at_buses(written, self._wanted), strict=True):
            table, bus = self._entry("bus", k)
            if bus is None or table != "bus":
                raise not_writable(self._before, "bus", k, "the load or the shunt of this bus")
            number = bus.integer("ibus")
            if abs(load) > SAME_MVA:
                self._add_load(bus, loads.get(number), load)
            if number in switched and abs(shunt.imag) > SAME_MVA:
                self._add_to(switched[number], "binit", shunt.imag)
                shunt = shunt.real + 0j
            if abs(shunt) > SAME_MVA:
                self._add_shunt(bus, bus if "gl" in bus.places else fixed.get(number), shunt)

    def _add_load(self, bus: Entry, load: Entry | None, mva: complex) -> None:
        if load is None:
            place = f"{bus.integer('area', 1)},{bus.integer('zone', 1)}"
            power = f"{decimal(mva.real)},{decimal(mva.imag)},0.0,0.0,0.0,0.0"
            self.text.add(
                f"{bus.integer('ibus')},'{ADDED_ID}',1,{place},{power},1", self._tables["bus"][-1], 1
            )
        else:
            self._add_to(load, "pl", mva.real)
            self._add_to(load, "ql", mva.imag)

    def _add_shunt(self, bus: Entry, shunt: Entry | None, mva: complex) -> None:
        if shunt is None:
            record = f"{bus.integer('ibus')},'{ADDED_ID}',1,{decimal(mva.real)},{decimal(mva.imag)}"
            self.text.add(record, self._tables["bus"][-1], 2)
        else:
            self._add_to(shunt, "gl", mva.real)
            self._add_to(shunt, "bl", mva.imag)

    def _add_to(self, entry: Entry, name: str, more: float) -> None:
        self.text.set(entry, name, entry.number(name, 0) + more, 0, SAME_MVA)
