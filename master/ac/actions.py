"""Corrective actions: a redispatch that sums to zero, for each corrected state whose cuts need one."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints, positions
from master.nlp.builder import Builder
from problem.controls.units import ACTIVE_POWER
from problem.cuts import Cuts
from problem.dispatch import Dispatch
from problem.keys import keys, state_keys
from problem.step import Step

EFFORT = 0.02  # $/h for each MW moved, so that actions are few and small; it is in no reported cost
NOISE = 1e-5  # p.u.


@dataclass(frozen=True)
class ActionVariables:
    """One entry for each unit that may move in each state."""

    state: Ints
    unit: Ints
    up: Ints
    down: Ints

    def read(self, step: Step, z: Floats) -> dict[int, Floats]:
        moved, actions = z[self.up] - z[self.down], dict[int, Floats]()
        for k in np.flatnonzero(np.abs(moved) > NOISE):
            actions.setdefault(int(self.state[k]), np.zeros(len(step.network.units)))[self.unit[k]] = moved[k]
        return actions


NO_ACTIONS = ActionVariables(no_ints(), no_ints(), no_ints(), no_ints())


def add_actions(
    builder: Builder,
    t: int,
    step: Step,
    by_column: Ints,
    cuts: Cuts,
    constraint: Ints,
    centre: Dispatch,
    proximal: float,
) -> ActionVariables:
    """`by_column` has the step's variables."""
    units, heads = step.network.units, cuts.heads
    states = np.unique(
        heads.state[heads.by_check(step.limits.correctable) & step.outages.corrected[heads.state]]
    )
    if len(states) == 0:
        return NO_ACTIONS
    movable = np.tile(step.reach > 0, (len(states), 1))
    movable[step.outages.lost.entries(states)] = False
    which, unit = np.nonzero(movable)
    state, state_key = states[which], state_keys(step.outages)
    present = np.array([centre.actions.get(k, np.zeros(len(units))) for k in states.tolist()])[which, unit]
    balance = _add_balances(builder, t, step, state, unit)

    entry = positions(
        state * len(units) + unit, heads.state[cuts.actions.row] * len(units) + cuts.actions.index
    )
    terms, entry = cuts.actions.take(entry >= 0), entry[entry >= 0]
    directions = []
    for sign in (1, -1):
        start = np.maximum(sign * present, 0.0)
        key = keys(f"action{sign}", state_key[state], units.row[unit])
        variable = builder.variables(
            t, key, 0.0, step.reach[unit], start, EFFORT * step.base_mva - proximal * start
        )
        builder.hessian(variable, variable, proximal)
        builder.linear(balance, variable, float(sign))
        builder.linear(constraint[terms.row], variable[entry], sign * terms.weight)
        directions.append(variable)
    actions = ActionVariables(state, unit, *directions)
    if step.saturates:
        _keep_within_limits(builder, t, step, by_column, actions, centre)
    return actions


def _keep_within_limits(
    builder: Builder, t: int, step: Step, by_column: Ints, actions: ActionVariables, centre: Dispatch
) -> None:
    """No cut holds a saturating unit, so its new schedule gets hard limits, relative to the centre."""
    units, unit = step.network.units, actions.unit
    key = keys("new schedule", state_keys(step.outages)[actions.state], units.row[unit])
    within = builder.constraints(t, key, (units.p_min - centre.p)[unit], (units.p_max - centre.p)[unit])
    builder.linear(within, by_column[step.vector.columns(ACTIVE_POWER)[unit]], 1.0)
    builder.linear(within, actions.up, 1.0)
    builder.linear(within, actions.down, -1.0)


def _add_balances(builder: Builder, t: int, step: Step, state: Ints, unit: Ints) -> Ints:
    """One for each island of each state. Returns each entry's constraint."""
    network = step.network
    island = network.island[network.units.bus[unit]]
    _, first, group = np.unique(state * network.islands + island, return_index=True, return_inverse=True)
    key = keys("redispatch", state_keys(step.outages)[state[first]], island[first])
    return builder.constraints(t, key, 0.0, 0.0)[group]


def at_centre(cuts: Cuts, centre: Dispatch) -> Floats:
    """By cut, its terms' value for the actions that the dispatch has already."""
    value = np.zeros(len(cuts))
    for state, action in centre.actions.items():
        terms = cuts.actions.take(cuts.heads.state[cuts.actions.row] == state)
        value += np.bincount(terms.row, terms.weight * action[terms.index], len(cuts))
    return value
