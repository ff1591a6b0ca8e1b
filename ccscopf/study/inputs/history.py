"""Histories with one column for each source, such as its past forecast errors."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Sources
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.series import sorted_times, stamp
from ccscopf.study.inputs.tables import read_table
from ccscopf.study.inputs.toml_file import nearest
from risk.forecast import Correction
from risk.weeks import number_weeks


@dataclass(frozen=True)
class History:
    file: str
    source: Ints  # of each column
    values: Floats  # [sample, column], per unit
    times: pd.DatetimeIndex | None  # rising
    forecasts: Floats | None = None  # that the errors were errors of

    @property
    def weeks(self) -> Ints:
        """By row; see `risk.weeks.number_weeks`."""
        seconds = None if self.times is None else self.times.as_unit("s").asi8
        return number_weeks(len(self.values), seconds)

    def take(self, rows: Ints) -> "History":
        times, forecasts = (None if each is None else each[rows] for each in (self.times, self.forecasts))
        return replace(self, values=self.values[rows], times=times, forecasts=forecasts)

    def of_sources(self, chosen: Bools) -> "History | None":
        """`chosen` is by source. None if it has none of them."""
        kept = chosen[self.source]
        if kept.all():
            return self
        forecasts = None if self.forecasts is None else self.forecasts[:, kept]
        own = replace(self, source=self.source[kept], values=self.values[:, kept], forecasts=forecasts)
        return own if kept.any() else None

    def residual(self, correction: Correction) -> "History":
        """What a correction leaves of the errors."""
        own = self.take(correction.rows)
        corrected = None if own.forecasts is None else own.forecasts + own.values - correction.residuals
        return replace(own, values=correction.residuals, forecasts=corrected)


def read_history(path: Path, sources: Sources, base_mva: float) -> History:
    table = read_table(path, [], None)
    place = {name_key(name): k for k, name in enumerate(sources.name)}
    columns = [name for name in table.columns if name_key(name) != "time"]
    columns = [name for name in columns if name_key(name) in place or not table.passes_over(name)]
    for name in columns:
        if name_key(name) not in place:
            hint = nearest(name, sources.name) if len(sources) else "the study has no uncertainty.sources"
            raise InputError(path, f"column {name!r}", f"no source has this name; {hint}")
    if not columns or len(table) < 2:
        raise InputError(path, "", "a history needs a column for at least one source, and at least two rows")
    columns.sort(key=lambda name: place[name_key(name)])
    source = np.array([place[name_key(name)] for name in columns])
    values = np.column_stack([table.numbers(name, low=-1e9, high=1e9) for name in columns]) / base_mva
    if "time" not in table:
        return History(str(path), source, values, None)
    times = table.times("time")
    return History(str(path), source, values, times).take(sorted_times(table, times))


def with_forecasts(history: History, path: Path, sources: Sources, base_mva: float) -> History:
    """Rows are matched by time where both files have one, and otherwise by position."""
    past = read_history(path, sources, base_mva)
    if missing := set(history.source.tolist()) - set(past.source.tolist()):
        raise InputError(
            path, "", f"the column {sources.name[min(missing)]!r} of the error history is missing"
        )
    rows = np.arange(len(history.values))
    if history.times is not None and past.times is not None:
        rows = past.times.get_indexer(history.times)
        if (rows < 0).any():
            raise InputError(
                path,
                "column 'time'",
                f"{stamp(history.times[rows.argmin()])} of the error history is missing",
            )
    elif len(past.values) != len(rows):
        raise InputError(path, "", f"it has {len(past.values):,} rows, and the error history {len(rows):,}")
    return replace(history, forecasts=past.values[rows][:, np.searchsorted(past.source, history.source)])
