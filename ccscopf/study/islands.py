"""Finds the islands that keep a grid's power flow from having a solution, by solving each alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools
from acgrid.network.assets import GridNetwork
from acgrid.network.case import ISOLATED, Bus, Gen
from acgrid.network.grid import build_grid
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.assets import Placing, read_storage
from ccscopf.study.inputs.sources import read_sources
from ccscopf.study.stored import stored_dispatch
from contingency.grid.balance import balance
from problem.dispatch import Dispatch
from problem.errors import NO_ERRORS
from problem.grid_step import GridStep

MOST_TRIED = 50


def unsolved_islands(study: GridStudy, step: GridStep, dispatch: Dispatch) -> Iterator[str]:
    network, grid = step.network, step.network.grid
    for island, reference in enumerate(grid.bus_number[grid.reference[:MOST_TRIED]].tolist()):
        is_own = grid.island == island
        where = f"the island of {is_own.sum():,} bus(es) around {study.labels.bus(reference)}"
        if not network.holds[is_own].any():
            yield f"No unit holds a voltage in {where}: none at a bus of type 2 or 3 has Qmax > Qmin."
        elif network.islands > 1 and not _has_solution(study, step, dispatch, is_own):
            yield f"There is no solution for {where}."


def _has_solution(study: GridStudy, step: GridStep, dispatch: Dispatch, is_own: Bools) -> bool:
    """Sources, storage and flexible loads count as load."""
    case, rows = study.case_of_step, step.network.grid.bus_row[is_own]
    bus, is_kept = case.bus.copy(), np.isin(np.arange(len(case.bus)), rows)
    bus[~is_kept, Bus.TYPE] = ISOLATED
    gen = case.gen.copy()
    gen[:, Gen.STATUS] = np.isin(np.arange(1, len(gen) + 1), step.network.units.row)
    case = replace(case, bus=bus, gen=gen, links=())
    grid, placing = build_grid(case, is_kept), Placing.at_buses(case)
    units, weight = study.units.of(case, grid), step.network.units.weight
    network = GridNetwork(
        grid=grid,
        load=-step.other_injection(dispatch)[is_own],
        units=replace(units, weight=weight[np.searchsorted(step.network.units.row, units.row)]),
        sources=read_sources(None, placing)[0],
        storage=read_storage(None, placing),
    )
    alone = GridStep(network, NO_ERRORS, (), replace(step.settings, saturation=False), step.risk)
    return balance(alone, stored_dispatch(case, alone)) is not None
