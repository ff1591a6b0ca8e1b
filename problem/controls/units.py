"""The units' P and Q."""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Columns, Control, InputSlopes
from problem.dispatch import Dispatch


class OfUnits(Control[Conditions]):
    table, element_column = "generators", "row"

    def elements(self, step: Conditions) -> Ints:
        return step.network.units.row

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        network = step.network
        return {**super().to_table(step, values), "bus": network.site_names[network.units.bus]}


class ActivePower(OfUnits):
    name, field, variable, column, in_mw = "p", "p", "p_mw", "p_mw", True

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        return step.network.units.p_min, step.network.units.p_max

    def set_points(self, step: Conditions) -> Ints:
        units = step.network.units
        return np.flatnonzero(units.p_max > units.p_min)

    def gradient(self, step: Conditions, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        return slopes.by_schedule(step.network)[:, which] * slopes.scheduled(which)


class ReactivePower(OfUnits):
    name, field, variable, column, in_mw = "q", "q", "q_mvar", "q_mvar", True

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        return step.network.units.q_min, step.network.units.q_max

    def set_points(self, step: Conditions) -> Ints:
        """At a bus that holds its voltage, Q is a result."""
        units = step.network.units
        return np.flatnonzero((units.q_max > units.q_min) & ~step.network.holds[units.bus])

    def gradient(self, step: Conditions, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        return slopes.by_q(step.network.units.bus[which]) * slopes.running(which)


ACTIVE_POWER, REACTIVE_POWER = ActivePower(), ReactivePower()
