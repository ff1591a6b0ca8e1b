"""What an engineer would call each element. No two buses, branches or units of a case share a label."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from acgrid.faults import some
from acgrid.network.case import Branch, Bus, Case, Gen
from acgrid.network.identity import case_names, formal_names
from acgrid.printable import printable
from problem.outages import Outage

MOST_NAMED = 2  # elements in the label of an outage
OF_BRANCHES = ("thermal", "angle", "shift", "tap", "open", "close")
OF_UNITS = ("active", "redispatch", "trip")
_OF_BUSES = ("voltage", "reactive", "active_balance", "reactive_balance", "power_flow", "shunt", "shed")


@dataclass(frozen=True)
class Labels:
    """What is not listed goes by its number, or by the name that it has in the study."""

    buses: dict[int, str] = field(default_factory=dict)  # by number
    branches: dict[int, str] = field(default_factory=dict)  # by row
    units: dict[int, str] = field(default_factory=dict)  # by row
    outages: dict[str, str] = field(default_factory=dict)  # by id
    has_names: bool = False  # the case gives some
    whole_grid: int | None = None  # the reference bus, if the grid is one island

    @classmethod
    def of(cls, case: Case, unit_names: Sequence[str], outages: Iterable[Outage]) -> "Labels":
        buses = _buses(case)
        branches, units = _branches(case, buses), _units(case, unit_names, buses)
        of_outages = {own.id: printable(_outage(own, branches, units)) for own in outages}
        return cls(buses, branches, units, of_outages, any(map(any, case.names.values())))

    def bus(self, number: int) -> str:
        return self.buses.get(number, f"bus {number}")

    def branch(self, row: int | str) -> str:
        return row if isinstance(row, str) else self.branches.get(row, f"branch {row}")

    def unit(self, row: int) -> str:
        return self.units.get(row, f"unit {row}")

    def outage(self, outage_id: object) -> str | None:
        """None for the intact state."""
        return self.outages.get(outage_id, outage_id) if isinstance(outage_id, str) else None

    def some_buses(self, numbers: Iterable[int]) -> str:
        """For a message on a file: the first few numbers, each with its name if it has one."""
        return some(
            f"{own}" if self.bus(own) == f"bus {own}" else f"{own} ({self.bus(own)})" for own in numbers
        )

    def some_branches(self, rows: Iterable[int]) -> str:
        """Likewise, by row."""
        return some(f"{row} ({self.branch(row)})" if self.has_names else row for row in rows)

    def some_units(self, rows: Iterable[int]) -> str:
        return some(f"{row} ({self.unit(row)})" if self.has_names else row for row in rows)

    def element(self, kind: str, element: Any) -> str:
        """Of a limit, an obstacle, a control or an action."""
        if kind in OF_BRANCHES:
            return self.branch(element)
        if kind in _OF_BUSES:
            return self.bus(element)
        if kind == "reserve":
            return "the grid" if element == self.whole_grid else f"the island around {self.bus(element)}"
        if kind == "dcline":
            return f"DC line {element}"
        return self.unit(element) if kind in OF_UNITS else str(element)


def _outage(outage: Outage, branches: dict[int, str], units: dict[int, str]) -> str:
    """A name that a user gave stays. MATPOWER's lists only number their outages."""
    sort, _, number = outage.id.partition(":")
    single = {"branch": branches, "generator": units}.get(sort, {})
    if number.isdecimal() and int(number) in single:
        return single[int(number)] + ", with its other windings" * (len(outage.branch_rows) > 1)
    equipment = [*map(branches.get, outage.branch_rows), *map(units.get, outage.unit_rows)]
    if sort == "contingency" and equipment and None not in equipment:
        return some(equipment, MOST_NAMED, " with ")
    return outage.id


def _buses(case: Case) -> dict[int, str]:
    numbers, voltages = case.bus[:, Bus.NUMBER].astype(int).tolist(), case.bus[:, Bus.BASE_KV].tolist()
    names = [*case.names.get("bus", ()), *[""] * len(numbers)]
    labels = dict(zip(numbers, map(_bus, numbers, names, voltages), strict=True))
    return _told_apart(labels, "bus")


def _bus(number: int, name: str, kv: float) -> str:
    name = " ".join(name.split())
    if not name or name == str(number):
        return f"bus {number}"
    if name.isdigit():
        return f"bus {number} ({name})"
    tells_its_voltage = kv in map(float, re.findall(r"\d+(?:\.\d+)?", name))
    if tells_its_voltage or not kv > 0:
        return name
    return f"{name} {kv:g} kV" if name[-1].isdigit() else f"{name} {kv:g}"


def _branches(case: Case, buses: dict[int, str]) -> dict[int, str]:
    """A circuit has the case's identifier, or else its place among all that join the same buses."""
    identifiers, parallel, labels = _identifiers(case, of_units=False), Counter[frozenset[int]](), {}
    ends = case.branch[:, [Branch.FROM, Branch.TO]].astype(int).tolist()
    for row, ((start, end), name) in enumerate(zip(ends, own_names(case), strict=True), 1):
        parallel[pair := frozenset((start, end))] += 1
        label = f"{buses[start]} – {buses[end]}, circuit {identifiers.get(row, parallel[pair])}"
        labels[row] = f"{label} ({name})" if name else label
    return _told_apart(labels, "branch")


def own_names(case: Case) -> list[str]:
    """By branch row, a name that says more than its buses and identifier, or a number; else ""."""
    both = zip(case_names(case, "branch"), formal_names(case, "branch"), strict=True)
    return ["" if name == formal or name.isdigit() else name for name, formal in both]


def _units(case: Case, names: Sequence[str], buses: dict[int, str]) -> dict[int, str]:
    identifiers, labels = _identifiers(case, of_units=True), {}
    hosts = case.gen[:, Gen.BUS].astype(int).tolist()
    for row, (name, formal, bus) in enumerate(zip(names, formal_names(case, "gen"), hosts, strict=True), 1):
        if not name or name.isdigit():
            labels[row] = f"unit {row} at {buses[bus]}"
        else:
            labels[row] = f"{buses[bus]}, unit {identifiers[row]}" if name == formal else name
    return _told_apart(labels, "unit")


def _identifiers(case: Case, of_units: bool) -> dict[int, str]:
    """PSS/E's, by row."""
    return {
        row: identifier
        for (buses, identifier), rows in case.identified.items()
        for row in rows
        if (len(buses) == 1) == of_units
    }


def _told_apart(labels: dict[int, str], noun: str) -> dict[int, str]:
    labels = {key: printable(label).replace("\n", " ") for key, label in labels.items()}
    uses = Counter(labels.values())
    return {key: label if uses[label] == 1 else f"{label} ({noun} {key})" for key, label in labels.items()}
