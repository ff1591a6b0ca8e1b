"""Checks an import: pypowsybl's solution must also balance every bus of the case that was built."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import spsolve

from acgrid.formats.imbalance import shortfall_mva, whole_grid
from acgrid.network.case import Bus, Case
from acgrid.network.flows import sum_by
from acgrid.network.topology import label_parts
from acgrid.notes import Doubt

LARGE_MISMATCH_MVA = 1.0


def with_added_voltages(case: Case, unsolved: list[int]) -> Case:
    """pypowsybl gives star points and open ends no voltage. They draw nothing: Y_aa V_a = −Y_ak V_k."""
    grid = whole_grid(case)
    ends, is_added = grid.ends, np.isin(grid.bus_row, unsolved)
    added = np.flatnonzero(is_added)
    if not len(added):
        return case
    entries = np.append(ends.y_self, ends.y_mutual), (np.tile(ends.near, 2), np.append(ends.near, ends.far))
    admittance = coo_array(entries, (grid.buses, grid.buses)).tocsr()[added]
    current = admittance @ np.where(is_added, 0, grid.stored_voltage)
    leak = 1e-12 * eye_array(len(added))  # gives a part that is cut off a solution, of 0
    voltage = np.atleast_1d(spsolve((admittance[:, added] + leak).tocsc(), -current))
    bus, fed = case.bus.copy(), np.abs(voltage) > 0
    bus[grid.bus_row[added[fed]], Bus.VM] = np.abs(voltage[fed])
    bus[grid.bus_row[added[fed]], Bus.VA] = np.degrees(np.angle(voltage[fed]))
    return replace(case, bus=bus)


def comparison_note(case: Case, shorts: list[int], slack_mw: dict[int, float]) -> str:
    """`slack_mw` is by bus row. The ends of a branch in `shorts` are one bus to pypowsybl, so they add up."""
    grid = whole_grid(case)
    mismatch = shortfall_mva(case, grid) - np.array([slack_mw.get(row, 0) for row in grid.bus_row.tolist()])
    is_short = np.isin(grid.branch_row - 1, shorts)
    group = label_parts(grid.buses, grid.from_bus[is_short], grid.to_bus[is_short])
    is_fed = np.isin(grid.island, grid.island[grid.regulates])
    size = np.abs(sum_by(group, mismatch * is_fed, grid.buses))[group]
    row = grid.bus_row[size.argmax()]
    worst = f"{size.max():.2g} MVA" if size.max() < 10 else f"{size.max():,.0f} MVA"
    if size.max() <= LARGE_MISMATCH_MVA:
        return f"The import agrees with pypowsybl's power flow: the largest mismatch at a bus is {worst}."
    return Doubt(
        f"The import does NOT agree with pypowsybl's power flow: bus {case.bus[row, Bus.NUMBER]:.0f} "
        f"({case.names['bus'][row]}) is {worst} from balance. Results near it may be wrong."
    )
