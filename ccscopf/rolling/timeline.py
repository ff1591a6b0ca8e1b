"""The steps of a study's horizon, as they look when each is decided."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import raise_all, some
from acgrid.notes import gathering_notes
from ccscopf.adapters import adapter_for
from ccscopf.rolling.commitment import broken_times
from ccscopf.rolling.learning import Adaptation, Ahead, Observations, Readings, Regression, usable_history
from ccscopf.rolling.plan import FollowedPlan
from ccscopf.study.inputs.columns import Values, available_power, temperatures
from ccscopf.study.inputs.series import Series, read_series, stamp
from ccscopf.study.study import Study
from ccscopf.study.switching import Switched
from problem.commitment.fleet import UNPLANNED
from problem.step import Step
from scheduler.horizon.rolling import Moment


def as_utc(time: datetime) -> pd.Timestamp:
    """A time with no offset is in UTC."""
    return pd.Timestamp(time, tz="UTC") if time.tzinfo is None else pd.Timestamp(time).tz_convert("UTC")


def read_study_series(
    study: Study,
    path: Path,
    open_ended: bool = False,
    start: datetime | None = None,
    length: pd.Timedelta | None = None,
) -> Series:
    """In steps of the study's length that fall on its start, unless others are given."""
    keys = study.keys.horizon
    start, length = (
        start or keys.start,
        length or (pd.Timedelta(minutes=keys.step_minutes) if keys.step_minutes else None),
    )
    first = as_utc(start) if start else None
    nameable = study.nameable(path)
    with gathering_notes() as notes:
        series = read_series(path, nameable, first, length, open_ended)
    return replace(series, notes=tuple(notes))


@dataclass(frozen=True)
class Live:
    """The steps are decided together, at the time `now`, in one window of `lookahead` steps."""

    now: datetime
    lookahead: int
    kept: Readings = field(default_factory=dict)  # from earlier runs


