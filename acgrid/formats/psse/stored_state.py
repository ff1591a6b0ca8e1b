"""What a solved file leaves out of its state, worked out from the voltages that it stores.

PSS/E stores one voltage for buses that no impedance parts, and no Q for a device that holds a voltage. Other
programs leave the voltage of a star point at 1. Only those are filled in, so that any other misfit still
shows as a mismatch.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import splu

from acgrid.arrays import Bools, Complexes, Ints
from acgrid.formats.psse.draft import Draft
from acgrid.network.case import Branch, Bus, Case, Gen
from acgrid.network.grid import build_grid
from acgrid.network.topology import label_parts

THRESHOLD = 1e-4  # p.u.; PSS/E's default for THRSHZ, the most impedance that counts as none
MAX_SHIFT = 5e-3  # p.u.; a voltage that would move further was not solved with its neighbour's
AT_LIMIT_MVAR = 0.1  # what the rounding of stored voltages can hide


class _State:
    """Of the buses in service."""

    def __init__(self, case: Case) -> None:
        self.case, self.grid = case, build_grid(case, np.ones(len(case.bus), bool))
        self.voltage, ends = self.grid.stored_voltage.copy(), self.grid.ends
        places = np.tile(ends.near, 2), np.append(ends.near, ends.far)
        entries = np.append(ends.y_self, ends.y_mutual), places
        self.admittance = csr_array(coo_array(entries, shape=(self.grid.buses,) * 2))
        self.unit_bus = self.grid.position(case.gen[:, Gen.BUS])
        self.is_running = (case.gen[:, Gen.STATUS] > 0) & (self.unit_bus >= 0)

    def store(self, buses: Ints) -> None:
        """Writes their voltages into the case."""
        rows, bus = self.grid.bus_row[buses], self.case.bus
        turned = self.voltage[buses] * np.exp(-1j * np.radians(bus[rows, Bus.VA]))
        bus[rows, Bus.VM] = np.abs(turned)
        bus[rows, Bus.VA] += np.angle(turned, deg=True)

    def shortfall(self) -> Complexes:
        """What each bus lacks for its balance, in MVA."""
        bus, gen = self.case.bus[self.grid.bus_row], self.case.gen[self.is_running]
        lacking = self.case.base_mva * self.voltage * (self.admittance @ self.voltage).conj()
        np.subtract.at(lacking, self.unit_bus[self.is_running], gen[:, Gen.PG] + 1j * gen[:, Gen.QG])
        return lacking + bus[:, Bus.PD] + 1j * bus[:, Bus.QD]


def shortfall_by_bus(case: Case) -> dict[int, complex]:
    with np.errstate(all="ignore"):
        state = _State(case)
        return dict(zip(state.grid.bus_number.tolist(), state.shortfall().tolist(), strict=True))


def complete_stored_state(draft: Draft) -> Case:
    case = draft.case()
    threshold = max([THRESHOLD, *(entry.number("thrshz", 0) for entry in draft.tables["general"])])
    is_tie = np.hypot(case.branch[:, Branch.R], case.branch[:, Branch.X]) <= threshold
    if not (is_tie.any() or draft.stars or draft.unknown_q):
        return case
    with np.errstate(all="ignore"):
        state = _State(case)
        _centre_stars(state, np.flatnonzero(np.isin(state.grid.bus_number, draft.stars)))
        _part_tied_buses(state, is_tie[state.grid.branch_row - 1], np.array(draft.unknown_q, np.int64) - 1)
        _fill_outputs(state, draft.unknown_p, draft.unknown_q)
    return case


def _centre_stars(state: _State, stars: Ints) -> None:
    """No current leaves a star point, which gives its voltage."""
    leaving = (state.admittance @ state.voltage)[stars]
    centre = state.voltage[stars] - leaving / state.admittance.diagonal()[stars]
    is_normal = np.abs(np.abs(centre) - 1) < 0.5
    state.voltage[stars[is_normal]] = centre[is_normal]
    state.store(stars[is_normal])


def _part_tied_buses(state: _State, is_tie: Bools, regulators: Ints) -> None:
    """Gives each tie the small drop that drives its flow. What tied buses lack gathers at their leader."""
    grid, stored = state.grid, state.voltage.copy()
    group = label_parts(grid.buses, grid.from_bus[is_tie], grid.to_bus[is_tie])
    gen = state.case.gen
    setting = np.flatnonzero(state.is_running & (gen[:, Gen.QMAX] > gen[:, Gen.QMIN]))
    setting = setting[grid.regulates[state.unit_bus[setting]]]
    rank = np.zeros(grid.buses)
    rank[state.unit_bus[setting]] = 1
    rank[state.unit_bus[np.intersect1d(regulators, setting)]] = 2
    order = np.lexsort((-rank, group))
    leader = order[np.searchsorted(group[order], group)]
    following = np.flatnonzero(leader != np.arange(grid.buses))
    if not len(following):
        return
    _balance(state, following)
    is_unsolved = np.isin(group, group[~(np.abs(state.voltage - stored) <= MAX_SHIFT)])
    state.voltage[is_unsolved] = stored[is_unsolved]
    moved = following[~is_unsolved[following]]
    state.store(moved)
    _share_set_points(state, setting, leader, moved)


def _balance(state: _State, buses: Ints) -> None:
    """Moves their voltages only. The moves are so small that the currents of loads hardly change."""
    try:
        factors = splu(state.admittance[buses][:, buses].tocsc())
    except RuntimeError:  # ties of opposite signs that cancel
        return
    for _ in range(2):
        lacking = state.shortfall()[buses] / state.case.base_mva
        state.voltage[buses] -= factors.solve((lacking / state.voltage[buses]).conj())


def _share_set_points(state: _State, setting: Ints, leader: Ints, moved: Ints) -> None:
    """Tied buses have one set point, the leader's, apart from the drop. Two would drive a vast flow of Q."""
    gen, magnitude = state.case.gen, np.abs(state.voltage)
    held = np.zeros(state.grid.buses)
    held[state.unit_bus[setting]] = gen[setting, Gen.VG]
    regulated = np.intersect1d(moved, state.unit_bus[setting])
    units = np.flatnonzero(state.is_running & np.isin(state.unit_bus, regulated))
    bus = state.unit_bus[units]
    gen[units, Gen.VG] = held[leader[bus]] + magnitude[bus] - magnitude[leader[bus]]


def _fill_outputs(state: _State, unknown_p: list[int], unknown_q: list[int]) -> None:
    lacking = np.nan_to_num(state.shortfall())
    for row in unknown_q:
        if not state.is_running[row - 1]:
            continue
        unit, bus = state.case.gen[row - 1], state.unit_bus[row - 1]
        before = complex(unit[Gen.PG], unit[Gen.QG])
        wanted = before + lacking[bus]
        unit[Gen.QG] = _within(wanted.imag, unit[Gen.QMIN], unit[Gen.QMAX])
        if row in unknown_p:
            unit[Gen.PG] = _within(wanted.real, unit[Gen.PMIN], unit[Gen.PMAX])
        lacking[bus] -= complex(unit[Gen.PG], unit[Gen.QG]) - before


def _within(value: float, least: float, most: float) -> float:
    if value >= most - AT_LIMIT_MVAR:
        return most
    return least if value <= least + AT_LIMIT_MVAR else value
