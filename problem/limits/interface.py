"""The active power across an interface: Σ ± P over some branches, each measured at its from end."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints, positions
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import LIVE, OperatingPoints, States
from acgrid.network.flows import Flows
from acgrid.network.ordering import ragged
from problem.conditions import GridConditions
from problem.keys import keys, named
from problem.limits.kind import Bounds, HardConstraints, LimitKind
from problem.outages import Stage


@dataclass(frozen=True, eq=False)
class Interfaces(LimitKind[GridConditions]):
    name, number, title, unit = "interface", 4, "flow across interface {}", "MW"
    correctable = True

    names: tuple[str, ...]
    branches: Terms  # by interface: a branch's row in the case, and its sign
    normal: tuple[Floats, Floats]  # the least and the most flow
    emergency: tuple[Floats, Floats]

    def elements(self, step: GridConditions) -> tuple[str, ...]:
        return self.names

    def bounds(self, step: GridConditions, stage: Stage) -> Bounds:
        return Bounds.of_band(*(self.emergency if stage is Stage.AFTER_OUTAGE else self.normal))

    def values(self, step: GridConditions, states: States, points: OperatingPoints) -> Floats:
        ends, terms = step.network.grid.ends, self._from_ends(step)
        end, state = terms.index, np.arange(len(states))[:, None]
        flows = Flows(ends, end, points.voltage[:, ends.near[end]], points.voltage[:, ends.far[end]])
        carried = np.where(_carries(step, states, state, end), terms.weight * flows.power.real, 0.0)
        total = np.zeros((len(self.names), len(states)))
        np.add.at(total, terms.row, carried.T)
        return total.T

    def tangents(
        self, step: GridConditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        terms = self._from_ends(step)
        row, term = ragged(np.searchsorted(terms.row, np.arange(len(self.names) + 1)), quantity)
        flows = Terms(row, terms.index[term], terms.weight[term])
        return Functionals(state, flows.take(_carries(step, states, state[row], flows.index)))

    def hard_form(self, step: GridConditions) -> HardConstraints:
        low, high = self.normal
        key = keys(self.name, named(self.names))
        terms = self._from_ends(step)
        closed = terms.take(~step.network.grid.standby[terms.index])
        return HardConstraints(key, np.arange(len(self.names)), low, high, flows=closed)

    def _from_ends(self, step: GridConditions) -> Terms:
        """Of the branches in service. A branch's from end has the branch's own position."""
        end = positions(step.network.grid.branch_row, self.branches.index)
        return Terms(self.branches.row, end, self.branches.weight).take(end >= 0)


def _carries(step: GridConditions, states: States, state: Ints, end: Ints) -> np.ndarray:
    """A branch carries nothing if it is open, or in a part of the grid that is dead."""
    return (states.closed[state, end, 0] > 0) & (
        states.buses[state, step.network.grid.ends.near[end], LIVE] > 0
    )
