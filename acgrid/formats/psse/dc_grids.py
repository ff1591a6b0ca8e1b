"""Multi-terminal DC lines. The DC network is solved once, and each converter is a unit with a fixed output.

In kV, kA and ohms. The unknowns are the voltages of the DC buses and the currents of the converters. Each bus
balances its currents, and each converter holds its voltage or its current. An order of power is met by
repeating that with the current P / V.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats
from acgrid.formats.psse.bridges import Bridges
from acgrid.formats.psse.dc_lines import BY_POWER, ITERATIONS
from acgrid.formats.psse.draft import Draft, are_live
from acgrid.formats.psse.tables import Entry
from acgrid.formats.psse.text_tables import MAX_DC_PARTS

_LEAST_OHMS = 1e-6
_LEAK = 1e-12  # siemens to the ground, from a bus that would otherwise float
_PARTS = ("ntermdcconv", "ntermdcbus", "ntermdclink")


@dataclass(frozen=True)
class _Network:
    conductance: Floats  # [bus, bus]
    across: Floats  # [converter, bus]: +1 and −1 at the buses that it lies between


def add_dc_grids(draft: Draft) -> None:
    draft.each("ntermdc", _add_grid, *(draft.tables.grouped(table, "name") for table in _PARTS))


def _add_grid(draft: Draft, entry: Entry, *parts: dict[str, list[Entry]]) -> None:
    if not (mode := entry.choice("mdc", 0, range(3))):
        return
    converters, dc_buses, links = (part.get(entry.text("name"), []) for part in parts)
    if max(len(converters), len(dc_buses), len(links)) > MAX_DC_PARTS:
        raise entry.error(f"it has more converters, buses or links than the limit of {MAX_DC_PARTS}")
    buses = [draft.at(converter, "ib", "N", entry.text("name", "1")) for converter in converters]
    if not are_live(buses):
        return
    holders = entry.integer("vconv"), entry.integer("vconvn", 0)
    holds_voltage = np.array([converter.integer("ib") in holders for converter in converters])
    if not holds_voltage.any():
        raise entry.error(f"VCONV is bus {holders[0]}, which has none of this line's converters")
    orders = np.array([converter.number("setvl") for converter in converters])
    solution = _solve(_network(converters, dc_buses, links), holds_voltage, orders, mode == BY_POWER)
    if solution is None:
        raise entry.error("the DC network cannot carry its scheduled flows at its scheduled voltage")
    for converter, bus, (kv, current) in zip(converters, buses, solution.tolist(), strict=True):
        injected = Bridges.of(converter, bus, "nbrdg", "angmn").injection(kv, current)
        name = f"DC line {entry.written('name')}, bus {converter.integer('ib')}"
        draft.add_injection(converter, bus, name, injected)
    note = "Multi-terminal DC converters are units with their scheduled P, and the Q of the stored voltages"
    draft.leave_out(entry, True, note)


def _network(converters: list[Entry], dc_buses: list[Entry], links: list[Entry]) -> _Network:
    positions = {bus.integer("idc"): k for k, bus in enumerate(dc_buses)}
    one_at = np.eye(len(dc_buses))

    def at(entry: Entry, field: str) -> Floats:
        if (number := abs(entry.integer(field))) not in positions:
            raise entry.error(f"this line has no DC bus {number}")
        return one_at[positions[number]]

    conductance = _LEAK * one_at
    for link in links:
        ends = at(link, "idc") - at(link, "jdc")
        conductance += np.outer(ends, ends) / max(link.number("rdc"), _LEAST_OHMS)
    returns = {bus.integer("idc2", 0) for bus in dc_buses}
    for k, bus in enumerate(dc_buses):
        if bus.integer("idc") in returns:
            conductance[k, k] += 1 / max(bus.number("rgrnd", 0), _LEAST_OHMS)
    by_ac_bus, across = {bus.integer("ib", 0): bus for bus in dc_buses}, []
    for converter in converters:
        if not (own := by_ac_bus.get(converter.integer("ib"))):
            raise converter.error("no DC bus of this line names the converter's AC bus")
        pole = -1 if converter.number("cnvcod", 1) < 0 else 1
        across.append(pole * (at(own, "idc") - (at(own, "idc2") if own.integer("idc2", 0) else 0)))
    return _Network(conductance, np.array(across))


def _solve(network: _Network, holds_voltage: Bools, orders: Floats, is_by_power: bool) -> Floats | None:
    """Each converter's voltage and current, which is positive for a rectifier."""
    buses, holds = len(network.conductance), holds_voltage[:, None]
    balances = np.hstack([network.conductance, -network.across.T])
    controls = np.hstack([network.across * holds, np.eye(len(orders)) * ~holds])
    try:
        response = np.linalg.inv(np.vstack([balances, controls]))[:, buses:]
    except np.linalg.LinAlgError:
        return None
    kv = np.full(len(orders), np.abs(orders[holds_voltage]).max())
    for _ in range(ITERATIONS):
        if not (kv > 1e-6).all():
            break
        currents = orders / kv if is_by_power else orders / 1000
        state = response @ np.where(holds_voltage, np.abs(orders), currents)
        previous, kv = kv, network.across @ state[:buses]
        if np.abs(kv - previous).max() < 1e-7:
            return np.column_stack([kv, state[buses:]])
    return None
