"""What a roll knows of the errors when it decides a step, and what follows for the steps ahead."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from math import isnan
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Floats
from acgrid.errors import InputError
from ccscopf.study.inputs.columns import Values
from ccscopf.study.inputs.history import History
from ccscopf.study.inputs.levels import Levels
from ccscopf.study.inputs.series import Series
from ccscopf.study.past import LEAST_ROWS, KnownErrors
from ccscopf.study.study import Study
from risk.adaptive import Learner
from risk.forecast import Correction, fit_correction

ENOUGH_HISTORY = 20  # rows before the start, for each unknown of a regression
NOTED_FOR = pd.Timedelta(days=1)  # a fault in the actual values before the start

# For a step's time and its row of the forecast: that row once it is corrected, and the errors that are left.
Ahead = Callable[[pd.Timestamp, Values], tuple[Values, History | None]]
# By time and name, a forecast and an actual value in MW. The second is None until it is known.
Readings = Mapping[pd.Timestamp, Mapping[str, list[float | None]]]


class Observations:
    """The history's columns in the series. `kept` stands in for what those no longer have."""

    def __init__(
        self, study: Study, history: History, forecast: Series, actual: Series | None, kept: Readings
    ) -> None:
        self.history, self._forecast, self._actual, self._kept = history, forecast, actual, kept
        self.levels = Levels(study.nameable(Path(history.file)), history.columns, study.case.base_mva)

    @property
    def lacking(self) -> list[str]:
        """The names that the actual values do not have."""
        is_set = self.levels.are_set_by(self._actual.columns) if self._actual else ()
        return [name for name, has in zip(self.history.names, is_set, strict=False) if not has]

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        kept = pd.DatetimeIndex(sorted(self._kept), tz="UTC").as_unit("us")
        return kept.union(self._actual.times) if self._actual else kept

    def at(self, time: pd.Timestamp) -> Floats:
        """[forecast or actual, column], with NaN for what is not known."""
        kept = self._kept.get(time, {})
        both = np.array([kept.get(name, [None, None]) for name in self.history.names], float).T
        both /= self.levels.base_mva
        if (forecast := self._forecast.at(time)) is not None:
            is_blank = ~np.array(self.levels.are_set_by(list(forecast))) & self._is_forecast
            both[0] = np.where(is_blank, both[0], self.levels.at(forecast))
        if actual := self._actual and self._actual.at(time):
            is_set = self.levels.are_set_by(list(actual))
            both[1] = np.where(is_set, self.levels.at(actual), both[1])
        return both

    def errors(self, times: pd.DatetimeIndex) -> History:
        """At those of the times that have any."""
        both = np.reshape([self.at(time) for time in times], (len(times), 2, len(self.history.names)))
        errors = replace(self.history, values=both[:, 1] - both[:, 0], times=times, forecasts=both[:, 0])
        return errors.take(np.flatnonzero(np.isfinite(errors.values).any(axis=1)))

    def news(self, ahead: pd.DatetimeIndex) -> Readings:
        """What `kept` lacks or has otherwise, of the actual values' times and of those `ahead`."""
        news = {}
        for time in ahead.union(self._actual.times) if self._actual else ahead:
            mw = (self.levels.base_mva * self.at(time).T).round(9)
            pairs = [[None if isnan(own) else own for own in pair] for pair in mw.tolist()]
            readings = dict(zip(self.history.names, pairs, strict=True))
            if np.isfinite(mw[:, 0]).any() and readings != self._kept.get(time):
                news[time] = readings
        return news

    @cached_property
    def _is_forecast(self) -> list[bool]:
        return self.levels.are_set_by(self._forecast.columns)


