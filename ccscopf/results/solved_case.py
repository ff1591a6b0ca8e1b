"""A dispatch in a case's own tables, and back."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import positions
from acgrid.formats.matpower import format_matpower
from acgrid.network.adjusting import with_settings
from acgrid.network.case import Branch, Bus, Case, Gen
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.round_trip import to_tables

GEN_COLUMNS = 21  # MATPOWER's inputs; those after them are results of its own


def solved_case(case: Case, step: GridStep, dispatch: Dispatch) -> str:
    """The text of `solved.m`."""
    comments = ["The case at the dispatch that ccscopf reports."]
    if _has_infeeds(step):
        netted = (
            "sources, storage and flexible loads" if len(step.network.flexible) else "sources and storage"
        )
        comments.append(f"Pd and Qd are net of the study's {netted}.")
    return format_matpower(dispatched_case(case, step, dispatch), "solved", comments)


def _has_infeeds(step: GridStep) -> bool:
    return any(len(control.elements(step)) for control in step.infeeds)


def dispatched_case(case: Case, step: GridStep, dispatch: Dispatch) -> Case:
    grid, units, tables = step.network.grid, step.network.units, to_tables(step, dispatch)
    if len(step.network.levers):
        case = with_settings(case, step.network.levers.listed, tables["controls"]["value"])
    bus, gen = case.bus[:, : len(Bus)].copy(), case.gen[:, :GEN_COLUMNS].copy()
    if _has_infeeds(step):
        net_load = -case.base_mva * step.other_injection(dispatch)
        bus[grid.bus_row, Bus.PD], bus[grid.bus_row, Bus.QD] = net_load.real, net_load.imag
    buses, generators = tables["buses"], tables["generators"]
    bus[grid.bus_row, Bus.VM], bus[grid.bus_row, Bus.VA] = buses["vm_pu"], buses["va_deg"]
    row = units.row - 1
    if fleet := step.fleet:
        gen[fleet.committable.row - 1, Gen.STATUS] = fleet.on
        gen[fleet.committable.row[~fleet.on] - 1, Gen.PG : Gen.QG + 1] = 0.0
        is_limited = np.isin(units.row, fleet.committable.row[fleet.limited])
        gen[row[is_limited], Gen.PMAX] = case.base_mva * units.p_max[is_limited]
    for own in step.network.unit_of_source[step.network.unit_of_source >= 0]:
        gen[row[own], [Gen.PMIN, Gen.PMAX]] = case.base_mva * np.array([units.p_min[own], units.p_max[own]])
    gen[row, Gen.PG], gen[row, Gen.QG] = generators["p_mw"], generators["q_mvar"]
    gen[row, Gen.VG] = buses["vm_pu"][units.bus]
    return with_end_shunts_as_switched(replace(case, bus=bus, gen=gen, branch=case.branch[:, : len(Branch)]))


def with_end_shunts_as_switched(case: Case) -> Case:
    """A bus's Gs and Bs hold the shunts at the ends of just those branches that are closed now."""
    if case.ends is None:
        return case
    bus, is_closed = case.bus.copy(), np.tile(case.branch[:, [Branch.STATUS]] > 0, 2)
    host = positions(bus[:, Bus.NUMBER], case.branch[:, [Branch.FROM, Branch.TO]].ravel())
    more = (case.ends.shunt * (1.0 * is_closed - case.ends.is_at_bus)).ravel()
    np.add.at(bus[:, Bus.GS], host, more.real)
    np.add.at(bus[:, Bus.BS], host, more.imag)
    return replace(case, bus=bus, ends=replace(case.ends, is_at_bus=is_closed))
