"""What an earlier roll and a series say of which units run."""

from collections.abc import Iterator
from itertools import groupby
from math import inf

import numpy as np
import pandas as pd

from acgrid.arrays import Ints
from acgrid.errors import InputError
from acgrid.network.identity import Element, match
from ccscopf.results.files import read_json
from ccscopf.rolling.journal import FORMAT
from ccscopf.rolling.result import RollResult
from ccscopf.study.inputs.series import Series
from ccscopf.study.study import Study
from problem.commitment.fleet import UNPLANNED, UnitState
from problem.commitment.freedom import ROUNDING


class PlannedCommitment:
    """That of one roll, by the rows of today's case."""

    def __init__(self, roll: RollResult, study: Study) -> None:
        assert study.units.committable
        header = read_json(roll.folder / "roll.json", "a roll of ccscopf", FORMAT)
        today = match(list(map(Element.from_json, header["units"])), study.list_units()).rows
        table = roll.commitment.assign(row=roll.commitment["row"].map(today)).dropna(subset="row")
        self._on, self._hours = (
            table.pivot(index="time", columns="row", values=name).reindex(columns=study.units.committable.row)
            for name in ("on", "hours_on")
        )
        self._length = pd.Timedelta(minutes=roll.step_minutes)

    def running(self, begins: pd.Timestamp, length: pd.Timedelta) -> Ints:
        """A unit is on if the plan has it on in any part of that step."""
        times = self._on.index
        overlapping = self._on[(times > begins - self._length) & (times < begins + length)]
        return overlapping.max().fillna(UNPLANNED).to_numpy(np.int64)

    def states(self, time: pd.Timestamp) -> dict[int, UnitState]:
        """None at the plan's own start, which it has from the study."""
        times = self._on.index
        if not len(before := times[(times < time) & (times >= time - self._length)]):
            return {}
        to_its_end = (before[-1] + self._length - time) / pd.Timedelta(hours=1)
        on, hours = self._on.loc[before[-1]].dropna(), self._hours.loc[before[-1]].abs().fillna(inf)
        return {int(row): UnitState(bool(is_on), hours[row] - to_its_end) for row, is_on in on.items()}


def broken_times(study: Study, forecast: Series, times: pd.DatetimeIndex) -> Iterator[InputError]:
    """Where a series starts and stops a committable unit faster than its minimum times allow.

    A first change is not judged, as it may tell of a trip.
    """
    units, hours = study.units.committable, forecast.spacing / pd.Timedelta(hours=1)
    for k, row in enumerate(units.row.tolist() if units else ()):
        if units is None or ("on", row - 1) not in forecast.columns:
            continue
        values = forecast.values[forecast.times.isin(times), forecast.columns.index(("on", row - 1))]
        runs = [(value, len(list(run))) for value, run in groupby(np.nan_to_num(values, nan=UNPLANNED))]
        ends = np.cumsum([steps for _, steps in runs])
        for (before, _), (value, steps), (after, _), end in zip(
            runs, runs[1:], runs[2:], ends[1:], strict=False
        ):
            key, least = ("min_up_hours", units.min_up[k]) if value else ("min_down_hours", units.min_down[k])
            if UNPLANNED not in (before, value, after) and steps * hours < least - ROUNDING:
                stays = f"{study.labels.unit(row)} is {'on' if value else 'off'} for only {steps * hours:g} h"
                yield forecast.error(times[end], f"no commitment fits: {stays}, but its {key} is {least:g}")
