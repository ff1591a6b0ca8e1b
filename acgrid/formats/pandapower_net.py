"""pandapower networks. pandapower itself works out the branches, loads and shunts."""

from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import raise_all, some
from acgrid.formats.pandapower_json import load_network
from acgrid.network.case import PIECEWISE, POLYNOMIAL, Branch, Bus, Case, Cost, Gen
from acgrid.network.checks import check_case

_UNMODELLED = ("dcline", "xward", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_UNBALANCED = ("asymmetric_load", "asymmetric_sgen")

Element = tuple[str, int]  # a table, and an index in it


def read_pandapower(path: str | PathLike[str]) -> Case:
    try:
        case = _convert(str(path), load_network(path))
    except InputError:
        raise
    except Exception as error:  # pandapower has no exception of its own for bad data
        raise InputError(path, "", f"pandapower cannot convert this network: {error!r:.200}") from None
    check_case(case)
    return case


def _convert(file: str, net: Any) -> Case:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch as extra

    _refuse_unmodelled(file, net)
    notes = ["pandapower rates branches by current; limits.thermal = 'current' does the same."]
    units, gen = _units(net, notes)
    net.sgen.loc[_column(net.sgen, "controllable", 0) > 0, "in_service"] = False  # so they are not loads too
    for name in ("line", "trafo", "trafo3w"):
        net[name]["max_loading_percent"] = _column(net[name], "max_loading_percent", 100)
    to_ppc(net, init="flat", mode="pf", check_connectivity=False)
    ppc, _ = _pd2ppc(net)  # with the options just set; unlike `to_ppc`, it keeps the rows out of service
    full, lookup = ppc["branch"].real, net._pd2ppc_lookups
    bus, branch = ppc["bus"][:, : len(Bus)].copy(), full[:, : len(Branch)].copy()
    origins = {("gen", k): (file, f"net.{name} index {index}") for k, (name, index) in enumerate(units)}
    for name, (start, stop) in lookup["branch"].items():
        indices = np.resize(net[name].index, stop - start)
        origins |= {("branch", start + k): (file, f"net.{name} index {i}") for k, i in enumerate(indices)}
    on = branch[:, Branch.STATUS] > 0
    if (lopsided := on & full[:, [extra.BR_R_ASYM, extra.BR_X_ASYM]].any(axis=1)).any():
        raise InputError(*origins["branch", int(lopsided.argmax())], "it differs by direction")

    ends = branch[:, [Branch.FROM, Branch.TO]].astype(np.int64)
    half, tap = on * net.sn_mva / 2, np.where(branch[:, Branch.TAP] == 0, 1, branch[:, Branch.TAP])
    np.add.at(bus[:, Bus.GS], ends[:, 0], half * full[:, extra.BR_G] / tap**2)
    np.add.at(bus[:, Bus.GS], ends[:, 1], half * (full[:, extra.BR_G] + full[:, extra.BR_G_ASYM]))
    np.add.at(bus[:, Bus.BS], ends[:, 1], half * full[:, extra.BR_B_ASYM])
    if full[on][:, [extra.BR_G, extra.BR_G_ASYM, extra.BR_B_ASYM]].any():
        notes.append("Iron losses and line conductances stay at their buses when the branch trips.")
    branch[:, [Branch.RATE_B, Branch.RATE_C]] = 0
    branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
    bus[:, Bus.VA] = _angles(branch, bus)  # across phase shifts, no power flow converges from flat angles
    numbers = _number_buses(net, bus, lookup["bus"], notes)
    branch[:, [Branch.FROM, Branch.TO]] = numbers[ends]
    branch[ends[:, 0] == ends[:, 1], Branch.STATUS] = 0  # bridged by a closed switch
    gen[:, Gen.BUS] = numbers[lookup["bus"][gen[:, Gen.BUS].astype(np.int64)]]
    origins |= {("bus", k): (file, f"net.bus index {number}") for k, number in enumerate(numbers)}
    gencost = _costs(file, net, units)
    origins |= {("gencost", k): origins["gen", k % len(gen)] for k in range(len(gencost))}
    return Case(file, float(net.sn_mva), bus, gen, branch, gencost, origins=origins, notes=tuple(notes))


def _column(table: Any, name: str, default: float | Floats) -> Floats:
    values = table[name].astype(float).to_numpy() if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _refuse_unmodelled(file: str, net: Any) -> None:
    chosen: list[tuple[str, Any, str]] = [
        (name, 1, "this kind of element") for name in (*_UNMODELLED, *_UNBALANCED) if name in net
    ]
    chosen += [(n, _column(net[n], "controllable", 0), "controllable demand") for n in ("load", "storage")]
    shares = [_column(net.load, name, 0) for name in net.load.columns if name.startswith("const_")]
    chosen.append(("load", np.any(shares, axis=0), "a load that depends on voltage"))
    raise_all(
        InputError(file, f"net.{name} index {index}", f"{what} is not modelled")
        for name, marked, what in chosen
        for index in net[name].index[_column(net[name], "in_service", 1) * marked != 0]
    )


def _units(net: Any, notes: list[str]) -> tuple[list[Element], Floats]:
    """External grids, generators, and the static generators that are controllable."""
    units, blocks = [], []
    for name in ("ext_grid", "gen", "sgen"):
        table = net[name][_column(net[name], "controllable", 0) > 0] if name == "sgen" else net[name]
        p, q = (_column(table, key, 0) * _column(table, "scaling", 1) for key in ("p_mw", "q_mvar"))
        slack = _column(table, "slack", name == "ext_grid") > 0
        free = slack | (_column(table, "controllable", 1) > 0)
        gen = np.zeros((len(table), len(Gen)))
        gen[:, Gen.BUS], gen[:, Gen.STATUS] = table.bus, table.in_service
        gen[:, Gen.PG], gen[:, Gen.QG], gen[:, Gen.VG] = p, q, _column(table, "vm_pu", 1)
        gen[:, Gen.MBASE] = net.sn_mva
        for side, far, active, reactive in (
            ("max", np.inf, Gen.PMAX, Gen.QMAX),
            ("min", -np.inf, Gen.PMIN, Gen.QMIN),
        ):
            gen[:, active] = np.where(free, _column(table, f"{side}_p_mw", np.where(slack, far, p)), p)
            gen[:, reactive] = _column(table, f"{side}_q_mvar", q if name == "sgen" else far)
        if (fixed := gen[:, Gen.PMIN] == gen[:, Gen.PMAX]).any():
            notes.append(f"P is fixed for net.{name} index {some(table.index[fixed])}.")
        units += [(name, index) for index in table.index]
        blocks.append(gen)
    notes.append("Voltage set points, those of external grids too, are decisions within the buses' limits.")
    return units, np.vstack(blocks)


def _number_buses(net: Any, bus: Floats, position: Ints, notes: list[str]) -> Ints:
    """Buses keep their indices. Those that switches join go by the lowest; added ones come after all."""
    index = net.bus.index.to_numpy()
    numbers, at = index.max() + 1 + np.arange(len(bus)), position[index]
    np.minimum.at(numbers, at, index)
    if (joined := numbers[at] != index).any():
        notes.append(f"Closed switches join bus {some(index[joined])} to a bus with a lower index.")
    bus[:, Bus.NUMBER], bus[:, Bus.VMAX], bus[:, Bus.VMIN] = numbers, 1.5, 0.5
    np.minimum.at(bus[:, Bus.VMAX], at, _column(net.bus, "max_vm_pu", 1.1))
    np.maximum.at(bus[:, Bus.VMIN], at, _column(net.bus, "min_vm_pu", 0.9))
    if np.isnan(_column(net.bus, "max_vm_pu", np.nan) + _column(net.bus, "min_vm_pu", np.nan)).any():
        notes.append("Missing voltage limits are 0.9 and 1.1 p.u.")
    return numbers


def _angles(branch: Floats, bus: Floats) -> Floats:
    """The phase shifts, summed along a spanning tree from the highest type of bus."""
    beside: list[list[tuple[int, float]]] = [[] for _ in bus]
    for a, b, shift in branch[branch[:, Branch.STATUS] > 0][:, [Branch.FROM, Branch.TO, Branch.SHIFT]]:
        beside[int(a)].append((int(b), -shift))
        beside[int(b)].append((int(a), shift))
    angle = np.full(len(bus), np.nan)
    for root in np.argsort(-bus[:, Bus.TYPE], kind="stable"):
        if np.isnan(angle[root]):
            angle[root], queue = bus[root, Bus.VA], [int(root)]
            for near in queue:
                for far, shift in beside[near]:
                    if np.isnan(angle[far]):
                        angle[far] = angle[near] + shift
                        queue.append(far)
    return angle


def _costs(file: str, net: Any, units: list[Element]) -> Floats:
    place, rows = {unit: k for k, unit in enumerate(units)}, dict[int, list[float]]()

    def add(cost: Any, reactive: bool, row: list[float]) -> None:
        k = place.get((cost.et, cost.element))
        if k is None or not any(row[Cost.DATA :]):
            return
        if rows.setdefault(k + reactive * len(units), row) is not row:
            raise InputError(file, f"net.{cost.et} index {cost.element}", "it has two costs")

    for c in net.poly_cost.itertuples():
        add(c, False, [POLYNOMIAL, 0, 0, 3, c.cp2_eur_per_mw2, c.cp1_eur_per_mw, c.cp0_eur])
        add(c, True, [POLYNOMIAL, 0, 0, 3, c.cq2_eur_per_mvar2, c.cq1_eur_per_mvar, c.cq0_eur])
    for c in net.pwl_cost.itertuples():
        if any(a[1] != b[0] for a, b in pairwise(c.points)):
            raise InputError(file, f"net.pwl_cost index {c.Index}", "its pieces do not join")
        points = [c.points[0][0], c.points[0][0] * c.points[0][2]]
        for low, high, slope in c.points:
            points += [high, points[-1] + (high - low) * slope]
        add(c, c.power_type == "q", [PIECEWISE, 0, 0, len(points) // 2, *points])
    gencost = np.zeros((2 * len(units) if rows else 0, max([len(Cost), *map(len, rows.values())])))
    gencost[:, Cost.MODEL] = POLYNOMIAL
    for k, row in rows.items():
        gencost[k, : len(row)] = row
    return gencost
