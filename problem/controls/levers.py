"""The settings of phase shifters, taps, shunts and DC lines."""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.levers import DC_LINE, SHIFT, SHUNT, TAP
from problem.conditions import Conditions
from problem.controls.control import Columns, Control, InputSlopes
from problem.dispatch import Dispatch

TYPICAL_STEPS = {SHIFT: 0.1, TAP: 0.05, SHUNT: 1.0, DC_LINE: 1.0}
DECIMALS = 10  # of a value as users see it, so that the per-unit base leaves no trace in a step


class LeverSettings(Control[Conditions]):
    name, field, variable, column = "lever", "lever", "control", "value"
    table, element_column = "controls", "element"

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return tuple(lever.name for lever in step.network.levers.listed)

    def decided(self, step: Conditions) -> bool:
        return len(step.network.levers) > 0

    def given(self, step: Conditions) -> Floats:
        return step.network.levers.setting

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        return step.network.levers.low, step.network.levers.high

    def typical_steps(self, step: Conditions) -> Floats:
        return np.array([TYPICAL_STEPS[kind] for kind in step.network.levers.kind], float)

    def set_points(self, step: Conditions) -> Ints:
        """A DC line's power flow is given the P of its converters."""
        levers = step.network.levers
        return np.flatnonzero(levers.is_free & levers.sets_admittance)

    def gradient(self, step: Conditions, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        return slopes.by_lever(which)

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        levers = step.network.levers
        listed, values = levers.listed, (levers.unit * values).round(DECIMALS) + 0.0
        columns = {
            name: [getattr(lever, name) for lever in listed]
            for name in ("kind", "element", "label", "stored")
        }
        position = [lever.number_at(value) for lever, value in zip(listed, values, strict=True)]
        return {**columns, "value": values, "position": position}

    def fits(self, step: Conditions, table: Columns) -> bool:
        return tuple(_names(table)) == self.elements(step)

    def from_table(self, step: Conditions, table: Columns) -> Floats:
        listed = dict(zip(_names(table), table["value"], strict=True))
        values = [listed.get(name, np.nan) for name in self.elements(step)]
        return np.array(values, float) / step.network.levers.unit


def _names(table: Columns) -> list[str]:
    return [f"{kind}:{element}" for kind, element in zip(table["kind"], table["element"], strict=True)]


LEVERS = LeverSettings()
