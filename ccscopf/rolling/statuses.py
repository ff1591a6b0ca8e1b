"""Which committable units are on when a run starts, and for how long they have been.

Later sources replace earlier ones: the study's table, a plan that is followed, the last committed step, and
the measurements.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

import pandas as pd

from acgrid.faults import some
from ccscopf.rolling.timeline import Timeline
from ccscopf.study.inputs.state import Measurement
from problem.commitment.fleet import UnitState
from problem.commitment.schedule import as_unit_state

HOUR = pd.Timedelta(hours=1)


class UnitStatuses:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._study, units = timeline, timeline.study, timeline.study.units.committable
        stated = zip(units.row.tolist(), units.initial.tolist(), strict=True) if units else ()
        self.states = {row: UnitState(hours > 0, abs(hours)) for row, hours in stated}  # by row
        self.states |= timeline.plan.unit_states(timeline.start) if timeline.plan else {}
        self.notes: list[str] = []
        self._known_at: dict[int, pd.Timestamp] = {}  # of those that a committed step has

    def carry_on(self, time: pd.Timestamp, state: Mapping[str, Any], today: Mapping[int, int]) -> None:
        """From the step that began at that time. `today` has the present row of each of its units."""
        since_its_end = max((self._timeline.start - time - self._timeline.length) / HOUR, 0.0)
        for row, *fields in state.get("commitment", ()):
            if today.get(row) in self.states:
                last = as_unit_state(*fields)
                now = UnitState(last.is_on, last.hours + since_its_end, last.starts_in - since_its_end)
                self.states[today[row]], self._known_at[today[row]] = now, time

    def take(self, measurements: list[Measurement]) -> None:
        """With no `hours_on`, an output of half its Pmin tells whether a unit runs."""
        of_hours = {
            own.of[1]: own for own in measurements if own.of[0] == "hours" and own.of[1] in self.states
        }
        for row, measured in of_hours.items():
            self._set(row, measured.value > 0, abs(measured.value), measured.time)
        surprises = []
        for measured in measurements:
            sort, row = measured.of
            if sort != "unit" or row not in self.states or row in of_hours:
                continue
            p_min, was_on = self._study.units.p_range_mw[row - 1, 0], self.states[row].is_on
            if (
                p_min > 0
                and (measured.value >= p_min / 2) != was_on
                and not self._changed_since(row, measured.time)
            ):
                self._set(row, not was_on, 0.0 if row in self._known_at else inf, measured.time)
                surprises.append(f"{self._study.labels.unit(row)} is {'off' if was_on else 'on'}")
        if surprises:
            self.notes.append(f"By the measured outputs, and against what was expected, {some(surprises)}.")

    def _changed_since(self, row: int, time: pd.Timestamp) -> bool:
        """A meter at the start of a step may not show that step's start or stop yet."""
        return row in self._known_at and self.states[row].hours <= (self._timeline.start - time) / HOUR

    def _set(self, row: int, is_on: bool, hours: float, time: pd.Timestamp) -> None:
        since = max((self._timeline.start - time) / HOUR, 0.0)
        self.states[row] = UnitState(bool(is_on), hours + since, self.states[row].starts_in)
