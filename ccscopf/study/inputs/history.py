"""Histories with a column for each of some sources and loads, such as their past forecast errors."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Sources
from acgrid.notes import note
from ccscopf.study.inputs.columns import LOADS, Column, Nameable
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.series import sorted_times, stamp
from ccscopf.study.inputs.tables import Table, read_table
from ccscopf.study.inputs.toml_file import nearest
from problem.errors import LOAD
from risk.forecast import Correction
from risk.weeks import number_weeks

_SORTS = ("source", *LOADS)  # in the order of a history's columns


@dataclass(frozen=True)
class History:
    file: str
    columns: tuple[Column, ...]
    names: tuple[str, ...]  # of those
    values: Floats  # [sample, column], per unit; of a load, what it drew more
    times: pd.DatetimeIndex | None  # rising
    forecasts: Floats | None = None  # that the errors were errors of

    @property
    def source(self) -> Ints:
        """Of each column, or LOAD."""
        return np.array([k if sort == "source" else LOAD for sort, k in self.columns], np.int64)

    @property
    def load_columns(self) -> list[Column]:
        return [column for column in self.columns if column[0] in LOADS]

    @property
    def injected(self) -> Floats:
        """Its values, with the signs of injections."""
        return self.values * np.where(self.source == LOAD, -1.0, 1.0)

    @property
    def seconds(self) -> Ints:
        """Its times, since 1970."""
        assert self.times is not None
        return self.times.as_unit("s").asi8

    @property
    def weeks(self) -> Ints:
        """By row; see `risk.weeks.number_weeks`."""
        return number_weeks(len(self.values), None if self.times is None else self.seconds)

    def range_of(self, sources: Sources) -> tuple[Floats, Floats]:
        """By column, the least and the most that there can be."""
        is_producing = np.append(sources.forecast >= 0, False)[self.source]
        return np.where(is_producing, 0.0, -np.inf), np.append(sources.capacity, np.inf)[self.source]

    def take(self, rows: Ints) -> "History":
        times, forecasts = (None if each is None else each[rows] for each in (self.times, self.forecasts))
        return replace(self, values=self.values[rows], times=times, forecasts=forecasts)

    def of_sources(self, chosen: Bools) -> "History | None":
        """`chosen` is by source, and loads stay. None if nothing is left."""
        kept = np.append(chosen, True)[self.source]
        if kept.all():
            return self
        columns, names = tuple(compress(self.columns, kept)), tuple(compress(self.names, kept))
        forecasts = None if self.forecasts is None else self.forecasts[:, kept]
        return (
            History(self.file, columns, names, self.values[:, kept], self.times, forecasts)
            if columns
            else None
        )

    def residual(self, correction: Correction) -> "History":
        """What a correction leaves of the errors."""
        own = self.take(correction.rows)
        corrected = None if own.forecasts is None else own.forecasts + own.values - correction.residuals
        return replace(own, values=correction.residuals, forecasts=corrected)


def read_history(path: Path, nameable: Nameable, base_mva: float, forecasts: Path | None = None) -> History:
    """Without the rows that have a blank cell, in either file."""
    history = _read(path, nameable, base_mva)
    if forecasts:
        history = replace(history, forecasts=_matched(_read(forecasts, nameable, base_mva), history))
    cells = history.values if history.forecasts is None else history.values + history.forecasts
    is_blank: Bools = np.isnan(cells.sum(axis=1))
    if (~is_blank).sum() < 2:
        raise InputError(path, "", "a history needs at least two rows that have all of their values")
    if is_blank.any():
        first = "" if history.times is None else f", the first at {stamp(history.times[is_blank.argmax()])}"
        note(f"{path.name}: {is_blank.sum():,} row(s) lack a value and are not used{first}.")
    return history.take(np.flatnonzero(~is_blank))


def _read(path: Path, nameable: Nameable, base_mva: float) -> History:
    table, named = read_table(path, [], None), dict[Column, str]()
    for name in table.columns:
        if name_key(name) != "time" and (column := _column(table, name, nameable)):
            if column in named:
                raise InputError(path, f"column {name!r}", "an earlier column is for the same thing")
            named[column] = name
    if not named or len(table) < 2:
        cause = "a history needs a column for at least one source or load, and at least two rows"
        raise InputError(path, "", cause)
    columns = tuple(sorted(named, key=lambda column: (_SORTS.index(column[0]), column[1])))
    names = tuple(named[column] for column in columns)
    values = np.column_stack([table.numbers(name, np.nan, -1e9, 1e9, may_lack=True) for name in names])
    if np.isnan(values).all(axis=0).any():
        raise InputError(path, f"column {names[np.isnan(values).all(axis=0).argmax()]!r}", "it has no values")
    history = History(str(path), columns, names, values / base_mva, None)
    if "time" not in table:
        return history
    times = table.times("time")
    return replace(history, times=times).take(sorted_times(table, times))


def _column(table: Table, name: str, nameable: Nameable) -> Column | None:
    """None for one of remarks."""
    error, sources = partial(InputError, table.file, f"column {name!r}"), nameable.sources
    is_load = name.partition(":")[0].strip().lower() == "load"
    if is_load or nameable.has_source(name):
        return nameable.column(name, error)
    if table.passes_over(name):
        return None
    hint = nearest(name, [*sources.name, "load"]) if len(sources) else "the study has no uncertainty.sources"
    raise error(f"no source has this name; {hint}")


def _matched(past: History, history: History) -> Floats:
    """Its values for the history's cells: by time where both files have one, and otherwise by position."""
    for column, name in zip(history.columns, history.names, strict=True):
        if column not in past.columns:
            raise InputError(past.file, "", f"the column {name!r} of the error history is missing")
    rows = np.arange(len(history.values))
    if history.times is not None and past.times is not None:
        rows = past.times.get_indexer(history.times)
        if (rows < 0).any():
            cause = f"{stamp(history.times[rows.argmin()])} of the error history is missing"
            raise InputError(past.file, "column 'time'", cause)
    elif len(past.values) != len(rows):
        raise InputError(
            past.file, "", f"it has {len(past.values):,} rows, and the error history {len(rows):,}"
        )
    return past.values[rows][:, [past.columns.index(column) for column in history.columns]]
