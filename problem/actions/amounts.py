"""The amounts that are decided for a state after its outage, as one vector.

It has each unit's change of P, then each lever's move, and then the load that each line of an action sheds.
"""

from collections.abc import Mapping

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, positions
from acgrid.network.flows import sum_by
from acgrid.network.levers import DC_LINE
from problem.actions.action import SHED
from problem.conditions import Conditions


class Amounts:
    def __init__(self, step: Conditions) -> None:
        network, self._outages, self._listed = step.network, step.outages, step.listed
        self._load, self._levers, self._reach = network.load, network.levers, step.reach
        self.sheds = [(action, line) for action in step.remedies.actions for line in action.of_kind(SHED)]
        units, levers = len(network.units), len(network.levers)
        self.size = units + levers + len(self.sheds)
        self.of_units, self.of_levers = slice(0, units), slice(units, units + levers)
        self.of_sheds = slice(units + levers, self.size)

        numbers = np.array([line.element for _, line in self.sheds], np.int64)
        self.shed_bus: Ints = positions(network.site_names, numbers) if self.sheds else numbers
        load = np.append(network.load, 0)[self.shed_bus]
        self.shed_q_ratio: Floats = np.divide(load.imag, load.real, np.zeros(len(load)), where=load.real > 0)
        self.shed_price: Floats = step.base_mva * np.array([line.price for _, line in self.sheds])
        stated = np.array([line.value for _, line in self.sheds]) / step.base_mva
        self.most_shed: Floats = np.minimum(stated, load.real.clip(min=0))

        self.converters = np.zeros((levers, units))  # how each unit's P follows the move of a DC line
        links = {link.number: link for link in network.units.links}
        for k in np.flatnonzero(network.levers.kind == DC_LINE):
            if link := links.get(int(network.levers.listed[k].element)):
                ends = np.searchsorted(network.units.row, [link.sending, link.receiving])
                self.converters[k, ends] = -1.0, 1 - link.loss_share

    def schedules(self, amounts: Floats) -> Floats:
        """By unit, the change of its P."""
        return amounts[self.of_units] + amounts[self.of_levers] @ self.converters

    def load_fall(self, amounts: Floats) -> Complexes:
        """By site."""
        shed = (1 + 1j * self.shed_q_ratio) * amounts[self.of_sheds]
        return sum_by(self.shed_bus.clip(min=0), shed, len(self._load))

    def most(self, states: Ints) -> Floats:
        """[state, amount]: how far the master may take each from 0."""
        outages, most = self._outages, np.zeros((len(states), self.size))
        corrected = outages.corrected[states]
        most[corrected, self.of_units], most[corrected, self.of_levers] = self._reach, self._levers.corrective
        most[outages.lost.entries(states)] = 0
        for k in np.flatnonzero(corrected) if self._levers.corrective.any() else ():
            if self._listed[outages.origin[states[k]]].moves is not None:
                most[k, self.of_levers] *= ~self._levers.is_stepped
        for k in np.flatnonzero(np.isin(states, list(outages.acts))) if self.sheds else ():
            most[k, self.of_sheds] = self._sheddable(int(states[k]))
        return most

    def _sheddable(self, state: int) -> Floats:
        load, outages = np.append(self._load.real, 0.0), self._outages
        if changed := outages.changed.get(state):
            load[changed.bus] -= changed.load_fall.real
        load[outages.dead.entries(np.array([state]))[1]] = 0
        return np.minimum(self.most_shed, load[self.shed_bus].clip(min=0)) * self.in_force(state)

    def in_force(self, state: int) -> Bools:
        """By shed: the state has its action."""
        acts = self._outages.acts.get(state, ())
        return np.array([action in acts for action, _ in self.sheds], bool)

    def settled(self) -> dict[int, Floats]:
        """By state, the moves that a search has put on their steps."""
        settled: dict[int, Floats] = {}
        for state in (
            np.flatnonzero(self._outages.corrected).tolist() if self._levers.corrective.any() else ()
        ):
            for lever, move in self._listed[self._outages.origin[state]].moves or ():
                settled.setdefault(state, np.zeros(self.size))[self.of_levers.start + lever] = move
        return settled

    def price(self, by_state: Mapping[int, Floats]) -> float:
        """$/h for the actions that some outage uses, and for the most that any sheds."""
        most_shed = np.max([np.zeros(self.size), *by_state.values()], axis=0)[self.of_sheds]
        return self.arming_price + float(self.shed_price @ most_shed)

    @property
    def arming_price(self) -> float:
        return sum(
            {action.name: action.price for acts in self._outages.acts.values() for action in acts}.values()
        )
