"""The buses and branches of a pandapower network. pandapower works out impedances, loads and shunts."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.columns import flags, numbers, texts
from acgrid.formats.pandapower.flow import Flow
from acgrid.formats.pandapower.ppc import (
    add_branch_shunts,
    end_admittances,
    split_voltage_dependent_load,
)
from acgrid.formats.pandapower.ratings import WINDINGS, rate_branches
from acgrid.network.case import ISOLATED, REFERENCE, Branch, BranchEnds, Bus
from acgrid.notes import LeftOut


@dataclass(frozen=True)
class BranchRows:
    branch: Floats
    places: list[str]
    names: list[str]
    ends: BranchEnds
    three_windings: tuple[tuple[int, ...], ...]


def read_buses(net: Any, flow: Flow, notes: list[str]) -> Floats:
    bus = flow.bus[:, : len(Bus)].copy()
    _number_buses(net, flow, bus, notes)
    _limit_voltages(net, flow, bus, notes)
    supplied = bus[:, Bus.TYPE] != ISOLATED
    cut_off = flags(net.bus, "in_service") & ~supplied[_rows_of(flow, net.bus.index)]
    if cut_off.any():
        buses = some(net.bus.index[cut_off])
        notes.append(LeftOut(f"With no path to a slack, so left out as in runpp: bus {buses}."))
    if flow.converged:
        bus[supplied, Bus.VM : Bus.VA + 1] = flow.solved_bus[supplied, Bus.VM : Bus.VA + 1]
    else:
        bus[:, Bus.VM] = 1
    split_voltage_dependent_load(bus, flow.solved_bus, notes)
    if (bus[:, Bus.TYPE] == REFERENCE).sum() > 1:
        notes.append(
            LeftOut("Slack buses that are connected keep their angles apart only in the stored state.")
        )
    return bus


def _rows_of(flow: Flow, indices: Any) -> Ints:
    return flow.lookup["bus"][np.asarray(indices, np.int64)]


def _number_buses(net: Any, flow: Flow, bus: Floats, notes: list[str]) -> None:
    """Buses keep their indices. Those that switches join go by the lowest; added ones come after all."""
    index = net.bus.index.to_numpy()
    number, row = index.max() + 1 + np.arange(len(bus)), _rows_of(flow, index)
    np.minimum.at(number, row, index)
    if (joined := number[row] != index).any():
        notes.append(f"Closed switches join bus {some(index[joined])} to a bus with a lower index.")
    bus[:, Bus.NUMBER] = number


def _limit_voltages(net: Any, flow: Flow, bus: Floats, notes: list[str]) -> None:
    """The narrowest of the limits of the buses that are joined, and of their generators in service."""
    gens = net.gen[flags(net.gen, "in_service")]
    bus[:, Bus.VMIN], bus[:, Bus.VMAX] = 0.5, 1.5
    for table, at, low, high in (net.bus, net.bus.index, 0.9, 1.1), (gens, gens.bus, 0, np.inf):
        np.maximum.at(bus[:, Bus.VMIN], _rows_of(flow, at), numbers(table, "min_vm_pu", low))
        np.minimum.at(bus[:, Bus.VMAX], _rows_of(flow, at), numbers(table, "max_vm_pu", high))
    if np.isnan(numbers(net.bus, "max_vm_pu") + numbers(net.bus, "min_vm_pu")).any():
        notes.append("Missing voltage limits are 0.9 and 1.1 p.u.")
    if "max_vm_nminus1_pu" in net.bus or "min_vm_nminus1_pu" in net.bus:
        notes.append('The N-1 limits of voltage hold only with limits.emergency_voltage = "case".')


def emergency_voltage(net: Any, flow: Flow) -> Floats:
    band, rows = np.full((len(flow.bus), 2), np.nan), _rows_of(flow, net.bus.index)
    np.fmax.at(band[:, 0], rows, numbers(net.bus, "min_vm_nminus1_pu"))
    np.fmin.at(band[:, 1], rows, numbers(net.bus, "max_vm_nminus1_pu"))
    return band


def bus_names(net: Any, bus: Floats) -> tuple[str, ...]:
    named = dict(zip(net.bus.index, texts(net.bus, "name"), strict=True))
    return tuple(named.get(number, "") for number in bus[:, Bus.NUMBER].tolist())


def bus_coordinates(net: Any, flow: Flow) -> Floats | None:
    """Of the buses that are joined, the lowest that has a point gives it."""
    coordinates = np.full((len(flow.bus), 2), np.nan)
    stated = net.bus.geo.dropna().sort_index(ascending=False) if "geo" in net.bus else {}
    for index, geo in stated.items():
        try:
            x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
            coordinates[_rows_of(flow, index)] = float(x), float(y)
        except (ValueError, TypeError, KeyError):  # such as a busbar that is drawn as a line
            continue
    coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
    return None if np.isnan(coordinates).all() else coordinates


def read_branches(
    file: str, net: Any, flow: Flow, allowed: dict[str, Floats], bus: Floats, notes: list[str]
) -> BranchRows:
    """Adds to the shunts of `bus` what a branch row has no column for."""
    from pandapower.pypower import idx_brch as extra

    branch = flow.branch[:, : len(Branch)].copy()
    places, names = _describe_branches(net, flow)
    lopsided = flow.branch[:, [extra.BR_R_ASYM, extra.BR_X_ASYM]].any(axis=1) & (branch[:, Branch.STATUS] > 0)
    if lopsided.any():
        raise InputError(file, places[lopsided.argmax()], "it differs by direction")
    ends = branch[:, [Branch.FROM, Branch.TO]].astype(np.int64)
    shunts = end_admittances(net.sn_mva, *flow.branch[:, [extra.BR_G, extra.BR_G_ASYM, extra.BR_B_ASYM]].T)
    end_mva = rate_branches(net, flow, allowed, branch, notes)
    branch[ends[:, 0] == ends[:, 1], Branch.STATUS] = 0  # bridged by a closed switch
    shunt = add_branch_shunts(bus, branch, ends, *shunts)
    own_ends = BranchEnds.rated(branch, shunt, np.ones(ends.shape, bool), end_mva)
    branch[:, [Branch.FROM, Branch.TO]] = bus[ends, Bus.NUMBER]
    windings = 1 + np.arange(*flow.lookup["branch"].get("trafo3w", (0, 0))).reshape(3, -1)
    return BranchRows(branch, places, names, own_ends, tuple(map(tuple, windings.T.tolist())))


def _describe_branches(net: Any, flow: Flow) -> tuple[list[str], list[str]]:
    places, names = [""] * len(flow.branch), [""] * len(flow.branch)
    for kind, (start, stop) in flow.lookup["branch"].items():
        table = net.switch[net._impedance_bb_switches] if kind == "switch" else net[kind]
        sides = WINDINGS if kind == "trafo3w" else ("",)
        places[start:stop] = [f"net.{kind} index {index}" for _ in sides for index in table.index]
        given = texts(table, "name")
        names[start:stop] = [f"{name} {side}".strip() if name else "" for side in sides for name in given]
    return places, names
