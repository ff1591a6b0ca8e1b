"""The P of a unit, after it has taken its share of the imbalance."""

import numpy as np

from acgrid.arrays import Complexes, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import States
from problem.conditions import Conditions
from problem.controls.units import ACTIVE_POWER
from problem.limits.kind import Bounds, HardBounds, LimitKind
from problem.outages import Stage


class Active(LimitKind):
    name, number, title, unit = "active", 3, "output of unit {}", "MW"
    near_intact = 1e9  # all are reported, as their margins are the reserves
    balancing = True

    def elements(self, step: Conditions) -> Ints:
        return step.network.units.row

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        low, high = ACTIVE_POWER.bounds(step)
        return Bounds.of_band(low, high, high > low)

    def quantities(self, step: Conditions) -> Ints:
        return np.tile(step.network.grid.island[step.network.units.bus], 2)

    def quantity_count(self, step: Conditions) -> int:
        return len(step.network.grid.reference)

    def tangents(
        self, step: Conditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        return Functionals(state, imbalances=Terms(np.arange(len(state)), quantity, np.ones(len(state))))

    def hard_form(self, step: Conditions) -> HardBounds:
        movable = ACTIVE_POWER.set_points(step)
        return HardBounds(ACTIVE_POWER, movable, movable)


ACTIVE = Active()
