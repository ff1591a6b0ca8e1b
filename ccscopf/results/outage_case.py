"""The solved state after one outage, in a case's own tables."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.states import LIVE
from acgrid.network.adjusting import with_settings
from acgrid.network.case import ISOLATED, PV, REFERENCE, Branch, Bus, Case, Gen
from acgrid.network.flows import Flows, sum_by
from ccscopf.results.solved_case import dispatched_case, with_end_shunts_as_switched
from contingency.grid.solved import SolvedBatch, StateSolver
from problem.dispatch import Dispatch
from problem.grid_step import GridStep


def outage_case(case: Case, step: GridStep, dispatch: Dispatch, state: int) -> Case | None:
    """Any power flow of it finds that state, with no shares or limits. None if there is no solution."""
    solved = StateSolver(step, dispatch, bool(step.outages.relief[state])).solve(np.array([state]))
    if not solved.points.converged[0]:
        return None
    network, intact = solved.step.network, dispatched_case(case, step, dispatch)
    grid, units, levers = network.grid, network.units, network.levers
    at_levers = with_settings(case, levers.listed, levers.setting * levers.unit) if len(levers) else case
    bus, gen, branch = intact.bus.copy(), intact.gen.copy(), at_levers.branch[:, : len(Branch)].copy()

    is_live, is_running = solved.batch.states.buses[0, :, LIVE] > 0, solved.batch.connected[0]
    is_closed = (solved.batch.states.closed[0, grid.ends.branch, 0] > 0) & is_live[grid.ends.near]  # by end
    voltage, load, live_rows = solved.points.voltage[0], _net_load(solved), grid.bus_row[is_live]
    bus[live_rows, Bus.VM], bus[live_rows, Bus.VA] = (
        np.abs(voltage[is_live]),
        np.angle(voltage[is_live], deg=True),
    )
    bus[live_rows, Bus.PD], bus[live_rows, Bus.QD] = case.base_mva * _parts(load[is_live])
    branch[grid.branch_row - 1, Branch.STATUS] = is_closed[: grid.branches]

    drawn = sum_by(grid.ends.near, np.where(is_closed, Flows.at(grid.ends, voltage).power, 0), grid.buses)
    rows, q = units.row[is_running] - 1, _units_q(solved, (drawn + load).imag)
    gen[units.row[~is_running] - 1, Gen.STATUS] = 0
    gen[units.row[~is_running] - 1, Gen.PG : Gen.QG + 1] = 0
    gen[rows, Gen.PG], gen[rows, Gen.QG] = case.base_mva * np.array([solved.outputs[0], q])[:, is_running]
    gen[rows, Gen.VG] = np.abs(voltage[units.bus[is_running]])
    bus[grid.bus_row, Bus.TYPE] = _bus_types(solved, bus[grid.bus_row, Bus.TYPE], is_live)

    of_buses = slice(2 * grid.branches, None)
    shunt = sum_by(grid.ends.near[of_buses], (grid.ends.y_self * is_closed)[of_buses], grid.buses)
    bus[live_rows, Bus.GS], bus[live_rows, Bus.BS] = case.base_mva * _parts(shunt[is_live])
    ends = at_levers.ends
    if ends is not None:  # the shunts of the live buses now lack those of their branches
        at_live_bus = np.isin(branch[:, [Branch.FROM, Branch.TO]], bus[live_rows, Bus.NUMBER])
        ends = replace(ends, is_at_bus=ends.is_at_bus & ~at_live_bus)
    return with_end_shunts_as_switched(replace(intact, bus=bus, gen=gen, branch=branch, ends=ends))


def _parts(values: Complexes) -> Floats:
    return np.array([values.real, values.imag])


def _net_load(solved: SolvedBatch) -> Complexes:
    """By bus, with what the outage, its actions and the flexible loads change."""
    step, dispatch, state = solved.step, solved.dispatch, int(solved.numbers[0])
    network, load = step.network, -step.other_injection(dispatch)
    if changed := step.outages.changed.get(state):
        load[changed.bus] -= changed.load_fall
    if state in dispatch.actions:
        load -= step.amounts.load_fall(dispatch.actions[state])
    flexible = network.balancer_bus[len(network.units) :]
    moves = (
        solved.batch.shares[0, len(network.units) :] * solved.points.imbalance[0, network.island[flexible]]
    )
    return load - np.bincount(flexible, moves, network.grid.buses)


def _units_q(solved: SolvedBatch, at_bus: Floats) -> Floats:
    """A bus's units share its change by the room that they have in that direction."""
    units, before, is_running = solved.step.network.units, solved.dispatch.q, solved.batch.connected[0]
    change = (at_bus - np.bincount(units.bus, before * is_running, len(at_bus)))[units.bus]
    room = np.where(change > 0, units.q_max - before, before - units.q_min).clip(1e-9, 1e3) * is_running
    return before + change * room / np.maximum(np.bincount(units.bus, room)[units.bus], 1e-300)


def _bus_types(solved: SolvedBatch, stated: Floats, is_live: Bools) -> Floats:
    """An island whose reference bus has lost its units gets another: that of its largest unit."""
    network, types = solved.step.network, np.where(is_live, stated, ISOLATED)
    running: Ints = np.flatnonzero(solved.batch.connected[0] & network.holds[network.units.bus])
    for island in np.unique(network.island[network.units.bus[running]]):
        own = running[network.island[network.units.bus[running]] == island]
        if not (types[network.units.bus[own]] == REFERENCE).any():
            types[(network.island == island) & (types == REFERENCE)] = PV
            types[network.units.bus[own[network.units.p_max[own].argmax()]]] = REFERENCE
    return types
