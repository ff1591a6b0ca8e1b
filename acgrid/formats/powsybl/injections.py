"""Loads, shunts, units and DC lines, at what they give or draw in pypowsybl's power flow.

pypowsybl counts a terminal's `p` and `q` into the element, and a unit's targets out of it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import some
from acgrid.formats.powsybl.buses import Buses
from acgrid.formats.powsybl.tables import BASE_MVA, UNLIMITED, Element, records
from acgrid.network.case import PQ, PV, Bus, Gen
from acgrid.network.dclines import Dc
from acgrid.notes import LeftOut

_ZERO_MW = 0.01
_BLANK_LIMIT_MW = 9999.0  # what pypowsybl puts for one that a UCTE file leaves blank

Range = tuple[float, float]


def add_loads_and_shunts(network: Any, buses: Buses, notes: list[str]) -> None:
    for load in records(network.get_loads()):
        if (at := buses.connected(load)) is not None:
            buses.draw(at, complex(load["p0"], load["q0"]))
    for shunt in records(network.get_shunt_compensators()):
        if (at := buses.connected(shunt)) is not None:
            buses.add_shunt(at, complex(shunt["g"], shunt["b"]) * buses.kv(at) ** 2 / BASE_MVA)
    converters = records(network.get_voltage_source_converters(all_attributes=True))
    for converter in converters:
        if (at := buses.connected(converter, "1")) is not None:
            buses.draw(at, complex(converter["p_ac"], converter["q_ac"]))
    if converters:
        names = some(converter["name"] for converter in converters)
        notes.append(LeftOut(f"The converters of a DC grid are loads that keep their P and Q: {names}."))


class Units:
    """Generators, batteries, static var compensators, and then the generation of boundary lines."""

    def __init__(self, network: Any, buses: Buses, boundary_bus: dict[str, int], notes: list[str]) -> None:
        self.rows: list[Floats] = []
        self.names: list[str] = []
        self.places: list[str] = []
        self._buses, self._is_solved = buses, buses.is_solved
        generators = records(network.get_generators(all_attributes=True))
        batteries = records(network.get_batteries(all_attributes=True))
        compensators = records(network.get_static_var_compensators(all_attributes=True))
        for unit in generators:
            self._add_generator(unit)
        for unit in batteries:
            self._add_at_terminal(unit, "battery", None, _q_limits(unit))
        for unit in compensators:
            self._add_compensator(unit)
        self._add_boundaries(network, boundary_bus)

        if remote := [unit["name"] for unit in generators if _regulates_another_bus(unit)]:
            notes.append(
                LeftOut(
                    f"These regulate another bus, and here hold their own as it is solved: {some(remote)}."
                )
            )
        self.q_curves = _q_curves(network, [*generators, *batteries])
        notes += _notes_on_generators(generators)
        if batteries:
            notes.append(f"Batteries are units with a fixed P: {some(unit['name'] for unit in batteries)}.")
        if compensators:
            names = some(unit["name"] for unit in compensators)
            notes.append(
                LeftOut(
                    f"Static var compensators are units with their Q limits at the solved voltage: {names}."
                )
            )
        if boundary_bus:
            notes.append("A boundary line with no pair ends at a bus of its own, whose exchange is fixed.")

    def _add_generator(self, unit: Element) -> None:
        """One that is not started is out of service, but for the Q that the file gives it."""
        self._add_at_terminal(unit, "generator", _limits(unit["min_p"], unit["max_p"]), _q_limits(unit))
        if _is_not_started(unit):
            self.rows[-1][Gen.STATUS] = 0
            self._buses.draw(self._buses.nearest(unit), -_output(unit))

    def _add_at_terminal(self, unit: Element, kind: str, p_limits: Range | None, q_limits: Range) -> None:
        at, is_on = self._buses.nearest(unit), self._buses.connected(unit) is not None
        holds = _holds_voltage(unit)
        self._add(unit, kind, at, is_on, _output(unit), p_limits, q_limits if holds else None)
        # Any other holds the solved voltage, which is its target unless it is at a Q limit.
        keeps_target = holds and not (is_on and self._is_solved) and not _regulates_another_bus(unit)
        if keeps_target and unit["local_target_v"] > 0:
            self.rows[-1][Gen.VG] = unit["local_target_v"] / self._buses.kv(at)

    def _add_compensator(self, unit: Element) -> None:
        at = self._buses.nearest(unit)
        kv = self._buses.rows[at][Bus.VM] * self._buses.kv(at)
        q_limits = _limits(unit["b_min"] * kv**2, unit["b_max"] * kv**2)
        self._add_at_terminal(unit, "static var compensator", None, q_limits)

    def _add_boundaries(self, network: Any, boundary_bus: dict[str, int]) -> None:
        generation = network.get_boundary_lines_generation(all_attributes=True).to_dict("index")
        for line in records(network.get_boundary_lines(all_attributes=True)):
            if (at := boundary_bus.get(line["id"])) is None:
                continue
            load = complex(line["p0"], line["q0"])
            self._buses.draw(at, load)
            if (unit := generation.get(line["id"])) is not None:
                output = complex(_first_known(unit["target_p"]), _first_known(unit["target_q"]))
                if unit["voltage_regulator_on"] and np.isfinite(line["boundary_q"]):
                    output = complex(output.real, line["boundary_q"] + load.imag)
                q_limits = (-np.inf, np.inf) if unit["voltage_regulator_on"] else None
                self._add(line, "boundary line", at, True, output, None, q_limits)

    def _add(
        self,
        unit: Element,
        kind: str,
        at: int,
        is_on: bool,
        output: complex,
        p_limits: Range | None,  # None fixes P
        q_limits: Range | None,  # None fixes Q, and then it holds no voltage
    ) -> None:
        bus, row = self._buses.rows[at], np.zeros(len(Gen))
        row[[Gen.BUS, Gen.STATUS, Gen.MBASE, Gen.VG]] = at + 1, is_on, BASE_MVA, bus[Bus.VM]
        row[[Gen.PG, Gen.QG]] = output.real, output.imag
        row[[Gen.PMIN, Gen.PMAX]] = p_limits or output.real
        row[[Gen.QMIN, Gen.QMAX]] = q_limits or output.imag
        if q_limits and bus[Bus.TYPE] == PQ:
            bus[Bus.TYPE] = PV
        self.rows.append(row)
        self.names.append(unit["name"])
        self.places.append(f"{kind} {unit['id']}")


def _is_not_started(unit: Element) -> bool:
    """By the rule of pypowsybl's power flow."""
    is_idle = abs(unit["target_p"]) < _ZERO_MW < unit["min_p"]
    return bool(is_idle and unit["bus_id"] and not unit["condenser"] and not unit["fictitious"])


