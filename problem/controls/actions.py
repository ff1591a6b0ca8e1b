"""Corrective actions, to and from their result table. Only some states have one, so they have no columns."""

import numpy as np

from acgrid.arrays import Floats
from problem.conditions import Conditions
from problem.controls.control import Columns


def actions_to_table(step: Conditions, actions: dict[int, Floats]) -> Columns:
    moves = [(state, unit) for state in sorted(actions) for unit in np.flatnonzero(actions[state])]
    return {
        "outage": [step.outages.ids[state] for state, _ in moves],
        "row": [step.network.units.row[unit] for _, unit in moves],
        "change_mw": [step.base_mva * actions[state][unit] for state, unit in moves],
    }


def actions_from_table(step: Conditions, table: Columns) -> dict[int, Floats]:
    """Those of outages and units that the step has."""
    outages, units = step.outages, step.network.units
    state_of = {outages.ids[state]: state for state in np.flatnonzero(outages.corrected).tolist()}
    unit_of = {row: unit for unit, row in enumerate(units.row.tolist())}
    actions: dict[int, Floats] = {}
    for outage, row, change_mw in zip(table["outage"], table["row"], table["change_mw"], strict=True):
        if outage in state_of and row in unit_of:
            action = actions.setdefault(state_of[outage], np.zeros(len(units)))
            action[unit_of[row]] = change_mw / step.base_mva
    return actions
