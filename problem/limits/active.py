"""The P of a unit, after it has taken its share of the imbalance. Units that stop at their limits have
`problem.limits.reserve` instead.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.units import ACTIVE_POWER
from problem.limits.kind import Bounds, HardBounds
from problem.limits.sharing import Schedule, SharingKind
from problem.outages import Stage


class Active(SharingKind):
    name, number, title, unit = "active", 3, "output of {}", "MW"
    balancing = True

    def elements(self, step: Conditions) -> Ints:
        return step.network.units.row

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        low, high = ACTIVE_POWER.bounds(step)
        return Bounds.of_band(low, high, (high > low) & (not step.saturates))

    def balancers(self, step: Conditions) -> Ints:
        return np.arange(len(step.network.units))

    def schedule(self, step: Conditions) -> Schedule:
        return Schedule(((1.0, ACTIVE_POWER),), np.zeros(len(step.network.units)))

    def reserve_prices(self, step: Conditions) -> Floats:
        return np.array([step.network.units.reserve_price, step.network.units.redispatch_price])

    def hard_form(self, step: Conditions) -> HardBounds:
        movable = ACTIVE_POWER.set_points(step)
        return HardBounds(ACTIVE_POWER, movable, movable)


ACTIVE = Active()
