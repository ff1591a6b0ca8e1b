"""Where a run starts: from what was measured, or else from what was last committed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.network.identity import Element, Match, match
from acgrid.notes import gathering_notes
from ccscopf.results.words import count
from ccscopf.rolling.statuses import UnitStatuses
from ccscopf.rolling.timeline import Timeline
from ccscopf.study.inputs.series import stamp
from ccscopf.study.inputs.state import Measured, Measurement, read_state
from ccscopf.study.study import Study
from scheduler.horizon.carry import Carry, carry_from

CLOCK_SKEW = pd.Timedelta(minutes=1)  # between a meter's clock and the service's
_STORES = {"storage": "energy_mwh", "flexible": "flexible_mwh"}

Trace = tuple[float, float, str]  # a measurement's time and value, and its element in any numbering of rows


@dataclass(frozen=True)
class LastStep:
    """The step that was committed last before a run."""

    time: pd.Timestamp
    state: dict[str, Any]  # as `committed_state` gives it
    units: list[Element]  # of its case
    knew: frozenset[Trace]  # the `Start.knew` of its run


@dataclass(frozen=True)
class Start:
    carry: Carry
    notes: list[str]
    newest: pd.Timestamp | None  # of the measurements
    knew: frozenset[Trace]  # to tell them from later ones


def find_start(timeline: Timeline, last: LastStep | None = None) -> Start:
    """Each element starts from its latest measurement, unless the last step is later or was made from it."""
    with gathering_notes() as notes:
        measured = _latest_measurements(timeline)
    known = _Known(timeline)
    if last:
        known.carry_on(last)
    traces = _traces(timeline.study, measured)
    news = [
        own for own in measured if last is None or (own.time >= last.time and traces[own] not in last.knew)
    ]
    known.take(news)
    return Start(
        carry=known.carry(timeline.start, timeline.length),
        notes=[*notes, *_of_measurements(news), *known.doubts()],
        newest=max((own.time for own in measured), default=None),
        knew=frozenset(traces.values()),
    )


class _Known:
    """The outputs by today's rows, in MW, and the energies by name, in MWh."""

    def __init__(self, timeline: Timeline) -> None:
        study = self._study = timeline.study
        self._has_last, self._statuses = False, UnitStatuses(timeline)
        self._outputs: dict[int, tuple[pd.Timestamp, float]] = {}
        self._energies: dict[str, dict[str, float]] = {key: {} for key in _STORES.values()}
        self._names = {"storage": study.storage.name, "flexible": study.flexible.loads.name}
        self._matched = Match({}, [], [])
        self._controls: dict[str, float] = {}

    def carry_on(self, last: LastStep) -> None:
        self._matched = match(last.units, self._study.list_units())
        rows, self._has_last = self._matched.rows, True
        self._outputs = {rows[row]: (last.time, p) for row, p in last.state["p_mw"] if row in rows}
        self._energies = {key: dict(last.state.get(key, {})) for key in _STORES.values()}
        self._controls = last.state.get("controls", {})
        self._statuses.carry_on(last.time, last.state, rows)

    def take(self, measurements: list[Measurement]) -> None:
        for measurement in measurements:
            sort, k = measurement.of
            if sort == "unit":
                self._outputs[k] = measurement.time, measurement.value
            elif sort in _STORES:
                self._energies[_STORES[sort]][self._names[sort][k]] = measurement.value
        self._statuses.take(measurements)

    def carry(self, start: pd.Timestamp, length: pd.Timedelta) -> Carry:
        """A unit has one step to ramp in, or as long as it is since its output was known."""
        study, outputs = self._study, self._outputs.items()
        state = {"p_mw": [(row, p) for row, (_, p) in outputs], "controls": self._controls, **self._energies}
        steps_ago = {row: max((start - time) / length, 1.0) for row, (time, _) in outputs}
        carry = carry_from(state, study.storage, study.flexible.loads, study.case.base_mva, None)
        return replace(carry, steps_ago=steps_ago, unit_states=self._statuses.states)

    def doubts(self) -> Iterator[str]:
        """What neither the last step nor a measurement gives a start."""
        matched = self._matched
        yield from self._statuses.notes
        places, names = {old.place for old in matched.unclear}, {old.name for old in matched.unclear} - {""}
        unknown = [unit for unit in matched.unpaired if unit.row not in self._outputs]
        unclear = [unit for unit in unknown if unit.place in places or unit.name in names]
        if unclear:
            yield (
                "The case has changed, and it is unclear which earlier unit each of these is, so no ramp "
                f"limit holds for its first step: {some(unit.label for unit in unclear)}. "
                "Name them, or measure them."
            )
        is_running = self._study.units.is_running
        if new := [unit.label for unit in unknown if unit not in unclear and is_running[unit.row - 1]]:
            yield f"New since the last step, so no ramp limit holds for its first step: unit {some(new)}."
        if self._outputs and not self._has_last:
            yield from self._unmeasured()
        for sort, key in _STORES.items() if self._has_last or self._outputs else ():
            if unknown_energy := [
                repr(name) for name in self._names[sort] if name not in self._energies[key]
            ]:
                yield f"With no known energy, so starting from its initial_mwh: {some(unknown_energy)}."

    def _unmeasured(self) -> Iterator[str]:
        table = self._study.units
        has_ramp = table.is_running & np.isfinite(table.ramp_mw_per_min)
        units = (unit for unit in self._study.list_units() if has_ramp[unit.row - 1])
        if labels := [unit.label for unit in units if unit.row not in self._outputs]:
            yield f"Not measured, so no ramp limit holds for its first step: unit {some(labels)}."


def _of_measurements(used: list[Measurement]) -> Iterator[str]:
    if used:
        times = sorted({own.time for own in used})
        when = stamp(times[0]) + (f" to {stamp(times[-1])}" if len(times) > 1 else "")
        yield f"The run starts from {count(len(used), 'measurement')} of {when}."


def _latest_measurements(timeline: Timeline) -> list[Measurement]:
    """A table may hold later times too, as a replay's does."""
    study, now = timeline.study, timeline.now
    if "horizon.initial" not in study.inputs:
        return []
    measurements = read_state(study.inputs["horizon.initial"], study, timeline.forecast)
    known_until = timeline.start if now is None else max(timeline.start, pd.Timestamp(now) + CLOCK_SKEW)
    first = measurements[0].time
    if known_until < first < timeline.time(1):  # a little late, but the only one there is
        known_until = first
    if now is None and first > known_until:
        cause = f"{stamp(first)} is after the horizon's first step, which begins at {stamp(timeline.start)}"
        raise InputError(study.inputs["horizon.initial"], "column 'time'", cause)
    latest: dict[Measured, Measurement] = {own.of: own for own in measurements if own.time <= known_until}
    return list(latest.values())


def _traces(study: Study, measurements: list[Measurement]) -> dict[Measurement, Trace]:
    """A unit with no name goes by its bus, and its place among the units there."""
    at_bus, units = Counter[float](), []
    for name, bus in zip(study.units.name, study.units.bus_number.tolist(), strict=True):
        at_bus[bus] += 1
        units.append(name or f"{at_bus[bus]} at {bus:.0f}")
    names = {
        "unit": ["", *units],
        "hours": ["", *units],
        "storage": study.storage.name,
        "flexible": study.flexible.loads.name,
    }
    return {own: (own.time.timestamp(), own.value, names[own.of[0]][own.of[1]]) for own in measurements}
