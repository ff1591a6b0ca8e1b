"""The voltage magnitude at a bus."""

import numpy as np

from acgrid.arrays import Complexes, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import States
from problem.conditions import GridConditions
from problem.controls.voltages import MAGNITUDE
from problem.limits.kind import Bounds, HardBounds, LimitKind
from problem.outages import Stage


class Voltage(LimitKind[GridConditions]):
    name, number, title, unit = "voltage", 1, "voltage at {}", "p.u."

    def elements(self, step: GridConditions) -> Ints:
        return step.network.grid.bus_number

    def bounds(self, step: GridConditions, stage: Stage) -> Bounds:
        grid, settings = step.network.grid, step.settings
        if stage is Stage.INTACT:
            return Bounds.of_band(grid.v_min, grid.v_max)
        low, high = grid.emergency_voltage if settings.emergency_voltage_of_case else (grid.v_min, grid.v_max)
        return Bounds.of_band(low - settings.emergency_voltage_band, high + settings.emergency_voltage_band)

    def tangents(
        self, step: GridConditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        return Functionals(state, voltages=Terms(np.arange(len(state)), quantity, np.ones(len(state))))

    def hard_form(self, step: GridConditions) -> HardBounds:
        """The bounds of a fixed set point are not its bus's limits, so their price is not the limits'."""
        buses = np.flatnonzero(~MAGNITUDE.is_fixed(step))
        return HardBounds(MAGNITUDE, buses, buses)


VOLTAGE = Voltage()