def _q_curves(network: Any, units: list[Element]) -> dict[int, Floats]:
    """By row, for the units of the first rows."""
    rows = {unit["id"]: row for row, unit in enumerate(units, 1)}
    by_unit = network.get_reactive_capability_curve_points().groupby("id")
    points = {rows[name]: own.sort_values("p") for name, own in by_unit if name in rows}
    return {row: own[["p", "min_q", "max_q"]].to_numpy(float) for row, own in points.items()}


def _notes_on_generators(generators: list[Element]) -> Iterator[str]:
    if idle := [unit["name"] for unit in generators if _is_not_started(unit)]:
        yield f"With a target of 0 MW and a Pmin above that, so not started: {some(idle)}."
    running = [unit for unit in generators if unit["bus_id"] and not _is_not_started(unit)]
    if unlimited := [unit["name"] for unit in running if unit["max_p"] >= _BLANK_LIMIT_MW]:
        yield LeftOut(f"The file gives no real limit of P, so these can give any output: {some(unlimited)}.")
    if curved := [unit["name"] for unit in running if unit["reactive_limits_kind"] == "CURVE"]:
        yield LeftOut(
            f"A capability curve gives the Q limits at the stored P, whatever the dispatch: {some(curved)}."
        )


def read_dc_lines(network: Any, buses: Buses, notes: list[str]) -> tuple[Floats, list[str]]:
    """MATPOWER's table, with each line's flow and loss fixed; and the lines' places."""
    tables = network.get_vsc_converter_stations, network.get_lcc_converter_stations
    stations = {station["id"]: station for get in tables for station in records(get(all_attributes=True))}
    lines = records(network.get_hvdc_lines())
    dcline = np.zeros((len(lines), len(Dc)))
    for row, line in zip(dcline, lines, strict=True):
        sending, receiving = _ends(line, stations)
        row[[Dc.FROM, Dc.VF, Dc.QF, Dc.QMINF, Dc.QMAXF]] = _converter(sending, buses)
        row[[Dc.TO, Dc.VT, Dc.QT, Dc.QMINT, Dc.QMAXT]] = _converter(receiving, buses)
        sent = _first_known(sending["p"], line["target_p"])
        received = _first_known(-receiving["p"], sent)
        row[[Dc.PF, Dc.PMIN, Dc.PMAX]], row[Dc.LOSS0] = sent, sent - received
        live = [(at, end) for end in (sending, receiving) if (at := buses.connected(end)) is not None]
        row[Dc.STATUS] = len(live) == 2 and all(buses.is_supplied(at) for at, _ in live)
        if not row[Dc.STATUS]:
            for at, end in live:  # alone, a station may still give Q
                buses.draw(at, complex(_first_known(end["p"]), _first_known(end["q"])))
    if lines:
        names = some(line["name"] for line in lines)
        notes.append(f"A DC line is a pair of units that keep its flow and its loss: {names}.")
    return dcline, [f"HVDC line {line['id']}" for line in lines]


