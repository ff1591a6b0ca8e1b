"""Refuses uploads that can be read but cannot be meant: loads in the wrong unit, and the wrong dates."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import Faults
from ccscopf.rolling.timeline import as_utc, read_study_series
from ccscopf.service.config import Job
from ccscopf.study.inputs.columns import LOADS
from ccscopf.study.inputs.series import Series, stamp
from ccscopf.study.study import Study

OLDEST = timedelta(days=1)  # of measurements and actual values, before the run that would use them
OFF_BY = 50.0  # a load so many times too large or too small is in kW or GW; no season changes it that much
WHOLE_LOAD = ("load", 0)


def own_forecast(study: Study) -> Series | None:
    path = study.inputs.get("series.forecast")
    return Faults().attempt(read_study_series, study, path) if path else None


def check_loads(series: Series, study: Study, own: Series | None) -> None:
    """Against the case, or the study's `own` forecast. A single small load may well change that much."""
    nameable = study.nameable(Path(series.file))
    for sort in LOADS:
        columns = [column for column in series.columns if column[0] == sort]
        if not columns:
            continue
        totals, stated = _totals(series, columns), sum(map(nameable.stated_load, columns))
        usual = [abs(stated)]
        if own and len(own.times) and set(columns) <= set(own.columns):
            usual.append(_totals(own, columns).max())
        peak, whole = totals.max(), abs(nameable.stated_load(WHOLE_LOAD))
        is_too_large = peak > OFF_BY * max(usual) and peak > 2 * whole > 0
        is_too_small = 0 < peak < min(usual) / OFF_BY and min(usual) > whole / 2
        if is_too_large or is_too_small:
            header = series.headers[series.columns.index(columns[0])]
            place = f"{series.places[series.times[totals.argmax()]]}, column {header!r}"
            raise InputError(series.file, place, _wrong_unit(peak, stated))


def check_case_load(path: Path, today: Study, own: Study) -> None:
    """A grid of quite another size may have any load."""
    load, usual = (abs(study.nameable(path).stated_load(WHOLE_LOAD)) for study in (today, own))
    if 0.5 < today.size / own.size < 2 and load and usual and not 1 / OFF_BY < load / usual < OFF_BY:
        raise InputError(path, "", _wrong_unit(load, usual))


def _totals(series: Series, columns: list[tuple[str, int]]) -> np.ndarray:
    return np.abs(np.nansum(series.values[:, list(map(series.columns.index, columns))], axis=1))


def _wrong_unit(load: float, usual: float) -> str:
    unit = "kW" if load > usual else "GW"
    return f"the load comes to {load:,.6g} MW, where the study's case has {usual:,.6g}; is it in {unit}?"


def check_not_too_old(path: Path, end: pd.Timestamp, job: Job, study: Study | None, now: datetime) -> None:
    if job.window != "study":
        reference, what = as_utc(now), "the clock"
    elif study and study.keys.horizon.start:
        reference, what = as_utc(study.keys.horizon.start), "the horizon's start"
    elif study and (forecast := own_forecast(study)) and len(forecast.times):
        reference, what = forecast.times[0], "the forecast's start"
    else:
        return
    if end < reference - OLDEST:
        cause = f"it ends at {stamp(end)}, over a day before {what}, {stamp(reference)}"
        raise InputError(path, "column 'time'", cause)


def check_has_happened(path: Path, time: pd.Timestamp, step: timedelta, job: Job, now: datetime) -> None:
    if job.window != "study" and time > now + timedelta(minutes=job.keys.lead_minutes) + step:
        cause = f"{stamp(time)} is in the future, as the clock reads {stamp(as_utc(now))}"
        raise InputError(path, "column 'time'", f"{cause}; a time with no offset is in UTC")


def check_within_forecast(path: Path, first: pd.Timestamp, study: Study) -> None:
    """For a job that rolls the study's own horizon, whatever the clock reads."""
    forecast = own_forecast(study)
    if forecast and len(forecast.times) and first > forecast.times[-1] + OLDEST:
        cause = (
            f"it begins at {stamp(first)}, over a day after the forecast ends, {stamp(forecast.times[-1])}"
        )
        raise InputError(path, "column 'time'", cause)
