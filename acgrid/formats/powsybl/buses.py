"""The buses of pypowsybl's bus view, numbered from 1, and those that the case needs besides."""

from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.formats.columns import numbers
from acgrid.formats.powsybl.flow import Flow
from acgrid.formats.powsybl.tables import BASE_MVA, UNLIMITED, Element, records
from acgrid.network.case import ISOLATED, PQ, REFERENCE, Bus

_USUAL_LIMITS, _WIDE_LIMITS = (0.9, 1.1), (0.5, 1.5)


class Buses:
    """A bus goes by its position, which is its number less 1."""

    def __init__(self, network: Any, flow: Flow, notes: list[str]) -> None:
        self.is_solved = not flow.failure
        self.rows: list[Floats] = []
        self.names: list[str] = []
        self.position: dict[str, int] = {}  # by id in the bus view
        self.unsolved: list[int] = []  # added ones, whose voltages follow from their neighbours'
        self._level_of_bus: list[str] = []
        self._levels = {
            level["id"]: level for level in records(network.get_voltage_levels(all_attributes=True))
        }
        self._first_of_level: dict[str, int] = {}

        sections = records(network.get_bus_breaker_view_buses(all_attributes=True))
        self._bus_of_section = {section["id"]: section["bus_id"] for section in sections}
        first_section = {section["bus_id"]: section["name"] for section in reversed(sections)}
        for bus in records(network.get_buses(all_attributes=True)):
            name = _name(bus, self._levels[bus["voltage_level_id"]], first_section.get(bus["id"], ""))
            self._add_from_view(bus, name, flow)
        limits = network.get_voltage_levels()
        if not (numbers(limits, "low_voltage_limit") * numbers(limits, "high_voltage_limit") > 0).all():
            notes.append("Missing voltage limits are 0.9 and 1.1 p.u.")

    def _add_from_view(self, bus: Element, name: str, flow: Flow) -> None:
        level = bus["voltage_level_id"]
        at = self.position[bus["id"]] = self.add(name, level)
        self._first_of_level.setdefault(level, at)
        self.rows[at][[Bus.VMIN, Bus.VMAX]] = _limits(self._levels[level])
        self.draw(at, complex(*np.nan_to_num([bus["fictitious_p0"], bus["fictitious_q0"]])))
        if not self.set_voltage(at, bus["v_mag"], bus["v_angle"]) and self.is_solved:
            self.rows[at][Bus.TYPE] = ISOLATED  # the power flow found it without supply
        elif bus["id"] in flow.references:
            self.rows[at][Bus.TYPE] = REFERENCE

    def add(self, name: str, level: str, kv: float | None = None) -> int:
        """At the voltage level's place, and at its nominal voltage unless `kv` is given."""
        row = np.zeros(len(Bus))
        row[[Bus.NUMBER, Bus.TYPE, Bus.AREA, Bus.ZONE, Bus.VM]] = len(self.rows) + 1, PQ, 1, 1, 1
        row[[Bus.BASE_KV, Bus.VMIN, Bus.VMAX]] = kv or self._levels[level]["nominal_v"], *_WIDE_LIMITS
        self.rows.append(row)
        self.names.append(name)
        self._level_of_bus.append(level)
        return len(self.rows) - 1

    def add_unsolved(self, name: str, level: str, kv: float | None = None) -> int:
        self.unsolved.append(self.add(name, level, kv))
        return self.unsolved[-1]

    def connected(self, element: Element, side: str = "") -> int | None:
        """The bus at a terminal, unless that is open."""
        return self.position.get(element[f"bus{side}_id"])

    def nearest(self, element: Element, side: str = "") -> int:
        """Also for an open terminal: the bus that it would close onto, or else one of its voltage level."""
        level, section = element[f"voltage_level{side}_id"], element[f"bus_breaker_bus{side}_id"]
        for bus in element[f"bus{side}_id"], self._bus_of_section.get(section):
            if bus in self.position:
                return self.position[bus]
        if level not in self._first_of_level:
            self._first_of_level[level] = self.add(self._levels[level]["name"], level)
            self.rows[-1][Bus.TYPE] = ISOLATED
        return self._first_of_level[level]

    def is_supplied(self, at: int) -> bool:
        return bool(self.rows[at][Bus.TYPE] != ISOLATED)

    def kv(self, at: int) -> float:
        return float(self.rows[at][Bus.BASE_KV])

    def set_voltage(self, at: int, kv: float, degrees: float) -> bool:
        """Says whether those are a voltage."""
        is_known = bool(kv > 0 and np.isfinite(degrees))
        if is_known:
            self.rows[at][[Bus.VM, Bus.VA]] = kv / self.kv(at), degrees
        return is_known

    def draw(self, at: int, mva: complex) -> None:
        self.rows[at][[Bus.PD, Bus.QD]] += mva.real, mva.imag

    def add_shunt(self, at: int, per_unit: complex) -> None:
        self.rows[at][[Bus.GS, Bus.BS]] += BASE_MVA * per_unit.real, BASE_MVA * per_unit.imag

    def coordinates(self, positions: Any) -> Floats | None:
        """Each bus is where its substation is."""
        if not len(positions):
            return None
        substations = [self._levels[level]["substation_id"] for level in self._level_of_bus]
        return positions.reindex(substations)[["longitude", "latitude"]].to_numpy(float)


def _name(bus: Element, level: Element, section: str) -> str:
    """The bus view has ids of its own making, such as LEVEL_0, and the file's names are its sections'."""
    if level["topology_kind"] != "BUS_BREAKER" or not section:
        return str(level["name"] + bus["id"].removeprefix(level["id"]))
    return f"{level['name']} {section}" if section.isdigit() else section


def _limits(level: Element) -> tuple[float, float]:
    """A missing limit gives way to one that is stated beyond it."""
    low, high = (level[f"{side}_voltage_limit"] / level["nominal_v"] for side in ("low", "high"))
    usual_low, usual_high = _USUAL_LIMITS
    if not low > 0:
        low = _WIDE_LIMITS[0] if 0 < high <= usual_low else usual_low
    if not high > 0:
        high = _WIDE_LIMITS[1] if low >= usual_high else usual_high
    return low, high if high < UNLIMITED else np.inf