def _ends(line: Element, stations: dict[str, Element]) -> tuple[Element, Element]:
    """The sending end first. A line that emulates an AC line may run against its stated mode."""
    first, second = stations[line["converter_station1_id"]], stations[line["converter_station2_id"]]
    if np.isnan(first["p"] + second["p"]) or first["p"] == second["p"]:
        first_sends = line["converters_mode"].startswith("SIDE_1_RECTIFIER")
    else:
        first_sends = first["p"] > second["p"]
    return (first, second) if first_sends else (second, first)


def _converter(station: Element, buses: Buses) -> list[float]:
    at, q = buses.nearest(station), _output(station).imag
    q_min, q_max = _q_limits(station) if _holds_voltage(station) else (q, q)
    return [at + 1, buses.rows[at][Bus.VM], q, q_min, q_max]


def _first_known(*values: float) -> float:
    return next((value for value in values if not np.isnan(value)), 0.0)


def _output(unit: Element) -> complex:
    """A compensator or a converter has no target of P, and a converter with thyristors none of Q."""
    p = _first_known(-unit["p"], unit.get("target_p", np.nan))
    return complex(p, _first_known(-unit["q"], unit.get("local_target_q", np.nan)))


def _holds_voltage(unit: Element) -> bool:
    return bool(unit.get("regulating")) and str(unit.get("regulation_mode")).startswith("VOLTAGE")


def _regulates_another_bus(unit: Element) -> bool:
    return _holds_voltage(unit) and unit.get("regulated_bus_id", "") not in ("", unit["bus_id"])


def _q_limits(unit: Element) -> Range:
    """A capability curve counts at the unit's P."""
    low, high = (
        _first_known(unit[f"{side}_q_at_p"], unit[f"{side}_q_at_target_p"], unit[f"{side}_q"], far)
        for side, far in (("min", -np.inf), ("max", np.inf))
    )
    return _limits(low, high)


def _limits(low: float, high: float) -> Range:
    return (low if low > -UNLIMITED else -np.inf), (high if high < UNLIMITED else np.inf)
