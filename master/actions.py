"""Corrective actions: for each outage with a thermal row after correction, a redispatch that sums to zero."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Dispatch
from acgrid.network.grid import positions
from contingency.rows import Rows
from contingency.settings import Kind
from contingency.step import Step
from master.builder import Builder
from master.keys import keys, state_keys

EFFORT = 0.02  # $/h for each MW moved, so that actions are few and small; it is in no reported cost
NOISE = 1e-5  # p.u.


@dataclass(frozen=True)
class Moves:
    """One entry for each unit that may move in each state."""

    state: Ints
    unit: Ints
    up: Ints  # variables
    down: Ints

    def read(self, step: Step, z: Floats) -> dict[int, Floats]:
        moved, actions = z[self.up] - z[self.down], dict[int, Floats]()
        for k in np.flatnonzero(np.abs(moved) > NOISE):
            actions.setdefault(int(self.state[k]), np.zeros(len(step.network.units)))[self.unit[k]] = moved[k]
        return actions


NO_MOVES = Moves(*[np.zeros(0, np.int64)] * 4)


def add_actions(
    builder: Builder, t: int, step: Step, rows: Rows, constraint: Ints, centre: Dispatch, proximal: float
) -> Moves:
    units, grid = step.network.units, step.network.grid
    thermal = (rows.check >= 0) & (step.limits.kind[rows.check.clip(min=0)] == Kind.THERMAL)
    states = np.unique(rows.state[thermal & step.outages.corrected[rows.state]])
    if len(states) == 0:
        return NO_MOVES
    movable = np.tile(step.reach > 0, (len(states), 1))
    movable[step.outages.lost.pairs(states)] = False
    which, unit = np.nonzero(movable)
    state, names = states[which], state_keys(step)
    now = np.array([centre.actions.get(k, np.zeros(len(units))) for k in states.tolist()])[which, unit]

    groups, group = np.unique(state * len(grid.reference) + grid.island[units.bus[unit]], return_inverse=True)
    balance = builder.constraints(
        t, keys("redispatch", names[groups // len(grid.reference)], groups % len(grid.reference)), 0.0, 0.0
    )
    entry = positions(
        state * len(units) + unit, rows.state[rows.actions.row] * len(units) + rows.actions.index
    )
    terms, entry, variables = rows.actions.take(entry >= 0), entry[entry >= 0], []
    for sign in (1, -1):
        start = np.maximum(sign * now, 0.0)
        key, cost = (
            keys(f"action{sign}", names[state], units.row[unit]),
            EFFORT * grid.base_mva - proximal * start,
        )
        variables.append(builder.variables(t, key, 0.0, step.reach[unit], start, cost))
        builder.hessian(variables[-1], variables[-1], proximal)
        builder.linear(balance[group], variables[-1], float(sign))
        builder.linear(constraint[terms.row], variables[-1][entry], sign * terms.weight)
    return Moves(state, unit, *variables)


def at_centre(rows: Rows, centre: Dispatch) -> Floats:
    """By row, its terms' value for the actions that the dispatch has already."""
    value = np.zeros(len(rows))
    for state, action in centre.actions.items():
        terms = rows.actions.take(rows.state[rows.actions.row] == state)
        value += np.bincount(terms.row, terms.weight * action[terms.index], len(rows))
    return value
