"""Tries an upload as the next run would use it, before it replaces the one in force."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import Faults, raise_all
from acgrid.formats.cases import READERS
from ccscopf.rolling.start import find_start
from ccscopf.rolling.timeline import as_utc, read_study_series
from ccscopf.service.config import Job
from ccscopf.service.inputs import Occasion, Today, read_timeline, read_today
from ccscopf.service.uploads import STUDY_KEYS, Kind, Uploads
from ccscopf.study.inputs.named_files import SCRIPT
from ccscopf.study.inputs.numbering import Listing
from ccscopf.study.inputs.series import Series, beyond_capacity, stamp
from ccscopf.study.inputs.state import read_state
from ccscopf.study.loading import load_study
from ccscopf.study.study import Study

CASE_FORMATS = [suffix[1:] for suffix in (*READERS, SCRIPT)]
CAPACITY_SLACK = {"forecast": 0.001, "actual": 0.02}  # for rounding; and for meters and a farm's own use
OLDEST = timedelta(days=1)  # of measurements and actual values, before the run that would use them

Answer = dict[str, Any]


@dataclass(frozen=True)
class Upload:
    kind: Kind
    content: bytes
    case_format: str | None = None  # by default, that of the study's own case


def accept(upload: Upload, job: Job, uploads: Uploads, scratch: Path, now: datetime) -> Answer:
    """Stores it only if the next run could use it. A fault that the run has anyway does not count against it,
    or two faulty files would each keep the other from being mended.
    """
    own = load_study(job.study)
    suffix = _suffix(upload, own)
    before, after = (uploads.snapshot(scratch / name) for name in ("before", "after"))
    listing = _listing(upload.kind, job, own, before)
    path = after.put(upload.kind, suffix, upload.content, listing)
    today = read_today(job, after, own)
    if today.study.inputs[STUDY_KEYS[upload.kind]] != path:
        raise InputError(path, "", "the study's own file has a time in the future, so it would count instead")
    answer = _check_alone(upload.kind, path, job, today, now)
    if upload.kind == "state":
        _check_is_newest(path, today.study, before)
    faults = Faults()
    answer["notes"] = faults.attempt(_rehearse, job, today, now)
    if faults.errors:
        answer["notes"] = [_known_fault(faults.errors[0], path, job, own, before, now)]
    uploads.put(upload.kind, suffix, upload.content, listing)
    return answer


def _suffix(upload: Upload, own: Study) -> str:
    if upload.kind != "case":
        return ".csv"
    stated = (upload.case_format or own.inputs["case"].suffix).lower().removeprefix(".")
    if stated not in CASE_FORMATS:
        raise InputError(
            "case", "", f"format should be one of {', '.join(CASE_FORMATS)}, but is {stated[:40]!r}"
        )
    return f".{stated}"


def _listing(kind: Kind, job: Job, own: Study, in_force: Uploads) -> Listing | None:
    """A series stands for the study's own, and counts its rows. A state comes from today's network."""
    if kind == "case":
        return None
    study = read_today(job, in_force, own).study if kind == "state" else own
    return study.listing()


def _check_alone(kind: Kind, path: Path, job: Job, today: Today, now: datetime) -> Answer:
    study = today.study
    if kind == "case":
        if any(key.startswith("case.") for key in study.inputs):
            raise InputError(path, "", "an uploaded script must be whole in one file, but this reads others")
        return {"buses": study.size}
    if kind == "state":
        return _check_state(path, job, study, now)
    series = read_study_series(study, path, open_ended=kind == "actual")
    if len(series.times) == 0:
        raise InputError(path, "", "the series covers no whole step")
    raise_all(beyond_capacity(series, study.sources, study.case.base_mva, CAPACITY_SLACK[kind]))
    if kind == "actual" or job.window == "study":  # a live window shows by itself whether a forecast fits
        _check_dates(path, series.times[-1] + series.spacing, job, today.own, now)
    return {"steps": len(series.times), "first": stamp(series.times[0]), "last": stamp(series.times[-1])}


def _check_state(path: Path, job: Job, study: Study, now: datetime) -> Answer:
    forecast = _forecast(study)
    measurements = read_state(path, study, forecast)
    first, last = measurements[0].time, measurements[-1].time
    ahead = timedelta(minutes=job.keys.lead_minutes) + (forecast.spacing if forecast else timedelta(hours=1))
    if job.window != "study" and last > now + ahead:
        cause = f"{stamp(last)} is in the future, as the clock reads {stamp(as_utc(now))}"
        raise InputError(path, "column 'time'", f"{cause}; a time with no offset is in UTC")
    _check_dates(path, last, job, study, now)
    return {"measurements": len(measurements), "first": stamp(first), "last": stamp(last)}


def _check_dates(path: Path, end: pd.Timestamp, job: Job, study: Study, now: datetime) -> None:
    if job.window != "study":
        reference, what = as_utc(now), "the clock"
    elif study.keys.horizon.start:
        reference, what = as_utc(study.keys.horizon.start), "the horizon's start"
    elif (forecast := _forecast(study)) and len(forecast.times):
        reference, what = forecast.times[0], "the forecast's start"
    else:
        return
    if end < reference - OLDEST:
        cause = f"it ends at {stamp(end)}, over a day before {what}, {stamp(reference)}"
        raise InputError(path, "column 'time'", cause)


def _check_is_newest(path: Path, study: Study, before: Uploads) -> None:
    """A state that was held up on its way must not displace a later one."""
    if (in_force := before.file("state")) is None:
        return
    forecast, faults = _forecast(study), Faults()
    earlier = faults.attempt(read_state, in_force, replace(study, written_for=before.listings()), forecast)
    if earlier and (time := read_state(path, study, forecast)[-1].time) < earlier[-1].time:
        cause = (
            f"{stamp(time)} is before the state in force, of {stamp(earlier[-1].time)}; withdraw that first"
        )
        raise InputError(path, "column 'time'", cause)


def _forecast(study: Study) -> Series | None:
    return Faults().attempt(read_study_series, study, study.inputs["series.forecast"])


def _rehearse(job: Job, today: Today, now: datetime) -> list[str]:
    """Reads all that a run would, at the next firing or else on request now, and returns its notes."""
    if job.keys.command != "roll":
        today.study.step()
        return list(today.study.case.notes)
    faults, next_firing = Faults(), job.schedule.after(now) if job.schedule else now
    on_request = faults.attempt(_notes_of_run, job, today, now)
    scheduled = on_request if next_firing == now else faults.attempt(_notes_of_run, job, today, next_firing)
    if scheduled is not None:
        return scheduled
    if on_request is None:
        raise faults.errors[0]
    return [*on_request, f"It serves a run now, but not the next firing: {faults.errors[0].without_folder()}"]


def _notes_of_run(job: Job, today: Today, time: datetime) -> list[str]:
    timeline = read_timeline(job, today, Occasion(time), [])
    find_start(timeline)
    return timeline.notes


def _known_fault(error: InputError, path: Path, job: Job, own: Study, before: Uploads, now: datetime) -> str:
    """Raises the error, unless runs fail by the same file without the upload."""
    faults = Faults()
    if Path(error.file) != path:
        with faults:
            _rehearse(job, read_today(job, before, own), now)
    if not any(Path(known.file).name == Path(error.file).name for known in faults.errors):
        raise error
    return f"Runs still fail, as they did before this upload: {error.without_folder()}"
