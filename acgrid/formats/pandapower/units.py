"""The units of a pandapower network, at the outputs of its power flow. Buses go by pandapower's indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats
from acgrid.faults import some
from acgrid.formats.columns import flags, numbers, texts
from acgrid.formats.pandapower.flow import CONTROLLABLE_INJECTIONS, Flow
from acgrid.network.case import ISOLATED, Bus, Gen
from acgrid.network.dclines import Dc

CONSUMERS = ("load", "storage")  # their P and Q count what they draw

Element = tuple[str, int]  # a table, and an index in it


@dataclass(frozen=True)
class UnitRows:
    gen: Floats
    elements: list[Element]
    names: list[str]
    fixes_voltage: Bools


def read_units(net: Any, flow: Flow, notes: list[str]) -> UnitRows:
    """Stored studies count these rows, so a new kind goes last."""
    blocks, elements, names, fixes_voltage = [], [], [], []
    for kind in ("ext_grid", "gen", *CONTROLLABLE_INJECTIONS, "xward"):
        table = net[kind][flags(net[kind], "controllable")] if kind in CONTROLLABLE_INJECTIONS else net[kind]
        gen = _xward_sources(net, flow) if kind == "xward" else _rows(net, flow, kind, table)
        gen[:, Gen.STATUS], gen[:, Gen.MBASE] = table.in_service, net.sn_mva
        if kind != "xward" and (fixed := gen[:, Gen.PMIN] == gen[:, Gen.PMAX]).any():
            notes.append(f"P is fixed for net.{kind} index {some(table.index[fixed])}.")
        if kind in CONSUMERS and len(table):
            notes.append(
                f"Units with a negative output when they draw: net.{kind} index {some(table.index)}."
            )
        blocks.append(gen)
        elements += [(kind, index) for index in table.index]
        names += texts(table, "name")
        fixes_voltage.append(~flags(table, "controllable", default=kind == "gen"))
    return UnitRows(np.vstack(blocks), elements, names, np.concatenate(fixes_voltage))


def _rows(net: Any, flow: Flow, kind: str, table: Any) -> Floats:
    p, q = _outputs(net, flow, kind, table)
    slack = flags(table, "slack", default=kind == "ext_grid")
    p_is_free = slack | flags(table, "controllable", default=True)

    def limits(side: str, far: float) -> tuple[Floats, Floats]:
        active = numbers(table, f"{side}_p_mw", np.where(slack, far, p))
        reactive = numbers(table, f"{side}_q_mvar", q if kind in CONTROLLABLE_INJECTIONS else far)
        return np.where(p_is_free, active, p), reactive

    output, least, most = np.array([p, q]), np.array(limits("min", -np.inf)), np.array(limits("max", np.inf))
    if kind in CONSUMERS:
        output, least, most = -output, -most, -least
    gen = np.zeros((len(table), len(Gen)))
    gen[:, Gen.BUS], gen[:, Gen.VG] = table.bus, numbers(table, "vm_pu", np.nan)
    gen[:, [Gen.PG, Gen.QG]] = output.T
    gen[:, [Gen.PMIN, Gen.QMIN]], gen[:, [Gen.PMAX, Gen.QMAX]] = least.T, most.T
    return gen


def _outputs(net: Any, flow: Flow, kind: str, table: Any) -> tuple[Floats, Floats]:
    """The power flow's, and the set points of those that took no part in it."""
    p, q = (numbers(table, name, 0) * numbers(table, "scaling", 1) for name in ("p_mw", "q_mvar"))
    if not flow.converged or kind in CONSUMERS:  # a load's result includes what depends on the voltage
        return p, q
    supplied = flow.bus[flow.lookup["bus"][table.bus.to_numpy(np.int64)], Bus.TYPE] != ISOLATED
    ran, result = supplied & flags(table, "in_service"), net[f"res_{kind}"].reindex(table.index)
    return np.where(ran, numbers(result, "p_mw", p), p), np.where(ran, numbers(result, "q_mvar", q), q)


def _xward_sources(net: Any, flow: Flow) -> Floats:
    """Each holds the voltage of a bus of its own, with no P and any Q."""
    gen = np.zeros((len(net.xward), len(Gen)))
    if len(gen):
        inner_bus = flow.lookup["aux"]["xward"]
        solved_q = dict(flow.solved_gen[:, [Gen.BUS, Gen.QG]].tolist())
        gen[:, Gen.BUS], gen[:, Gen.VG] = inner_bus, numbers(net.xward, "vm_pu")
        gen[:, Gen.QG] = [solved_q.get(row, 0.0) for row in flow.lookup["bus"][inner_bus].tolist()]
        gen[:, Gen.QMIN], gen[:, Gen.QMAX] = -np.inf, np.inf
    return gen


def runs_backwards(net: Any) -> Bools:
    """By DC line. pandapower takes its direction from the sign of the set point, and 0 as backwards."""
    return numbers(net.dcline, "p_mw", 0) <= 0


def read_dc_lines(net: Any, flow: Flow) -> Floats:
    """As MATPOWER's table, each from the end that sends."""
    table, dcline = net.dcline, np.zeros((len(net.dcline), len(Dc)))
    result = net.res_dcline.reindex(table.index) if flow.converged else table[[]]
    sent = np.abs(numbers(table, "p_mw", 0))
    dcline[:, Dc.STATUS], dcline[:, Dc.PF] = flags(table, "in_service"), sent
    dcline[:, Dc.PMIN] = np.where(np.isnan(numbers(table, "max_p_mw")), sent, 0)
    dcline[:, Dc.PMAX] = numbers(table, "max_p_mw", sent)
    dcline[:, Dc.LOSS0] = numbers(table, "loss_mw", 0)
    dcline[:, Dc.LOSS1] = numbers(table, "loss_percent", 0) / 100

    def converter(end: str) -> Floats:
        voltage, q = numbers(table, f"vm_{end}_pu"), -numbers(result, f"q_{end}_mvar", 0)
        q_min, q_max = (
            numbers(table, f"min_q_{end}_mvar", -np.inf),
            numbers(table, f"max_q_{end}_mvar", np.inf),
        )
        return np.column_stack([numbers(table, f"{end}_bus"), voltage, q, q_min, q_max])

    backwards, at_from, at_to = runs_backwards(net)[:, None], converter("from"), converter("to")
    dcline[:, [Dc.FROM, Dc.VF, Dc.QF, Dc.QMINF, Dc.QMAXF]] = np.where(backwards, at_to, at_from)
    dcline[:, [Dc.TO, Dc.VT, Dc.QT, Dc.QMINT, Dc.QMAXT]] = np.where(backwards, at_from, at_to)
    return dcline
