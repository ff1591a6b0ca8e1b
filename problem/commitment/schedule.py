"""A decided commitment, and its lines in a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats
from problem.commitment.fleet import Committable, UnitState
from problem.commitment.freedom import ROUNDING, fleets_of, states_at_start
from problem.step import Step
from problem.window import Window

START, STOP = "start", "stop"


@dataclass(frozen=True)
class Cause:
    """A limit in a state, as results name them."""

    kind: str
    element: int | str
    outage: str | None
    is_of_another_step: bool = False  # to which a minimum time or the cost of a start ties this one


@dataclass(frozen=True)
class Bound:
    """Where a search ended. Costs are in $, for the whole window."""

    objective: float
    bound: float
    has_network: bool  # it is that of a model with the screens' linearised limits
    candidates: int

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), Step.least_cost)


@dataclass(frozen=True)
class Schedule:
    """The arrays are [step, committable unit]."""

    units: Committable
    before: list[UnitState]
    step_hours: float
    on: Bools
    causes: Mapping[tuple[int, int], Cause] = field(default_factory=dict)  # by step and unit
    bound: Bound | None = None  # None if nothing was open

    @classmethod
    def of(cls, window: Window[Step], on: Bools) -> "Schedule":
        return cls(fleets_of(window)[0].committable, states_at_start(window), window.hours, on)

    @cached_property
    def changes(self) -> Bools:
        return self.on != np.vstack([[state.is_on for state in self.before], self.on[:-1]])

    @property
    def costs(self) -> Floats:
        return self.changes * np.where(self.on, self.units.start_cost, self.units.stop_cost)

    @cached_property
    def hours(self) -> Floats:
        """How long each has been on or off: before the window, and at the end of each step."""
        hours = [np.array([state.hours for state in self.before])]
        for changes in self.changes:
            hours.append(np.where(changes, 0.0, hours[-1]) + self.step_hours)
        return np.array(hours)

    @property
    def is_early(self) -> Bools:
        """The changes that come before a minimum time is over."""
        least = np.where(self.on, self.units.min_down, self.units.min_up)
        return self.changes & (self.hours[:-1] < least - ROUNDING)

    def table(self, t: int) -> dict[str, Any]:
        later_starts = np.vstack([(self.changes & self.on)[t + 1 :], np.zeros(len(self.units), bool)])
        hours_on = np.where(self.on[t], 1, -1) * self.hours[t + 1]
        return {
            "row": self.units.row,
            "on": self.on[t].astype(np.int64),
            "change": np.where(self.changes[t], np.where(self.on[t], START, STOP), None),  # type: ignore[call-overload]
            "start_cost": self.costs[t],
            "hours_on": np.where(np.isfinite(hours_on), hours_on, np.nan).round(9),
            "next_start_hours": np.where(
                later_starts.any(axis=0), self.step_hours * later_starts.argmax(axis=0), np.nan
            ),
        }


def states_after(table: Mapping[str, Any]) -> list[tuple[int, bool, float | None, float | None]]:
    """From a step's table, for JSON: each unit's row, and the fields of its `UnitState`."""

    def hours(name: str) -> list[float | None]:
        return [abs(own) if isfinite(own) else None for own in np.asarray(table[name], float).tolist()]

    rows, on = np.asarray(table["row"], int).tolist(), np.asarray(table["on"], bool).tolist()
    return list(zip(rows, on, hours("hours_on"), hours("next_start_hours"), strict=True))


def as_unit_state(is_on: bool, hours: float | None, starts_in: float | None) -> UnitState:
    return UnitState(is_on, inf if hours is None else hours, inf if starts_in is None else starts_in)
