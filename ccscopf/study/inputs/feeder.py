"""What a study adds to a feeder by name: where sources and storage connect, ratings, zones and outages."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from acgrid.arrays import Ints
from acgrid.faults import Faults, apply_all
from acgrid.network.feeder import GROUND, Device, Feeder, Port
from acgrid.network.feeder_levers import lever_of
from acgrid.network.levers import SHUNT, TAP, Lever
from acgrid.network.wiring import Wiring
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.inputs.outages import MAX_ELEMENTS, check_name
from ccscopf.study.inputs.schema import FeederContingencyKeys
from ccscopf.study.inputs.tables import Table, read_table
from ccscopf.study.inputs.toml_file import TomlFile, nearest
from problem.outages import Outage

_CONNECTIONS = {"": "", "wye": "wye", "y": "wye", "ln": "wye", "delta": "delta", "d": "delta", "ll": "delta"}
_RATED = ("line", "transformer", "autotrans")  # with ratings = "case"


class Sites:
    """The feeder's loads, and then the rows of each table that it places."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._devices = feeder, list(feeder.loads)
        of_loads = Wiring(feeder, feeder.loads)
        self._live = of_loads.live_nodes(())
        shares = zip(feeder.loads, of_loads.supplied_shares(self._live), strict=True)
        self.unsupplied = [load.name for load, share in shares if share < 1 - 1e-9]  # wholly or in part
        self._kept = {infeed.name: infeed for infeed in feeder.infeeds}

    def wiring(self) -> Wiring:
        """Without the script's infeeds whose names a table has."""
        return Wiring(replace(self._feeder, infeeds=tuple(self._kept.values())), self._devices)

    @property
    def replaced(self) -> tuple[str, ...]:
        return tuple(infeed.name for infeed in self._feeder.infeeds if infeed.name not in self._kept)

    def place(self, table: Table) -> Ints:
        first = len(self._devices)
        names, buses, connections = (table.text(column, "") for column in ("name", "bus", "connection"))

        def add(k: int) -> None:
            own, connection = self._kept.pop(names[k].lower(), None), _CONNECTIONS.get(connections[k].lower())
            if connection is None:
                raise table.error(k, "connection", f"{connections[k][:40]!r} is not wye or delta")
            if own and (not buses[k] or (buses[k].lower() == own.bus and not connection)):
                self._devices.append(Device(names[k], own.bus, own.ports))
            else:
                bus, ports = self._ports(buses[k], connection, partial(table.error, k, "bus"))
                self._devices.append(Device(names[k], bus, ports))

        apply_all(add, range(len(table)))
        return first + np.arange(len(table))

    def _ports(self, text: str, connection: str, error: Error) -> tuple[str, tuple[Port, ...]]:
        """A spreadsheet may have taken 675.1 for a number, and written 675,1; or 675.0 for 675."""
        bus, *written = re.split("[.,]", text.lower())
        if not bus:
            raise error("a bus is needed here, unless the name is that of an element of the script")
        if bus not in self._feeder.buses:
            raise error(f"the case has no bus {bus[:60]!r}; {nearest(bus[:60], self._feeder.buses)}")
        at = self._feeder.buses[bus]
        if not all(re.fullmatch(r"[0-9]{1,6}", number) for number in written):
            raise error(f"{text[:60]!r} is no port; write it like {bus}.1 or {bus}.1.2, or {bus} for three")
        numbers = [int(number) for number in written if int(number)] or [1, 2, 3]
        if lacking := [number for number in numbers if number not in at]:
            raise error(f"bus {bus} has no node {lacking[0]}, only {', '.join(map(str, sorted(at)))}")
        if len(set(numbers)) < len(numbers) or len(numbers) > 4:
            raise error(f"{text[:60]!r} needs up to four different nodes")
        nodes = [at[number] for number in numbers]
        if not self._live[nodes].all():
            raise error(f"{text[:60]!r} has no path to the source")
        if connection == "delta" and len(nodes) not in (2, 3):
            raise error("a delta connection is between two nodes, or among three")
        if len(nodes) < 3:
            return bus, ((nodes[0], [*nodes, GROUND][1]),)
        others = [*nodes[1:], nodes[0]] if connection == "delta" else [[*nodes, GROUND][3]] * 3
        return bus, tuple(zip(nodes[:3], others, strict=True))


def loads_by_name(feeder: Feeder) -> dict[str, int]:
    """As load.NAME, and as load:bus:NAME where a bus has only one."""
    count = Counter(load.bus for load in feeder.loads)
    alone = {f"load:bus:{load.bus}": k for k, load in enumerate(feeder.loads) if count[load.bus] == 1}
    return {load.name: k for k, load in enumerate(feeder.loads)} | alone


def case_ratings(feeder: Feeder) -> dict[int, float]:
    """Amperes, by element."""
    rated = (
        element.name.partition(".")[0] in _RATED and element.normal_amps > 0 for element in feeder.elements
    )
    return {k: feeder.elements[k].normal_amps for k, is_rated in enumerate(rated) if is_rated}


