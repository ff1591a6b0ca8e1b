"""Time series of loads, sources, temperatures, unit limits, commitment and planned outages."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all, raise_all
from acgrid.network.assets import Sources
from acgrid.notes import note
from ccscopf.study.inputs.columns import SWITCHES, UNIT_COLUMNS, Column, Given, Nameable
from ccscopf.study.inputs.schema import MAX_STEPS
from ccscopf.study.inputs.tables import Table, read_table


@dataclass(frozen=True)
class Series:
    """Rows one step apart, in MW. A row holds for the step that begins at its time.

    A blank cell is NaN, and is a fault only for a run that needs its row.
    """

    file: str
    times: pd.DatetimeIndex
    columns: tuple[Column, ...]
    headers: tuple[str, ...]  # as the file has them
    values: Floats
    spacing: pd.Timedelta
    places: dict[pd.Timestamp, str]  # where in the file the row for a time is
    blanks: tuple["BlankCells", ...]
    why_short: str = ""  # if it has fewer rows than its file
    notes: tuple[str, ...] = ()

    def error(self, time: pd.Timestamp, cause: str) -> InputError:
        return InputError(self.file, f"{self.places[time]} ({stamp(time)})", cause)

    def require(self, first: pd.Timestamp, stop: pd.Timestamp) -> None:
        """Refuses the blank cells from `first` up to `stop`."""
        raise_all(error for own in self.blanks for error in own.between(first, stop))

    def new_commitments(self, first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        """Among `count` steps from `first`, the first time of each set of unit limits and switches."""
        start = self.times.get_loc(first)
        chosen = [sort in (*UNIT_COLUMNS, *SWITCHES) for sort, _ in self.columns]
        if not any(chosen):
            return self.times[start : start + 1]
        rows = np.unique(self.values[start : start + count, chosen], axis=0, return_index=True)[1]
        return self.times[start + np.sort(rows)]

    def at(self, time: pd.Timestamp) -> dict[Column, float] | None:
        """Without its blank cells."""
        if time not in self.times:
            return None
        cells = zip(self.columns, self.values[self.times.get_loc(time)].tolist(), strict=True)
        return {column: value for column, value in cells if not math.isnan(value)}

    def take(self, rows: Bools) -> "Series":
        return replace(self, times=self.times[rows], values=self.values[rows])

    def joined(self, other: "Series", columns: Sequence[Column]) -> "Series":
        """With these columns of the other, at the times that both have."""
        own, taken = self.take(self.times.isin(other.times)), [other.columns.index(each) for each in columns]
        headers = tuple(other.headers[k] for k in taken)
        return replace(
            own,
            columns=(*own.columns, *columns),
            headers=own.headers + headers,
            values=np.hstack([own.values, other.values[other.times.isin(own.times)][:, taken]]),
            blanks=(*own.blanks, *(cells for cells in other.blanks if cells.header in headers)),
        )


@dataclass(frozen=True)
class BlankCells:
    """Of one column."""

    table: Table
    header: str
    times: pd.DatetimeIndex  # of the table's rows
    ends: pd.DatetimeIndex  # up to which they hold
    is_blank: Bools

    def between(self, first: pd.Timestamp, stop: pd.Timestamp) -> Iterator[InputError]:
        for k in np.flatnonzero(self.is_blank & (self.ends > first) & (self.times < stop)).tolist():
            yield self.table.error(k, self.header, "a number is needed here, but the cell is empty")


def stamp(time: pd.Timestamp) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def read_series(
    path: Path,
    nameable: Nameable,
    start: pd.Timestamp | None,
    step: pd.Timedelta | None,
    open_ended: bool = False,
) -> Series:
    """Finer rows are averaged over each step, and a coarser one holds for all of its steps. Actual values are
    `open_ended`: their last rows may still be blank, and they cannot be coarser.
    """
    table, faults = read_table(path, ["time"], None), Faults()
    given: Given = {}

    def read_column(name: str) -> None:
        error = partial(InputError, path, f"column {name!r}")
        try:
            column = nameable.column(name, error)
        except InputError:
            if ":" not in name and table.passes_over(name):
                return
            raise
        if column in given:
            raise error("an earlier column sets the same thing")
        if column:
            given[column] = name, _values(table, name, column[0])

    faults.attempt(apply_all, read_column, [name for name in table.columns if name != "time"])
    with faults:
        times = table.times("time")
        order = sorted_times(table, times)
    faults.raise_any()
    values = np.array([cells for _, cells in given.values()]).reshape(len(given), len(table)).T
    while open_ended and len(order) and given and np.isnan(values[order[-1]]).all():
        order = order[:-1]
    nameable.check(table, given, is_actual=open_ended)
    if not len(order) and not open_ended:
        raise InputError(path, "", "the series has no rows")

    spacing, is_used = (
        _spacing(table, times, order, step, not open_ended),
        np.isin(np.arange(len(table)), order),
    )
    ends = times + (spacing or pd.Timedelta(hours=1))
    blanks = (
        BlankCells(table, name, times, ends, is_used & np.isnan(cells)) for name, cells in given.values()
    )
    series = Series(
        file=str(path),
        times=times[order],
        columns=tuple(given),
        headers=tuple(name for name, _ in given.values()),
        values=values[order],
        spacing=step or spacing or pd.Timedelta(hours=1),
        places={time: table.place(k) for k, time in enumerate(times)},
        blanks=tuple(own for own in blanks if own.is_blank.any()),
    )
    if step is None or spacing is None or spacing == step or not len(order):
        return series
    if spacing > step:
        return _held(series, step, spacing)
    return _averaged(series, start or series.times[0], step, spacing)


def beyond_capacity(series: Series, sources: Sources, base_mva: float, slack: float) -> Iterator[InputError]:
    """The first value of each source that is outside 0 and its capacity, by more than that share of it."""
    for (sort, k), header, values in zip(series.columns, series.headers, series.values.T, strict=True):
        if sort != "source":
            continue
        capacity, consumes = base_mva * sources.capacity[k], sources.forecast[k] < 0
        room = slack * (capacity if np.isfinite(capacity) else np.nanmax(values, initial=0.0))
        outside = (values > capacity + room) | ((values < -room) & ~consumes)
        for row in np.flatnonzero(outside)[:1]:
            bounds = f"outside 0 and the capacity of {capacity:g} MW" if np.isfinite(capacity) else "below 0"
            place = f"{series.places[series.times[row]]}, column {header!r}"
            yield InputError(series.file, place, f"{values[row]:g} MW is {bounds}")


def sorted_times(table: Table, times: pd.DatetimeIndex) -> Ints:
    """The rows in order of time."""
    if times.has_duplicates:
        k = int(times.duplicated().argmax())
        cause = f"{stamp(times[k])} appears twice; write local times with their offset, such as +02:00"
        raise table.error(k, "time", cause)
    return times.argsort()


def _spacing(
    table: Table, times: pd.DatetimeIndex, order: Ints, step: pd.Timedelta | None, may_be_coarser: bool
) -> pd.Timedelta | None:
    gaps = pd.Series(times[order]).diff().iloc[1:]
    if gaps.empty:
        return step
    spacing = gaps.mode().iloc[0]
    if step is not None and step % spacing and (spacing % step or not may_be_coarser):
        spacing = step
    if (gaps != spacing).any():
        k = int((gaps != spacing).to_numpy().argmax())
        before, found, minutes = times[order[k]], times[order[k + 1]], spacing.total_seconds() / 60
        fault = (
            f"{stamp(before + spacing)} is missing"
            if found > before + spacing
            else f"{stamp(found)} is out of step"
        )
        raise table.error(int(order[k + 1]), "time", f"{fault}; rows should be {minutes:g} minutes apart")
    return spacing


def _held(series: Series, step: pd.Timedelta, spacing: pd.Timedelta) -> Series:
    size, minutes = spacing // step, spacing / pd.Timedelta(minutes=1)
    if len(series.times) * size > MAX_STEPS:
        raise InputError(series.file, "", f"its rows hold for more steps than the limit of {MAX_STEPS:,}")
    note(
        f"The rows of {Path(series.file).name} are {minutes:g} minutes apart, so each holds for {size} steps."
    )
    times = pd.date_range(series.times[0], periods=len(series.times) * size, freq=step, unit="us")
    places = {time: series.places[row] for time, row in zip(times, series.times.repeat(size), strict=True)}
    return replace(series, times=times, values=series.values.repeat(size, axis=0), places=places)


def _averaged(series: Series, origin: pd.Timestamp, step: pd.Timedelta, spacing: pd.Timedelta) -> Series:
    """Whole steps only. A unit or branch is on if it is on throughout the step."""
    aligned = np.flatnonzero((series.times - origin) % step == pd.Timedelta(0))
    first, size = aligned[0] if len(aligned) else len(series.times), step // spacing
    count = (len(series.times) - first) // size
    values = series.values[first : first + count * size].reshape(count, size, len(series.columns))
    switch = np.array([sort in SWITCHES for sort, _ in series.columns], bool)
    return replace(
        series,
        times=series.times[first::size][:count],
        values=np.where(switch, values.min(axis=1), values.mean(axis=1)),
    )


def _values(table: Table, name: str, sort: str) -> Floats:
    if sort in SWITCHES:
        if_off, if_on = (table.flags(name, blank, may_lack=True) for blank in (False, True))
        return np.where(if_off == if_on, if_on, np.nan)
    return table.numbers(name, np.nan, low=-1e9, high=1e9, may_lack=True)
