"""Prepares a case for the outages that close a branch, remove a shunt or move a load."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from acgrid.network.case import Branch, Case
from acgrid.network.changes import Change, Closing, LoadMove, ShuntRemoval
from acgrid.network.checks import check_case
from acgrid.network.grid import Grid
from problem.outages import Outage


def with_switched(case: Case, outages: tuple[Outage, ...], closed_by_actions: Iterable[int] = ()) -> Case:
    changes = [change for outage in outages for change in outage.changes]
    shunts = dict.fromkeys(change.shunt for change in changes if isinstance(change, ShuntRemoval))
    rows = sorted({change.row for change in changes if isinstance(change, Closing)}.union(closed_by_actions))
    if rows:  # the data of a branch that is out have not been checked
        branch = case.branch.copy()
        branch[np.array(rows) - 1, Branch.STATUS] = 1
        check_case(replace(case, branch=branch))
    return replace(case, removed_shunts=tuple(shunts), closed_rows=tuple(rows))


def unmodelled_outside(grid: Grid, outages: tuple[Outage, ...]) -> tuple[Outage, ...]:
    """An outage cannot bring a bus into service, or join two islands."""

    def cause(change: Change) -> str:
        if isinstance(change, Closing) and change.row not in grid.branch_row:
            return f"closing branch row {change.row} would join two islands, or supply a dead bus"
        if isinstance(change, LoadMove) and change.to_bus not in grid.bus_number:
            return f"it moves load to bus {change.to_bus}, which has no supply"
        return ""

    def checked(outage: Outage) -> Outage:
        first = next(filter(None, map(cause, outage.changes)), "")
        return Outage(outage.id, unmodelled=first) if first else outage

    return tuple(map(checked, outages))
