"""The bus voltages. Only the magnitudes that buses hold are set points; the rest follow from those."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from problem.conditions import GridConditions
from problem.controls.control import Control, InputSlopes
from problem.dispatch import Dispatch


class _OfBuses(Control[GridConditions]):
    table, element_column = "buses", "bus"
    clips = False  # voltages go together: cutting some back would only spoil the start of a power flow

    def elements(self, step: GridConditions) -> Ints:
        return step.network.grid.bus_number


class Angle(_OfBuses):
    name, field, column = "angle", "angle", "va_deg"

    def given(self, step: GridConditions) -> Floats:
        return np.angle(step.network.grid.stored_voltage)

    def bounds(self, step: GridConditions) -> tuple[Floats, Floats]:
        """Each reference bus keeps its stored angle."""
        grid = step.network.grid
        play = np.full(grid.buses, np.inf)
        play[grid.reference] = 0
        return self.given(step) - play, self.given(step) + play

    def to_user(self, step: GridConditions, values: Floats) -> Floats:
        return np.degrees(values)

    def from_user(self, step: GridConditions, values: Floats) -> Floats:
        return np.radians(values)


class Magnitude(_OfBuses):
    name, field, column = "v", "magnitude", "vm_pu"
    typical_step = 0.05

    def given(self, step: GridConditions) -> Floats:
        return np.abs(step.network.grid.stored_voltage)

    def bounds(self, step: GridConditions) -> tuple[Floats, Floats]:
        grid, fixed = step.network.grid, self.is_fixed(step)
        set_point = grid.fixed_set_point
        return np.where(fixed, set_point, grid.v_min), np.where(fixed, set_point, grid.v_max)

    def is_fixed(self, step: GridConditions) -> Bools:
        """By bus. A set point lapses while no unit there holds the voltage."""
        stated = np.isfinite(step.network.grid.fixed_set_point)
        return stated & step.network.holds & step.settings.fixed_set_points

    def set_points(self, step: GridConditions) -> Ints:
        return np.flatnonzero(step.network.holds)

    def gradient(self, step: GridConditions, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        return slopes.by_log_voltage(which) / np.abs(dispatch.voltage[which])


ANGLE, MAGNITUDE = Angle(), Magnitude()
