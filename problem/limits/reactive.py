"""The total Q of the connected units at a bus that holds its voltage."""

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import States
from acgrid.network.ordering import ragged
from problem.conditions import GridConditions
from problem.controls.units import REACTIVE_POWER
from problem.limits.kind import Bounds, HardBounds, LimitKind, finite_scale
from problem.outages import Stage


class Reactive(LimitKind[GridConditions]):
    name, number, title, unit = "reactive", 2, "reactive output at {}", "MVAr"
    near_intact = 1.0  # Q swings across its whole range within a round
    settles_last = follows_units = True

    def elements(self, step: GridConditions) -> Ints:
        return step.network.grid.bus_number

    def bounds(self, step: GridConditions, stage: Stage) -> Bounds:
        network, units = step.network, step.network.units
        low, high = (np.bincount(units.bus, q, network.grid.buses) for q in (units.q_min, units.q_max))
        applies = stage is Stage.INTACT or step.settings.post_outage_reactive == "constrain"
        return Bounds.of_band(low, high, network.holds & applies)

    def gives_way(self, step: GridConditions) -> bool:
        return step.switches_when_intact

    def bounds_with(self, step: GridConditions, connected: Bools, limit: Ints, sign: Floats) -> Bounds:
        units = step.network.units
        by_bus = np.argsort(units.bus, kind="stable")
        first = np.searchsorted(units.bus[by_bus], np.arange(step.network.grid.buses + 1))
        row, entry = ragged(first, limit)
        staying = connected[row, by_bus[entry]]
        row, unit = row[staying], by_bus[entry[staying]]
        low, high = (np.bincount(row, q[unit], len(limit)) for q in (units.q_min, units.q_max))
        return Bounds(np.where(sign > 0, high, low), finite_scale(high - low))

    def tangents(
        self, step: GridConditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        """The units supply the Q that the bus's closed ends draw."""
        pattern = step.network.grid.pattern
        row, entry = ragged(pattern.end_start, quantity)
        closed = states.closed[state[row], pattern.end_branch[entry], 0]
        return Functionals(state, Terms(row, pattern.end_index[entry], 1j * closed))

    def hard_form(self, step: GridConditions) -> HardBounds:
        units = step.network.units
        flexible = np.flatnonzero(units.q_max > units.q_min)
        return HardBounds(REACTIVE_POWER, flexible, units.bus[flexible])


REACTIVE = Reactive()
