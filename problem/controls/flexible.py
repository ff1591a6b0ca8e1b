"""What flexible loads are scheduled to consume, and the energy that this leaves them."""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Columns, Control, Infeed, Injection


class OfFlexibleLoads(Control[Conditions]):
    table, element_column = "flexible", "name"

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.flexible.name

    def decided(self, step: Conditions) -> bool:
        return len(step.network.flexible) > 0


class Consumption(OfFlexibleLoads, Infeed):
    name, field, variable, column, in_mw = "consumption", "consumption", "flexible_mw", "p_mw", True

    def given(self, step: Conditions) -> Floats:
        return step.network.flexible.baseline

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        flexible = step.network.flexible
        return np.zeros(len(flexible)), flexible.powers.at(flexible.temperature)

    def set_points(self, step: Conditions) -> Ints:
        return np.arange(len(step.network.flexible))

    def injection(self, step: Conditions) -> Injection:
        flexible = step.network.flexible
        return Injection(flexible.bus, np.full(len(flexible), -1.0))

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        flexible = step.network.flexible
        return {
            **super().to_table(step, values),
            "bus": step.network.site_names[flexible.bus],
            "temperature": flexible.temperature,
            "baseline_mw": step.base_mva * flexible.baseline,
        }


class FlexibleEnergy(OfFlexibleLoads):
    """At the step's end. A capacity can fall faster than a load can empty, so its limits are only priced."""

    name = field = "flexible_energy"
    variable, column, in_mw = "flexible_mwh", "energy_mwh", True

    def given(self, step: Conditions) -> Floats:
        return step.network.flexible.initial

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        unbounded = np.full(len(step.network.flexible), np.inf)
        return -unbounded, unbounded


CONSUMPTION, FLEXIBLE_ENERGY = Consumption(), FlexibleEnergy()
