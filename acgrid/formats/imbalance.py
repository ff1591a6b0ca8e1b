"""How far the state that an importer stores is from balance in the model that it built."""

import numpy as np

from acgrid.arrays import Complexes
from acgrid.network.assets import case_load, running_units
from acgrid.network.case import Case, Gen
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
