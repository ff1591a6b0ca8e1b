"""The amounts that are decided after an outage, for each state whose cuts need them.

A corrected state may have a redispatch that sums to zero, and moves of the levers. An outage that has an
action which sheds load has one amount for it, in all the states that have that action.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints, positions
from acgrid.table import Table
from master.nlp.builder import Builder
from problem.controls.levers import LEVERS
from problem.controls.units import ACTIVE_POWER
from problem.cuts import CutKind, Cuts
from problem.dispatch import Dispatch
from problem.keys import keys, named, state_keys
from problem.step import Step

EFFORT = 0.02  # $/h for each MW moved, so that actions are few and small; it is in no reported cost
NOISE = 1e-5  # p.u.


@dataclass(frozen=True)
class ActionVariables(Table):
    """Each entry adds sign · variable to one of a state's `problem.actions.amounts`."""

    state: Ints
    amount: Ints
    variable: Ints
    sign: Floats

    def read(self, step: Step, z: Floats) -> dict[int, Floats]:
        decided = step.amounts.settled()
        states, place = np.unique(self.state, return_inverse=True)
        amounts = np.zeros((len(states), step.amounts.size))
        np.add.at(amounts, (place, self.amount), self.sign * z[self.variable])
        amounts *= np.abs(amounts) > NOISE * _typical_steps(step)
        for state, of_state in zip(states.tolist(), amounts, strict=True):
            if of_state.any():
                decided[state] = decided.get(state, 0.0) + of_state
        return decided


NO_ACTIONS = ActionVariables(no_ints(), no_ints(), no_ints(), np.zeros(0))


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
    heads, size = cuts.heads, step.amounts.size
    calls_for_one = heads.by_check(step.limits.correctable) & step.outages.corrected[heads.state]
    poser = _Poser(builder, t, step, by_column, centre, proximal)
    parts = [NO_ACTIONS, *poser.moves(np.unique(heads.state[calls_for_one]))]
    parts += poser.sheds(np.unique(heads.state[heads.is_limit | (heads.kind == CutKind.PURSUIT)]))
    terms = cuts.actions
    for part in parts[1:]:
        entry = positions(part.state * size + part.amount, heads.state[terms.row] * size + terms.index)
        own, entry = terms.take(entry >= 0), entry[entry >= 0]
        builder.linear(constraint[own.row], part.variable[entry], part.sign[entry] * own.weight)
    return ActionVariables.join(parts)


