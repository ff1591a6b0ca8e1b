"""A pandapower network as a case, in the state that pandapower's own power flow finds."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import raise_all, some
from acgrid.formats.adjustable import with_adjustable
from acgrid.formats.columns import flags
from acgrid.formats.imbalance import with_balancing_outputs
from acgrid.formats.pandapower.adjustable import banks, tap_changers
from acgrid.formats.pandapower.comparison import doubts
from acgrid.formats.pandapower.costs import dc_line_costs, read_costs, unit_costs
from acgrid.formats.pandapower.coverage import REFUSED, left_out
from acgrid.formats.pandapower.flow import Flow, run_flow
from acgrid.formats.pandapower.grid import (
    BranchRows,
    bus_coordinates,
    bus_names,
    emergency_voltage,
    read_branches,
    read_buses,
)
from acgrid.formats.pandapower.json_file import load_network
from acgrid.formats.pandapower.ppc import depends_on_voltage
from acgrid.formats.pandapower.q_curves import limit_q_by_curves
from acgrid.formats.pandapower.ratings import rate_at_full_loading
from acgrid.formats.pandapower.taps import set_impedances_at_taps
from acgrid.formats.pandapower.units import UnitRows, read_dc_lines, read_units
from acgrid.network.case import Bus, Case, Gen
from acgrid.network.checks import MAX_ROWS, check_case
from acgrid.network.dclines import MAX_DC_LINES, Dc, with_dc_lines

MAX_INDEX = 50_000_000  # pandapower makes arrays as long as the highest index

_MAX_ELEMENTS = {"bus": MAX_ROWS["bus"], "line": MAX_ROWS["branch"], "gen": MAX_ROWS["gen"]}


def read_pandapower(path: str | PathLike[str], with_levers: bool = False) -> Case:
    try:
        with _quietly():
            return _convert(str(path), *load_network(path), with_levers)
    except InputError:
        raise
    except Exception as error:  # pandapower has no exception of its own for bad data
        raise InputError(path, "", f"pandapower cannot convert this network: {error!r:.200}") from None


@contextmanager
def _quietly() -> Iterator[None]:
    """pandapower's remarks are about calls that the user did not make."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _convert(file: str, net: Any, dropped: dict[str, Any], with_levers: bool) -> Case:
    _check_size(file, net)
    _refuse_unmodelled(file, net)
    notes = ["pandapower rates branches by current; limits.thermal = 'current' does the same."]
    follow_taps = set_impedances_at_taps(file, net, dropped.pop("characteristic", None), notes)
    notes += [*left_out(net, list(dropped)), *_notes_on_equivalents(net)]
    q_curves = limit_q_by_curves(file, net, notes)
    allowed_loading = rate_at_full_loading(net)
    flow = run_flow(net, notes)
    bus = read_buses(net, flow, notes)
    branches = read_branches(file, net, flow, allowed_loading, bus, notes)
    units, dcline = read_units(net, flow, notes), read_dc_lines(net, flow)
    _place_units(units.gen, dcline, bus, flow)
    fixed_set_points = _fixed_set_points(units, notes)
    costs = read_costs(file, net)
    gencost = unit_costs(costs, units.elements)

    case = Case(
        file,
        float(net.sn_mva),
        bus,
        units.gen,
        branches.branch,
        gencost,
        origins=_origins(file, net, bus, branches, units),
        notes=tuple(notes),
        names={"bus": bus_names(net, bus), "gen": tuple(units.names), "branch": tuple(branches.names)},
        coordinates=bus_coordinates(net, flow),
        fixed_set_points=fixed_set_points,
        ends=branches.ends,
        emergency_voltage=emergency_voltage(net, flow),
        q_curves={row: q_curves[unit] for row, unit in enumerate(units.elements, 1) if unit in q_curves},
        three_windings=branches.three_windings,
    )
    case = with_dc_lines(case, dcline, dc_line_costs(costs, net))
    check_case(case)
    if flow.converged and (dependent := depends_on_voltage(flow.solved_bus)).any():
        # pandapower's results for a unit count the load at its own bus as if that were at 1 p.u.
        case = with_balancing_outputs(case, dependent)
    case = replace(case, notes=(*doubts(net, flow, case), *case.notes))
    if with_levers:
        return with_adjustable(case, tap_changers(file, net, flow, follow_taps), banks(net, flow, bus))
    return case


