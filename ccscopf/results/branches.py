"""A result's branch flows: intact, at each branch's worst outage, and under each outage."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Complexes, Floats
from acgrid.network.flows import Flows
from acgrid.network.grid import Grid
from ccscopf.results.fields import OUTAGE_FLOWS, table
from ccscopf.study.grid import GridStudy
from ccscopf.study.labels import own_names
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.outage_flows import OutageFlows, Shifts
from problem.outages import INTACT, Lists


def intact_flows(grid: Grid, voltage: Complexes, rating: Floats, current: Bools) -> dict[str, Any]:
    """Columns of `branches`. The last two are by end; with `current`, the rating bounds |S| / V."""
    flows, both_ends = Flows.at(grid.ends, voltage), slice(2 * grid.branches)
    power, magnitude = (flows.power * grid.closed_ends)[both_ends], flows.v_near[both_ends]
    size = np.abs(power) / np.where(current, magnitude, 1.0)
    loading = size / np.where((rating > 0) & np.isfinite(rating), rating, np.nan)
    from_mva, to_mva = grid.base_mva * power.reshape(2, -1)
    return {
        "row": grid.branch_row,
        "from_bus": grid.bus_number[grid.from_bus],
        "to_bus": grid.bus_number[grid.to_bus],
        "p_from_mw": from_mva.real,
        "q_from_mvar": from_mva.imag,
        "p_to_mw": to_mva.real,
        "q_to_mvar": to_mva.imag,
        "loading_percent": 100 * loading.reshape(2, -1).max(axis=0),
    }


def branch_fields(
    study: GridStudy, step: GridStep, dispatch: Dispatch, flows: OutageFlows | None
) -> dict[str, Any]:
    grid, names = step.network.grid, own_names(study.case)
    if grid.branches == 0:
        return {}
    columns = intact_flows(grid, dispatch.voltage, step.ratings[0], step.layout.current)
    columns["name"] = [names[row - 1] or study.labels.branch(row) for row in grid.branch_row.tolist()]
    if flows is None:
        return {"branches": table("branches", columns)}
    ids, is_known = np.array(step.outages.ids, object), np.isfinite(flows.worst_loading)
    columns["worst_outage"] = ids[np.where(is_known, flows.worst_state, INTACT)]
    columns["worst_loading_percent"] = np.where(is_known, 100 * flows.worst_loading, np.nan)
    return {"branches": table("branches", columns), "outage_flows": _outage_flows(step, flows.shifts)}


def _outage_flows(step: GridStep, shifts: Shifts) -> pd.DataFrame:
    if len(shifts) == 0:
        return pd.DataFrame(columns=OUTAGE_FLOWS)
    shifts = shifts.take(np.lexsort((shifts.branch, shifts.state)))
    columns = {
        "outage": [step.outages.ids[state] for state in shifts.state.tolist()],
        "row": step.network.grid.branch_row[shifts.branch],
        "p_from_mw": (step.base_mva * shifts.p_from).round(2),
        "loading_percent": (100 * shifts.loading).round(1),
    }
    return pd.DataFrame(columns)


def lost_elements(step: GridStep, outage_ids: list[str | None]) -> dict[str, list[str]]:
    """Columns of `outages`: the rows that each opens, and of the units that it trips or cuts off."""
    if step.outages.acts:  # without what its actions do
        step = replace(step, listed=tuple(outage.taking(()) for outage in step.listed))
    state_of = {outage_id: state for state, outage_id in enumerate(step.outages.ids)}

    def rows(lists: Lists, row_of: list[int]) -> list[str]:
        start, entry = lists.start.tolist(), [str(row_of[k]) for k in lists.entry.tolist()]
        states = map(state_of.get, outage_ids)
        return ["" if k is None else " ".join(entry[start[k] : start[k + 1]]) for k in states]

    return {
        "branches": rows(step.outages.opened, step.network.grid.branch_row.tolist()),
        "generators": rows(step.outages.lost, step.network.units.row.tolist()),
    }