@dataclass(frozen=True)
class _Poser:
    builder: Builder
    t: int
    step: Step
    by_column: Ints
    centre: Dispatch
    proximal: float

    def moves(self, states: Ints) -> list[ActionVariables]:
        """Of units and levers: up, and down."""
        step, amounts = self.step, self.step.amounts
        if len(states) == 0:
            return []
        most = amounts.most(states)[:, : amounts.of_levers.stop]
        place, amount = np.nonzero(most)
        state, is_unit = states[place], amount < amounts.of_units.stop
        balance = self._balances(state[is_unit], amount[is_unit])
        directions = []
        for sign in (1, -1):
            variable = self._variables(f"action{sign}", state, amount, sign, most[place, amount])
            self.builder.linear(balance, variable[is_unit], float(sign))
            directions.append(ActionVariables(state, amount, variable, np.full(len(state), float(sign))))
        # No cut holds a lever, or a unit that saturates.
        self._keep_within_limits(*(part.take(~is_unit | step.saturates) for part in directions))
        return directions

    def sheds(self, states: Ints) -> list[ActionVariables]:
        """The most that any outage sheds has the price."""
        step, amounts, origin = self.step, self.step.amounts, self.step.outages.origin
        if not amounts.sheds:
            return []
        acting = np.array(sorted(step.outages.acts), np.int64)
        acting = acting[np.isin(origin[acting], origin[states])]
        most = amounts.most(acting)[:, amounts.of_sheds]
        place, shed = np.nonzero(most)
        state, amount = acting[place], amounts.of_sheds.start + shed
        _, first, shared = np.unique(
            origin[state] * amounts.size + shed, return_index=True, return_inverse=True
        )
        variable = self._variables("shed", state[first], amount[first], 1, most[place, shed][first])

        used, of_peak = np.unique(shed[first], return_inverse=True)
        start, key = np.zeros(len(used)), keys("most shed", _keys(step)[amounts.of_sheds][used])
        np.maximum.at(start, of_peak, self._present(state[first], amount[first]))
        peak = self.builder.variables(self.t, key, 0.0, np.inf, start, amounts.shed_price[used] + EFFORT)
        below = self.builder.constraints(self.t, self._key("shed", state[first], amount[first]), -np.inf, 0.0)
        self.builder.linear(below, variable, 1.0)
        self.builder.linear(below, peak[of_peak], -1.0)
        return [ActionVariables(state, amount, variable[shared], np.ones(len(state)))]

    def _variables(self, family: str, state: Ints, amount: Ints, sign: int, most: Floats) -> Ints:
        start, typical = (
            np.maximum(sign * self._present(state, amount), 0.0),
            _typical_steps(self.step)[amount],
        )
        stiffness = self.proximal / typical**2
        cost = EFFORT * self.step.base_mva / typical - stiffness * start
        variable = self.builder.variables(self.t, self._key(family, state, amount), 0.0, most, start, cost)
        self.builder.hessian(variable, variable, stiffness)
        return variable

    def _present(self, state: Ints, amount: Ints) -> Floats:
        known, entries = self.centre.actions, zip(state.tolist(), amount.tolist(), strict=True)
        return np.array([known[k][entry] if k in known else 0.0 for k, entry in entries], float)

    def _key(self, family: str, state: Ints, amount: Ints) -> Ints:
        return keys(family, state_keys(self.step.outages)[state], _keys(self.step)[amount])

    def _keep_within_limits(self, up: ActionVariables, down: ActionVariables) -> None:
        """Hard limits on the new value, relative to the centre."""
        units, levers, columns = self.step.network.units, self.step.network.levers, self.step.vector.columns
        now = np.append(self.centre.p, self.centre.lever)
        low, high = np.append(units.p_min, levers.least) - now, np.append(units.p_max, levers.most) - now
        key = self._key("new schedule", up.state, up.amount)
        within = self.builder.constraints(self.t, key, low[up.amount], high[up.amount])
        self.builder.linear(
            within, self.by_column[np.append(columns(ACTIVE_POWER), columns(LEVERS))[up.amount]], 1.0
        )
        self.builder.linear(within, up.variable, 1.0)
        self.builder.linear(within, down.variable, -1.0)

    def _balances(self, state: Ints, unit: Ints) -> Ints:
        """One for each island of each state. Returns each entry's constraint."""
        network = self.step.network
        island = network.island[network.units.bus[unit]]
        _, first, group = np.unique(state * network.islands + island, return_index=True, return_inverse=True)
        key = keys("redispatch", state_keys(self.step.outages)[state[first]], island[first])
        return self.builder.constraints(self.t, key, 0.0, 0.0)[group]


def _keys(step: Step) -> Ints:
    """By amount."""
    sheds = (f"{action.name}:{line.element}" for action, line in step.amounts.sheds)
    return np.append(step.network.units.row.astype(np.uint64), named([*LEVERS.elements(step), *sheds]))


def _typical_steps(step: Step) -> Floats:
    typical = np.ones(step.amounts.size)
    typical[step.amounts.of_levers] = LEVERS.typical_steps(step)
    return typical


def at_centre(cuts: Cuts, centre: Dispatch) -> Floats:
    """By cut, its terms' value for the actions that the dispatch has already."""
    value = np.zeros(len(cuts))
    for state, action in centre.actions.items():
        terms = cuts.actions.take(cuts.heads.state[cuts.actions.row] == state)
        value += np.bincount(terms.row, terms.weight * action[terms.index], len(cuts))
    return value
