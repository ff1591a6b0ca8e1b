"""What a window leaves open of its commitment.

A series comes first, as it tells of outages. Then come the minimum times that are still running, and then a
plan that is followed.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from problem.commitment.fleet import UNPLANNED, Committable, Fleet, UnitState
from problem.step import Step
from problem.window import Window

ROUNDING = 1e-6  # hours, or p.u.


def fleets_of(window: Window[Step]) -> list[Fleet]:
    return [step.fleet for step in window.steps if step.fleet]


def states_at_start(window: Window[Step]) -> list[UnitState]:
    """By committable unit."""
    units = fleets_of(window)[0].committable
    stated = zip(units.row.tolist(), units.initial.tolist(), strict=True)
    return [window.unit_states.get(row, UnitState(hours > 0, abs(hours))) for row, hours in stated]


def in_steps(hours: Floats, step_hours: float) -> Ints:
    return np.ceil(hours / step_hours - ROUNDING).clip(min=1).astype(np.int64)


@dataclass(frozen=True)
class Freedom:
    """The arrays are [step, committable unit]."""

    low: Bools  # it must run
    high: Bools  # it may run
    may_start: Bools
    is_imposed: Bools  # by a series or a plan, which may not keep to the minimum times
    was_on: Bools  # by unit, before the window

    @classmethod
    def of(cls, window: Window[Step]) -> "Freedom":
        states = states_at_start(window)
        columns = [_of_unit(window, k, state) for k, state in enumerate(states)]
        low, high, may_start, is_imposed = np.array(columns, bool).transpose(2, 1, 0)
        return cls(low, high, may_start, is_imposed, np.array([state.is_on for state in states]))

    @property
    def is_open(self) -> Bools:
        """A unit can run only once it has been able to start."""
        reachable, could_run = np.zeros_like(self.high), self.was_on
        for t in range(len(reachable)):
            could_run = reachable[t] = self.high[t] & (could_run | self.may_start[t])
        return reachable & ~self.low

    def at_least(self, on: Bools) -> "Freedom":
        return replace(self, low=self.low | on)

    def at_most(self, on: Bools) -> "Freedom":
        return replace(self, high=self.high & on)


def _of_unit(window: Window[Step], k: int, state: UnitState) -> list[tuple[bool, bool, bool, bool]]:
    """By step. It follows the unit for as long as nothing is left to decide."""
    fleets, columns = fleets_of(window), []
    units = fleets[0].committable
    is_on: bool | None = state.is_on
    hours, is_first_run = state.hours, True
    output = window.previous_p.get(int(units.row[k]), 0.0)
    for t, fleet in enumerate(fleets):
        is_held = is_on is not None and hours < _least_hours(units, k, is_on) - ROUNDING
        is_given, planned = fleet.is_given[k] or not fleet.is_available[k], fleet.planned[0, k]
        if t == 0 and is_on and planned == UNPLANNED and output > units.start_p[k] + ROUNDING:
            is_held = True  # it is too high to stop
        if is_given:
            runs: bool | None = bool(fleet.is_available[k])
        else:
            runs = is_on if is_held else None if planned == UNPLANNED else bool(planned)

        is_fixed = is_given or (is_held and is_first_run) or (planned != UNPLANNED and units.notice[k] == inf)
        has_notice = (
            fleet.lead >= units.notice[k] - ROUNDING or t * window.hours >= state.starts_in - ROUNDING
        )
        may_start = bool(runs) or planned != 0 or has_notice
        columns.append((bool(runs), bool(runs) or not is_fixed, may_start, is_given or planned != UNPLANNED))
        is_first_run &= runs == is_on
        is_on, hours = runs, window.hours + (hours if runs == is_on else 0.0)
    return columns


def _least_hours(units: Committable, k: int, is_on: bool) -> float:
    return units.min_up[k] if is_on else units.min_down[k]


def limited_steps(window: Window[Step], was_on: Bools, on: Bools) -> Bools:
    """[step, unit]: the first and the last step of each run. A plan may know what follows the window."""
    before, after = np.vstack([was_on, on[:-1]]), np.vstack([on[1:], ~stops_afterwards(window)])
    return on & ~(before & after)


def stops_afterwards(window: Window[Step]) -> Bools:
    last = fleets_of(window)[-1]
    return (last.planned[0] == 1) & (last.planned[1] == 0)


def can_balance(step: Step) -> bool:
    """Whether each island has a running unit with a share."""
    network = step.network
    return bool(
        (np.bincount(network.island[network.units.bus], network.units.weight, network.islands) > 0).all()
    )
