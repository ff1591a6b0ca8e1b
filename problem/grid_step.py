"""A time step of a transmission grid."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.breaches import Breach, hard_breaches
from problem.conditions import GridConditions
from problem.controls.control import Control
from problem.controls.vector import CONTROLS
from problem.dispatch import Dispatch
from problem.limits.kind import LimitKind
from problem.limits.kinds import GRID_KINDS
from problem.step import Step


@dataclass(frozen=True, eq=False)
class GridStep(GridConditions, Step):
    kinds: tuple[LimitKind[GridConditions], ...] = GRID_KINDS
    controls: tuple[Control[GridConditions], ...] = CONTROLS

    @property
    def screening_work(self) -> int:
        return len(self.outages) * self.network.grid.buses

    def cost(self, dispatch: Dispatch) -> float:
        return self.network.cost(dispatch.p, dispatch.q)

    def supply(self, dispatch: Dispatch) -> float:
        return float(dispatch.p.sum())

    def load(self) -> float:
        return float(self.network.load.real.sum())

    def lost_load(self, dispatch: Dispatch, states: Ints) -> Floats:
        network = self.network
        load = network.load.real + np.bincount(network.flexible.bus, dispatch.consumption, network.grid.buses)
        state, dead_bus = self.outages.dead.entries(states)
        lost = np.bincount(state, load[dead_bus], len(states)).astype(float)
        for k in np.flatnonzero(np.isin(states, list(self.outages.changed))):  # it may have moved away
            changed = self.outages.changed[states[k]]
            lost[k] -= changed.load_fall.real[np.isin(changed.bus, dead_bus[state == k])].sum()
        return lost

    def breaches(self, dispatch: Dispatch) -> list[Breach]:
        return hard_breaches(self, dispatch)