def _origins(
    file: str, net: Any, bus: Floats, branches: BranchRows, units: UnitRows
) -> dict[tuple[str, int], tuple[str, str]]:
    of_units = [f"net.{kind} index {index}" for kind, index in units.elements]
    of_dc_lines = [f"net.dcline index {index}" for index in net.dcline.index]
    places = {
        "bus": [f"net.bus index {number:.0f}" for number in bus[:, Bus.NUMBER]],
        "branch": branches.places,
        "gen": of_units,
        "gencost": 2 * of_units,
        "dcline": of_dc_lines,
        "dclinecost": of_dc_lines,
    }
    return {(table, k): (file, place) for table, rows in places.items() for k, place in enumerate(rows)}


def _check_size(file: str, net: Any) -> None:
    if not len(net.bus):
        raise InputError(file, "net.bus", "the network has no buses")
    for kind, most in (_MAX_ELEMENTS | {"dcline": MAX_DC_LINES}).items():
        if len(net[kind]) > most:
            raise InputError(file, f"net.{kind}", f"it has more rows than the limit of {most:,}")
    for kind in ("bus", "ext_grid", "gen"):
        if len(net[kind]) and not 0 <= net[kind].index.min() <= net[kind].index.max() <= MAX_INDEX:
            raise InputError(file, f"net.{kind}", f"its indices must be from 0 to {MAX_INDEX:,}")


def _refuse_unmodelled(file: str, net: Any) -> None:
    raise_all(
        InputError(file, f"net.{kind} index {index}", "this kind of element is not modelled")
        for kind in REFUSED
        if kind in net
        for index in net[kind].index[flags(net[kind], "in_service", default=True)]
    )


def _notes_on_equivalents(net: Any) -> Iterator[str]:
    if len(wards := net.xward.index[flags(net.xward, "in_service")]):
        yield (
            "An extended ward is a load, a shunt, and a branch to a new bus whose voltage a unit with no P "
            f"holds: net.xward index {some(wards)}."
        )
    if len(lines := net.dcline.index[flags(net.dcline, "in_service")]):
        yield f"A DC line is a pair of units, and keeps its direction: net.dcline index {some(lines)}."


def _place_units(gen: Floats, dcline: Floats, bus: Floats, flow: Flow) -> None:
    """Turns pandapower's indices into bus numbers. A unit with no set point must not change its bus's."""

    def rows(indices: Floats) -> Ints:
        return flow.lookup["bus"][indices.astype(np.int64)]

    unit_row, set_point = rows(gen[:, Gen.BUS]), bus[:, Bus.VM].copy()
    has_set_point = ~np.isnan(gen[:, Gen.VG])
    holding = has_set_point & (gen[:, Gen.STATUS] > 0)
    converters = dcline[dcline[:, Dc.STATUS] > 0]
    set_point[rows(converters[:, [Dc.FROM, Dc.TO]])] = converters[:, [Dc.VF, Dc.VT]]
    set_point[unit_row[holding]] = gen[holding, Gen.VG]
    gen[:, Gen.VG] = np.where(has_set_point, gen[:, Gen.VG], set_point[unit_row])
    gen[:, Gen.BUS] = bus[unit_row, Bus.NUMBER]
    dcline[:, [Dc.FROM, Dc.TO]] = bus[rows(dcline[:, [Dc.FROM, Dc.TO]]), Bus.NUMBER]


def _fixed_set_points(units: UnitRows, notes: list[str]) -> dict[int, float]:
    fixing = units.gen[units.fixes_voltage & (units.gen[:, Gen.STATUS] > 0)]
    fixed = {int(number): voltage for number, voltage in fixing[:, [Gen.BUS, Gen.VG]].tolist()}
    if fixed:
        notes.append(
            "Voltage set points that are not controllable stay fixed, unless limits.fixed_set_points is "
            f"false: bus {some(fixed)}."
        )
    return fixed