class Timeline:
    """Steps count from 0 at `start`."""

    def __init__(
        self,
        study: Study,
        start: datetime | None = None,
        steps: int | None = None,
        live: Live | None = None,
        forecast: Series | None = None,
        plan: FollowedPlan | None = None,
    ) -> None:
        """`forecast` replaces the study's."""
        keys, self.study, self.now = study.keys.horizon, study, live.now if live else None
        self.plan, self._switching = plan, adapter_for(study).switching()
        if "series.forecast" not in study.inputs:
            raise study.file.error("series.forecast", "this key is required to roll the horizon")
        self.forecast = forecast or read_study_series(study, study.inputs["series.forecast"], start=start)
        times, self.length = self.forecast.times, self.forecast.spacing
        if len(times) == 0:
            raise InputError(self.forecast.file, "", "the series covers no whole step")
        self.start = as_utc(start or keys.start or times[0])
        self._covered = len(times) - times.get_loc(self.start) if self.start in times else 0
        self.steps = steps or keys.steps or max(self._covered, 1)
        self.lookahead = live.lookahead if live else keys.lookahead
        day_ahead = not live and keys.lookahead == (keys.steps or self.steps)
        self.commits = self.steps if live else self.lookahead if day_ahead else 1  # from each window
        self._reach = self.steps if day_ahead else self._covered
        if self._covered < self.steps:
            cause = f"the horizon needs a row for {stamp(self.time(self._covered))}"
            cause += f", but they run from {stamp(times[0])} to {stamp(times[-1])}"
            raise InputError(
                self.forecast.file, "", "; ".join(filter(None, (cause, self.forecast.why_short)))
            )
        reached = max(min(self.steps - self.commits + self.lookahead, self._reach), self.steps)  # by a window
        self.forecast.require(self.start, self.time(reached))
        self._check_balancing(reached)
        raise_all(
            broken_times(study, self.forecast, pd.date_range(self.start, periods=reached, freq=self.length))
        )
        self.notes: list[str] = [*study.case.notes, *self.forecast.notes, *self._beyond_the_plan(reached)]
        self.notes += self._uncommitted(reached)
        self.actual = self._read_actual() if "series.actual" in study.inputs else None
        self.seen: Observations | None = None
        self._learning: Regression | Adaptation | None = None
        if history := study.uncertainty.history:
            self.seen = Observations(study, history, self.forecast, self.actual, live.kept if live else {})
            self._learning = self._learning_from(self.seen)
            self.notes += [own for own in self._learning.notes() if own not in self.notes]
        self._static = self._digest_of_inputs()

    @property
    def hours(self) -> float:
        return self.length / pd.Timedelta(hours=1)

    def time(self, k: int) -> pd.Timestamp:
        return self.start + k * self.length

    def window(self, k: int) -> list[Moment]:
        """From step k on, knowing the actual values before it. It is shorter where the forecast ends."""
        stop = min(k + self.lookahead, self._reach)
        ahead = self._learning.deciding_at(self.time(k)) if self._learning else None
        return [
            self._under_plan(self._planned(j, ahead), j, self.now or self.time(k)) for j in range(k, stop)
        ]

    def realised(self, k: int) -> Moment | None:
        """Step k as it really was, with no uncertainty."""
        return self.as_it_was(self.time(k), self._forecast(self.time(k)))

    def as_it_was(self, time: pd.Timestamp, forecast: Values) -> Moment | None:
        """The forecast stands for what the actual values leave out."""
        actual = self.actual.at(time) if self.actual else None
        if actual is None:
            return None
        switched, step = self._switched(forecast | actual)
        return Moment(switched.study.case, step)

    def digest(self, k: int) -> str:
        """Changes if the study does, or the series' rows for step k."""
        known = self.actual.at(self.time(k - 1)) if self.actual else None
        rows = (
            self.time(k),
            self.length,
            sorted(self._forecast(self.time(k)).items()),
            sorted((known or {}).items()),
        )
        return hashlib.sha256(
            (self._static + repr((stamp(rows[0]), rows[1].total_seconds(), rows[2:]))).encode()
        ).hexdigest()

    def _forecast(self, time: pd.Timestamp) -> Values:
        return self.forecast.at(time) or {}

    def _switched(self, values: Values) -> tuple[Switched, Step]:
        """And its step, with no errors."""
        available = available_power(values, self.study.sources, self.study.case.base_mva)
        switched = self._switching.at(values)
        study = switched.study
        flexible = study.flexible_loads(temperatures(values, study.flexible.loads.temperature), self.hours)
        return switched, study.certain_step(available * switched.supplied, flexible)

    def _planned(self, k: int, ahead: Ahead | None) -> Moment:
        forecast = self._forecast(self.time(k))
        forecast, history = ahead(self.time(k), forecast) if ahead else (forecast, None)
        switched, certain = self._switched(forecast)
        network = certain.network
        if self.plan:
            network = self.plan.followed_by(network, self.time(k + 1))
        history = history and history.of_sources(switched.supplied)
        step = switched.study.uncertain_step(replace(certain, network=network), history)
        return Moment(switched.study.case, step, switched.notes)

    def _under_plan(self, moment: Moment, k: int, decided: datetime) -> Moment:
        if self.plan is None or (fleet := moment.step.fleet) is None:
            return moment
        planned = np.array([self.plan.running(self.time(j), self.length) for j in (k, k + 1)])
        fleet = replace(
            fleet, planned=planned, lead=max((self.time(k) - decided) / pd.Timedelta(hours=1), 0.0)
        )
        return replace(moment, step=replace(moment.step, fleet=fleet))

    def _learning_from(self, seen: Observations) -> Regression | Adaptation:
        study, history = self.study, seen.history
        if study.keys.uncertainty.distribution == "adaptive":
            known_until = min(self.start, as_utc(self.now)) if self.now else self.start
            return Adaptation(study, seen, known_until, self.time(self.steps), self.length)
        if self.actual:
            history, notes = usable_history(history, self.start, self.time(self.steps + self.lookahead))
            self.notes += notes
        return Regression(study, seen, history, self.length)

    def _check_balancing(self, steps: int) -> None:
        """Setting up a step also shows what its flexible loads lack."""
        for time in self.forecast.new_commitments(self.start, steps):
            switched, step = self._switched(self._forecast(time))
            units = step.fleet.available if step.fleet else step.network.units
            crossed = units.row[units.p_min > units.p_max]  # by two series together
            causes = [f"unit {row} is on with a Pmin above its Pmax" for row in crossed]
            causes += switched.study.cannot_balance().values()
            raise_all(self.forecast.error(time, cause) for cause in causes)

    def _uncommitted(self, steps: int) -> Iterator[str]:
        """For the first step in which a plan lacks some unit."""
        for time in map(self.time, range(steps if self.study.units.committable else 0)):
            if self.plan and (self.plan.running(time, self.length) == UNPLANNED).any():
                yield f"The plan does not commit every unit at {stamp(time)}, so this run decides the others."
                return

    def _beyond_the_plan(self, steps: int) -> Iterator[str]:
        """For the first window that ends where the plan has no energy."""
        for end in map(self.time, range(min(self.lookahead, steps), steps + 1, self.commits)):
            if self.plan and (lacking := self.plan.lacking(end)):
                names = some(map(repr, lacking))
                yield f"The plan has no energy for {names} at {stamp(end)}, so initial_mwh stands for it."
                return

    def _read_actual(self) -> Series:
        study = self.study
        actual = read_study_series(study, study.inputs["series.actual"], True, self.start, self.length)
        self.notes += actual.notes
        if self.now:  # a replayed file holds the future too
            actual = actual.take(actual.times + self.length <= self.now)
            if len(actual.times) and np.isnan(actual.values[-1]).any():  # a meter that fails stops no run
                self.notes.append(f"The actual values of {stamp(actual.times[-1])} have blank cells.")
        else:
            actual.require(self.time(-1), self.time(self.steps))
        if len(actual.times) and (actual.times[0] - self.start) % self.length:
            raise InputError(
                actual.file, "column 'time'", f"{stamp(actual.times[0])} is out of step with the forecast"
            )
        return actual

    def _digest_of_inputs(self) -> str:
        """Of the keys that differ from their defaults, and of the files.

        Stored rolls have digests from when "linear" margins were the default, so those count as the default
        still. Each step's record says which margins it has.
        """
        study, keys = self.study, self.study.keys
        if keys.risk.margins == "linear":
            keys = keys.model_copy(update={"risk": keys.risk.model_copy(update={"margins": "ac"})})
        text = keys.model_dump_json(exclude={"horizon": {"steps", "start"}}, exclude_defaults=True)
        digest = hashlib.sha256(text.encode())
        for key, path in study.inputs.items():
            if not key.startswith("series."):
                digest.update(path.read_bytes())
        return digest.hexdigest()
