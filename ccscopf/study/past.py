"""A history as the evenly spaced past that the adaptive distribution learns from, less its faulty values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Sources
from ccscopf.study.inputs.history import History
from ccscopf.study.inputs.series import stamp
from risk.adaptive import LONGEST_LEAD, Learner
from risk.metering import outliers, stuck
from risk.score import ENOUGH_ROWS
from risk.weather import LEAST_BLOCK, Past

HOUR, DAY = 3600, 86_400  # seconds
LEAST_ROWS = 48
MOST_OUTLIERS = 0.2  # of a column; with more, all of it is likely to be in another unit


@dataclass(frozen=True, eq=False)
class KnownErrors:
    """`history` has times, and may have NaN. Rows that are closer than `spacing` seconds are averaged."""

    history: History
    sources: Sources
    spacing: int
    has_forecasts: bool  # for all of its rows

    @classmethod
    def of(cls, history: History, sources: Sources, step: int = 0) -> "KnownErrors":
        """A history with no times has a row for each step, or for each hour, up to the start of 1970."""
        if history.times is None:
            times = pd.to_datetime((step or HOUR) * np.arange(-len(history.values), 0), unit="s", utc=True)
            history = replace(history, times=times)
        spacing = max(int(np.median(np.diff(history.seconds))) if len(history.values) > 1 else HOUR, step, 1)
        return cls(history, sources, spacing, history.forecasts is not None)

    def followed_by(self, later: History) -> "KnownErrors":
        """Where both have a row for a time, the later one's counts."""
        own = self.history
        assert own.times is not None and later.times is not None and later.forecasts is not None
        own = own.take(np.flatnonzero(~np.isin(own.seconds, later.seconds)))
        forecasts = np.full_like(own.values, np.nan) if own.forecasts is None else own.forecasts
        both = replace(
            own,
            values=np.vstack([own.values, later.values]),
            times=pd.DatetimeIndex(own.times).append(later.times),
            forecasts=np.vstack([forecasts, later.forecasts]),
        )
        return replace(self, history=both.take(np.argsort(both.seconds, kind="stable")))

    @property
    def end(self) -> pd.Timestamp:
        return pd.Timestamp(self.spacing * (self._slots[-1] + 1), unit="s", tz="UTC")

    @cached_property
    def past(self) -> Past:
        errors = np.where(self._is_stuck, np.nan, self._errors)
        forecasts = self._forecasts if self.has_forecasts else None
        return Past(errors, forecasts, *self.history.range_of(self.sources), self._per_day)

    def expected(self, learner: Learner, time: pd.Timestamp, forecast: Floats) -> tuple[Floats, History]:
        """For the step that begins then: the errors' mean, and their samples around it."""
        if (usable := self._usable_rows) < LEAST_ROWS:
            cause = f"the adaptive distribution needs {LEAST_ROWS} rows of the past, and {usable} can be used"
            raise InputError(self.history.file, "", cause)
        lead = max(int(time.timestamp()) // self.spacing - self._slots[-1], 1)
        outlook = learner.outlook(self.past, len(self.past) - 1 + lead, forecast)
        if len(outlook.rows) < LEAST_ROWS // 2:
            cause = "the adaptive distribution needs rows that follow each other, and this has too many gaps"
            raise InputError(self.history.file, "column 'time'", cause)
        rows = np.searchsorted(self._rows, outlook.rows)
        return outlook.mean, replace(self.history.take(rows), values=outlook.residuals, forecasts=None)

    @cached_property
    def is_outlier(self) -> Bools:
        """By cell of the history."""
        return outliers(self.history.values, self.history.range_of(self.sources)[1])

    def faults(
        self, base_mva: float, is_timed: bool = True, since: pd.Timestamp | None = None
    ) -> Iterator[str]:
        """Its outliers and stuck meters, in words."""
        history, times = self.history, self.history.times
        assert times is not None
        counts = np.ones(len(times), bool) if since is None else times >= since
        for j, name in enumerate(history.names):
            if len(rows := np.flatnonzero(self.is_outlier[:, j] & counts)):
                size = f"{base_mva * history.values[rows[0], j]:,.6g} MW"
                where = f"at {stamp(times[rows[0]])}" if is_timed else f"in row {rows[0] + 1:,}"
                yield f"{name!r} has {len(rows):,} impossibly large error(s), first {size} {where}"
            if len(rows := np.flatnonzero(self._is_stuck[self._rows, j] & counts)):
                where = f"from {stamp(times[rows[0]])}" if is_timed else f"from row {rows[0] + 1:,}"
                yield f"{name!r} has a stuck meter in {len(rows):,} rows, first {where}"

    def shortcomings(self) -> Iterator[str]:
        """For learning from it."""
        name, usable = Path(self.history.file).name, self._usable_rows
        if len(gaps := np.flatnonzero(np.diff(self._slots) > 1)):
            first = pd.Timestamp(self.spacing * (self._slots[gaps[0]] + 1), unit="s", tz="UTC")
            yield f"{name} has {len(gaps):,} gap(s), the first at {stamp(first)}."
        if usable < ENOUGH_ROWS:
            yield f"{name} is short, with {usable:,} usable rows, so its errors are widened to be safe."

    def refuse_other_units(self) -> None:
        for name, share in zip(self.history.names, self.is_outlier.mean(axis=0), strict=True):
            if share > MOST_OUTLIERS:
                cause = f"{100 * share:.0f} % of its errors are impossibly large; they must be in MW"
                raise InputError(self.history.file, f"column {name!r}", cause)

    @cached_property
    def _usable_rows(self) -> int:
        return int(np.isfinite(self.past.errors).all(axis=1).sum())

    @property
    def _per_day(self) -> int:
        return max(round(DAY / self.spacing), 1)

    @cached_property
    def _slots(self) -> Ints:
        """By row of the history."""
        return self.history.seconds // self.spacing

    @cached_property
    def _rows(self) -> Ints:
        """Likewise, its row of the past. A long gap is shortened by whole days."""
        block, gaps = max(self._per_day, LEAST_BLOCK), np.diff(self._slots, prepend=self._slots[0])
        return np.cumsum(gaps - block * np.maximum(gaps // block - LONGEST_LEAD - 1, 0))

    @cached_property
    def _errors(self) -> Floats:
        return self._averaged(np.where(self.is_outlier, np.nan, self.history.values))

    @cached_property
    def _forecasts(self) -> Floats:
        forecasts = self.history.forecasts
        return self._averaged(np.full_like(self.history.values, np.nan) if forecasts is None else forecasts)

    @cached_property
    def _is_stuck(self) -> Bools:
        return stuck(self._errors, self._forecasts, self.history.range_of(self.sources)[1], self._per_day)

    def _averaged(self, values: Floats) -> Floats:
        total, count = (
            np.column_stack([np.bincount(self._rows, column) for column in own.T])
            for own in (np.nan_to_num(values), np.isfinite(values))
        )
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
