"""What a run reads: the job's study, with any uploads that are newer than its own files."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import Faults, some
from ccscopf.rolling.learning import Readings
from ccscopf.rolling.plan import FollowedPlan
from ccscopf.rolling.timeline import Live, Timeline, read_study_series
from ccscopf.service.config import Job
from ccscopf.service.cron import time_zone
from ccscopf.service.uploads import STUDY_KEYS, Uploads, is_overruled
from ccscopf.study.inputs.columns import LOADS, Column
from ccscopf.study.inputs.series import Series, stamp
from ccscopf.study.loading import load_study
from ccscopf.study.loading.today import on_case
from ccscopf.study.study import Study


@dataclass(frozen=True)
class Occasion:
    """When a run takes place, on the service's clock."""

    now: datetime
    scheduled_for: datetime | None = None


@dataclass(frozen=True)
class Today:
    own: Study  # with nothing uploaded
    study: Study
    notes: list[str]


def read_today(job: Job, uploads: Uploads, own: Study | None = None) -> Today:
    """`own` is the job's study, if that has just been read."""
    own = own or load_study(job.study)
    newer, notes = dict[str, Path](), list[str]()
    for kind, key in STUDY_KEYS.items():
        if (upload := uploads.file(kind)) is None:
            continue
        if is_overruled(upload, own.inputs.get(key)):
            notes.append(f"{own.inputs[key].name} is newer than the uploaded {kind}, so it counts instead.")
        else:
            newer[key] = upload
    study = on_case(own, newer["case"]) if "case" in newer else own
    if job.keys.command != "screen" and own.case.has_costs and not study.case.has_costs:
        raise InputError(study.case.file, "", "it has no costs, as the study's own case does")
    return Today(own, replace(study, inputs=study.inputs | newer, written_for=uploads.listings()), notes)


def read_timeline(
    job: Job, today: Today, occasion: Occasion, plans: list[Path], kept: Readings | None = None
) -> Timeline:
    """The study's own horizon, the steps up to those of the next firing, or the next local day."""
    study, (forecast, notes) = today.study, _whole_forecast(today)
    plan = FollowedPlan(plans, study) if plans else None
    if job.window == "study":
        timeline = Timeline(study, forecast=forecast, plan=plan)
    else:
        start, steps, lookahead = _live_window(job, study, forecast, occasion)
        timeline = Timeline(study, start, steps, Live(occasion.now, lookahead, kept or {}), forecast, plan)
    timeline.notes += [*today.notes, *notes]
    return timeline


def _live_window(
    job: Job, study: Study, forecast: Series, occasion: Occasion
) -> tuple[pd.Timestamp, int, int]:
    """Its start, the steps to commit, and the steps to solve."""
    origin, length, lead = forecast.times[0], forecast.spacing, timedelta(minutes=job.keys.lead_minutes)

    def floor(time: datetime) -> pd.Timestamp:
        return origin + (time - origin) // length * length

    if job.window_on(study) == "day":
        zone = time_zone(job.keys.timezone)
        today = ((occasion.scheduled_for or occasion.now) + lead).astimezone(zone).date()
        start, stop = (
            floor(datetime.combine(today + timedelta(days), datetime.min.time(), zone).astimezone(UTC))
            for days in (1, 2)
        )
        return start, (stop - start) // length, (stop - start) // length
    start, lookahead = floor(occasion.now + lead), study.keys.horizon.lookahead
    steps = (floor(job.schedule.after(occasion.now) + lead) - start) // length if job.schedule else 1
    return start, min(max(steps, 1), lookahead), lookahead


def _whole_forecast(today: Today) -> tuple[Series, list[str]]:
    """An upload takes the columns that it lacks from the study's own series."""
    study, own_path = today.study, today.own.inputs["series.forecast"]
    forecast = read_study_series(study, study.inputs["series.forecast"])
    if len(forecast.times) == 0:
        raise InputError(forecast.file, "", "the series covers no whole step")
    if study.inputs["series.forecast"] == own_path:
        return forecast, []

    faults = Faults()
    own = faults.attempt(read_study_series, study, own_path, False, forecast.times[0], forecast.spacing)
    if own is None:
        if not _has_load_and_sources(study, forecast):
            fault = faults.errors[0].without_folder()
            raise InputError(
                forecast.file, "", f"it lacks the load or a source, which cannot be read from {fault}"
            )
        return forecast, [
            f"The study's own {own_path.name} cannot be read, so only the upload's columns count."
        ]
    lacking = [column for column in own.columns if not _is_set_by(forecast, column, study)]
    if not lacking:
        return forecast, []
    names = some(repr(own.headers[own.columns.index(column)]) for column in lacking)
    whole = forecast.joined(own, lacking)
    if len(whole.times) == 0:
        raise InputError(
            forecast.file, "", f"it lacks {names}, and the study's own series has none of its times"
        )
    note = f"The uploaded forecast lacks {names}, which the study's own {own_path.name} gives"
    if len(whole.times) < len(forecast.times):
        note += f", but only from {stamp(whole.times[0])} to {stamp(whole.times[-1])}"
        whole = replace(whole, why_short=f"it lacks {names}, which the study's own series has only then")
    return whole, [f"{note}."]


def _has_load_and_sources(study: Study, forecast: Series) -> bool:
    sorts = [sort for sort, _ in forecast.columns]
    return any(sort in LOADS for sort in sorts) and sorts.count("source") == len(study.sources)


def _is_set_by(upload: Series, column: Column, study: Study) -> bool:
    """A load of one area or bus must not overrule an upload's total."""
    if column[0] not in LOADS or column in upload.columns:
        return column in upload.columns
    wider = (own for own in upload.columns if own[0] in LOADS[: LOADS.index(column[0])])
    loads = study.nameable(Path(upload.file)).loads
    covered = {bus for own in wider for bus in loads(own).tolist()}
    return covered.issuperset(loads(column).tolist())
