"""How far the state that an importer stores is from balance in the model that it built."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Complexes
from acgrid.network.assets import case_load, running_units
from acgrid.network.case import REFERENCE, Bus, Case, Gen
from acgrid.network.flows import Flows, sum_by
from acgrid.network.grid import Grid, build_grid


def whole_grid(case: Case) -> Grid:
    """Every bus that is not of type 4."""
    return build_grid(case, np.ones(len(case.bus), bool))


def shortfall_mva(case: Case, grid: Grid) -> Complexes:
    """By bus of the grid: what its branches, shunts and load draw, less what its units give."""
    gen = case.gen[running_units(case, grid)]
    given = sum_by(grid.position(gen[:, Gen.BUS]), gen[:, Gen.PG] + 1j * gen[:, Gen.QG], grid.buses)
    drawn = sum_by(grid.ends.near, Flows.at(grid.ends, grid.stored_voltage).power, grid.buses)
    return case.base_mva * (drawn + case_load(case, grid)) - given


def with_balancing_outputs(case: Case, where: Bools) -> Case:
    """At those bus rows, the first unit gives what a power flow would ask of it at the stored voltages:
    the Q that a bus of type 2 or 3 lacks, and the P that one of type 3 lacks.
    """
    grid = whole_grid(case)
    lacking = np.where(where[grid.bus_row], shortfall_mva(case, grid), 0)
    running = np.flatnonzero(running_units(case, grid))
    at, first = np.unique(grid.position(case.gen[running, Gen.BUS]), return_index=True)
    gen, is_slack = case.gen.copy(), case.bus[grid.bus_row[at], Bus.TYPE] == REFERENCE
    gen[running[first], Gen.PG] += np.where(is_slack, lacking[at].real, 0)
    gen[running[first], Gen.QG] += np.where(grid.regulates[at], lacking[at].imag, 0)
    return replace(case, gen=gen)