class Regression:
    """For a fixed distribution: the latest error corrects the forecast, by what the history shows."""

    def __init__(self, study: Study, seen: Observations, history: History, length: pd.Timedelta) -> None:
        self._study, self._seen, self._history, self._length = study, seen, history, length
        self._corrections: dict[int, Correction | None] = {}

    def notes(self) -> Iterator[str]:
        for name in self._seen.lacking:
            yield f"The actual values lack {name!r}, so no forecast is corrected."

    def deciding_at(self, decided: pd.Timestamp) -> Ahead:
        known = self._seen.times[self._seen.times < decided]
        latest = self._seen.errors(known[-1:])
        least, most = self._history.range_of(self._study.sources)

        def ahead(time: pd.Timestamp, forecast: Values) -> tuple[Values, History | None]:
            if not len(latest.values) or np.isnan(latest.values).any():
                return forecast, self._history
            if (correction := self._correction((time - known[-1]) // self._length)) is None:
                return forecast, self._history
            levels = self._seen.levels.at(forecast)
            change = (levels + correction.expected(latest.values[0])).clip(least, most) - levels
            return self._seen.levels.changed(forecast, change), self._history.residual(correction)

        return ahead

    def _correction(self, lead: int) -> Correction | None:
        if lead not in self._corrections:
            history, seconds = self._history, int(self._length.total_seconds())
            times = seconds * np.arange(len(history.values)) if history.times is None else history.seconds
            self._corrections[lead] = fit_correction(history.values, times, lead * seconds)
        return self._corrections[lead]


class Adaptation:
    """For the adaptive distribution: it learns from the history's rows before `start`, and then from each
    actual value.
    """

    def __init__(
        self, study: Study, seen: Observations, start: pd.Timestamp, stop: pd.Timestamp, length: pd.Timedelta
    ) -> None:
        """Nothing is decided from `stop` on."""
        self._seen, self._learner, self._base_mva = seen, Learner(), study.case.base_mva
        self._noted_from = start - NOTED_FOR
        self._errors, history = seen.errors(seen.times[seen.times < stop]), seen.history
        assert self._errors.times is not None
        if history.times is None:
            end = min([start, *self._errors.times[:1]])
            history = replace(
                history, times=pd.date_range(end=end - length, periods=len(history.values), freq=length)
            )
        assert history.times is not None
        earlier = history.take(np.flatnonzero(history.times + length <= start))
        if len(earlier.values) < 2:
            cause = f"the adaptive distribution needs {LEAST_ROWS} rows from before the start"
            raise InputError(history.file, "column 'time'", cause)
        self._known = KnownErrors.of(earlier, study.sources, int(length.total_seconds()))

    def notes(self) -> Iterator[str]:
        for name in self._seen.lacking:
            yield f"The actual values lack {name!r}, so its errors are known from the history alone."
        yield from self._known.shortcomings()
        if len(self._errors.values):
            assert self._errors.times is not None
            known = self._known.followed_by(self._errors)
            for fault in known.faults(self._base_mva, since=max(self._errors.times[0], self._noted_from)):
                yield f"In the actual values, {fault}. Those are not learnt from."

    def deciding_at(self, decided: pd.Timestamp) -> Ahead:
        known = self._known.followed_by(self._errors.take(np.flatnonzero(self._errors.times < decided)))

        def ahead(time: pd.Timestamp, forecast: Values) -> tuple[Values, History | None]:
            mean, errors = known.expected(self._learner, time, self._seen.levels.at(forecast))
            return self._seen.levels.changed(forecast, mean), errors

        return ahead


def usable_history(history: History, start: pd.Timestamp, stop: pd.Timestamp) -> tuple[History, list[str]]:
    """What was known at the start. If that is too little, all but the steps that the run decides."""
    if history.times is None:
        return history, []
    earlier = history.times < start
    if earlier.sum() >= ENOUGH_HISTORY * (len(history.columns) + 1) or earlier.all():
        return history.take(np.flatnonzero(earlier)), []
    outside = earlier | (history.times >= stop)
    if outside.sum() < 2:
        raise InputError(history.file, "column 'time'", "the history needs rows from outside the horizon")
    note = f"Only {earlier.sum()} rows of the error history precede the start, so later days are used too."
    return history.take(np.flatnonzero(outside)), [note]