def read_ratings(path: Path, feeder: Feeder) -> dict[int, float]:
    table, faults, ratings = read_table(path, ["element", "amps"], []), Faults(), dict[int, float]()
    names, amps = table.text("element"), faults.attempt(table.numbers, "amps", None, 1e-3, 1e9)

    def add(k: int) -> None:
        if (element := feeder_element(names[k], feeder, partial(table.error, k, "element"))) in ratings:
            raise table.error(k, "element", f"{names[k]!r} is listed twice")
        ratings[element] = np.nan if amps is None else float(amps[k])

    faults.attempt(apply_all, add, range(len(table)))
    faults.raise_any()
    return ratings


def read_site_zones(path: Path, wiring: Wiring) -> Ints:
    """By site. A bus that the table leaves out is a zone of its own."""
    table, buses = read_table(path, ["bus", "zone"], []), wiring.feeder.buses
    zone_of, listed = (
        {bus: -1 - k for k, bus in enumerate(buses)},
        np.unique(table.text("zone"), return_inverse=True)[1],
    )
    for k, bus in enumerate(name.lower() for name in table.text("bus")):
        if zone_of.get(bus, 0) >= 0:
            raise table.error(
                k, "bus", "this bus is listed twice" if bus in buses else "this bus is not in the case"
            )
        zone_of[bus] = listed[k]
    return np.array([zone_of[site.bus] for site in wiring.sites], np.int64)


def list_feeder_outages(
    file: TomlFile, keys: FeederContingencyKeys, path: Path | None, feeder: Feeder
) -> tuple[Outage, ...]:
    """All, before `exclude`. That of a single element has the element's name."""
    faults, outages = Faults(), dict[str, Outage]()

    def add_single(name: str) -> None:
        element = feeder_element(name, feeder, partial(file.error, "contingencies.branches"))
        outages[feeder.elements[element].name] = Outage(feeder.elements[element].name, (element + 1,))

    def add_named(name: str, branches: list[str], error: Error) -> None:
        check_name(name, error)
        if not 1 <= len(branches) <= MAX_ELEMENTS:
            raise error(f"the outage {name!r} needs from 1 to {MAX_ELEMENTS:,} branches")
        if name in outages:
            raise error(f"the name {name!r} is used twice")
        outages[name] = Outage(
            name, tuple(sorted({1 + feeder_element(each, feeder, error) for each in branches}))
        )

    every = [element.name for element in feeder.elements if element.is_branch and keys.branches == "all"]
    faults.attempt(apply_all, add_single, every if isinstance(keys.branches, str) else keys.branches)
    for k, each in enumerate(keys.outage, 1):
        faults.attempt(add_named, each.name, each.branches, partial(file.error, f"contingencies.outage.{k}"))
    for name, (branches, error) in (_listed_outages(path) if path else {}).items():
        faults.attempt(add_named, name, branches, error)
    faults.raise_any()
    return tuple(outages.values())


def _listed_outages(path: Path) -> dict[str, tuple[list[str], Error]]:
    """Rows of the same name are one outage."""
    table, listed = read_table(path, ["name", "branches"], []), dict[str, tuple[list[str], Error]]()
    for k, (name, cell) in enumerate(zip(table.text("name"), table.text("branches"), strict=True)):
        branches, _ = listed.setdefault(name, ([], partial(table.error, k, "branches")))
        branches += filter(None, re.split(r"[\s;,+]+", cell))
    return listed


def feeder_element(name: str, feeder: Feeder, error: Error) -> int:
    name = name.strip().lower()
    if name not in feeder.element_at:
        hint = nearest(name[:200] if "." in name else f"line.{name[:200]}", feeder.element_at)
        raise error(
            f"the case has no line, transformer, capacitor or reactor {name[:200]!r} in service; {hint}"
        )
    return feeder.element_at[name]


def find_lever(feeder: Feeder, kind: str, cell: str, error: Error) -> Lever:
    """A regulator goes by its transformer or its control. See `ccscopf.study.inputs.controls.Finder`."""
    if kind not in (TAP, SHUNT):
        raise error(f"a feeder has no {kind}; its controls are {TAP} and {SHUNT}")
    sort = "transformer" if kind == TAP else "capacitor"
    known = {name: k for name, k in feeder.element_at.items() if name.startswith(f"{sort}.")}
    if kind == TAP:
        known |= {f"regcontrol.{own.control}": k for k, own in feeder.tap_changers.items() if own.control}
    name = cell.strip().lower()
    found = next((known[own] for own in (name, f"{sort}.{name}", f"regcontrol.{name}") if own in known), None)
    if found is None:
        hint = f"; {nearest(name[:200], list(known)[:2000])}" if known else ""
        raise error(f"the feeder has no {sort} {cell[:200]!r}{hint}")
    if (lever := lever_of(feeder, found)) is None:
        needs = (
            "a range of taps, and windings that share no node"
            if kind == TAP
            else "to be a plain shunt, given in kvar"
        )
        raise error(f"{feeder.elements[found].name} cannot be a control: it needs {needs}")
    return lever
