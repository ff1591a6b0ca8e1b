"""A step's decisions as one vector. A position in it is a column."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from problem.conditions import Conditions
from problem.controls.control import Control, InputSlopes
from problem.controls.flexible import CONSUMPTION, FLEXIBLE_ENERGY
from problem.controls.levers import LEVERS
from problem.controls.response import LOAD_SHARES, POWER_RATIO, RELIEF_SHARES, SHARES
from problem.controls.source_q import SOURCE_Q
from problem.controls.storage import STORAGE_POWER
from problem.controls.units import ACTIVE_POWER, REACTIVE_POWER
from problem.controls.utilisation import UTILISATION
from problem.controls.voltages import ANGLE, MAGNITUDE
from problem.dispatch import Dispatch

# In the order of their columns; those of the response come last.
CONTROLS = (
    ANGLE,
    MAGNITUDE,
    ACTIVE_POWER,
    REACTIVE_POWER,
    UTILISATION,
    SOURCE_Q,
    STORAGE_POWER,
    CONSUMPTION,
    FLEXIBLE_ENERGY,
    LEVERS,
    SHARES,
    RELIEF_SHARES,
    LOAD_SHARES,
    POWER_RATIO,
)


class DecisionVector:
    def __init__(self, step: Conditions, controls: tuple[Control, ...]) -> None:
        self.controls = tuple(control for control in controls if control.decided(step))
        self._given = {control.field: control.given(step) for control in controls}
        self._set_points = {control.name: control.set_points(step) for control in self.controls}
        self._columns, self.size = dict[str, Ints](), 0
        for control in self.controls:
            count = len(control.elements(step))
            self._columns[control.name] = self.size + np.arange(count)
            self.size += count
        self.keys = self._by_column(lambda control: control.keys(step))
        self.typical_step = self._by_column(lambda control: control.typical_steps(step))  # by column

    def columns(self, control: Control) -> Ints:
        """By element; none if the control is not decided."""
        return self._columns.get(control.name, no_ints())

    @cached_property
    def set_points(self) -> Ints:
        """The columns that a state's power flow follows from."""
        return self._by_column(lambda control: self.columns(control)[self._set_points[control.name]])

    @cached_property
    def responses(self) -> Ints:
        return self._by_column(lambda control: self.columns(control) if control.is_response else no_ints())

    @property
    def restrained(self) -> Ints:
        """The columns that the proximal term holds."""
        return np.append(self.set_points, self.responses)

    def of(self, dispatch: Dispatch) -> Floats:
        return self._by_column(lambda control: control.values(dispatch))

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        """By column."""
        low, high = zip(*(control.bounds(step) for control in self.controls), strict=True)
        return np.concatenate(low), np.concatenate(high)

    def dispatch(self, vector: Floats) -> Dispatch:
        decided = {control.field: vector[self.columns(control)] for control in self.controls}
        return Dispatch.of(self._given | decided)

    def gradient(self, step: Conditions, dispatch: Dispatch, slopes: InputSlopes) -> Floats:
        """[function, set point]"""
        parts = [np.zeros((len(slopes.state), 0))]
        for control in self.controls:
            if len(which := self._set_points[control.name]):
                parts.append(control.gradient(step, dispatch, slopes, which))
        return np.hstack(parts)

    def _by_column(self, part: Callable[[Control], Floats]) -> Floats:
        return np.concatenate([part(control) for control in self.controls])
