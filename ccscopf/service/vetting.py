"""Tries an upload as the next run would use it, in a process of its own. It puts nothing in force."""

import sys
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from acgrid.errors import InputError
from acgrid.faults import Faults, raise_all
from acgrid.formats.cases import READERS, read_case
from acgrid.formats.dss.circuit import read_feeder
from ccscopf.rolling.start import find_start
from ccscopf.rolling.timeline import read_study_series
from ccscopf.service import plausibility
from ccscopf.service.config import Job
from ccscopf.service.inputs import Occasion, Today, read_timeline, read_today
from ccscopf.service.plausibility import own_forecast
from ccscopf.service.uploads import STUDY_KEYS, Kind, Uploads
from ccscopf.study.inputs.named_files import SCRIPT
from ccscopf.study.inputs.numbering import Listing
from ccscopf.study.inputs.series import beyond_capacity, stamp
from ccscopf.study.inputs.state import read_state
from ccscopf.study.inputs.tables import read_table
from ccscopf.study.loading import load_study, load_without_uncertainty, named_inputs
from ccscopf.study.study import Study

CASE_FORMATS = [suffix[1:] for suffix in (*READERS, SCRIPT)]
CAPACITY_SLACK = {"forecast": 0.001, "actual": 0.02}  # for rounding; and for meters and a farm's own use
USUAL_STEP = timedelta(hours=1)

Answer = dict[str, Any]


@dataclass(frozen=True)
class Upload:
    kind: Kind
    body: Path
    name: str | None = None  # under which it was sent
    case_format: str | None = None  # by default, that of the study's own case


@dataclass(frozen=True)
class Vetting:
    upload: Upload
    job: Job
    scratch: Path
    now: datetime
    memory_mb: float

    @property
    def in_force(self) -> Uploads:
        """A snapshot, which the service makes."""
        return Uploads(self.scratch / "in force")

    @property
    def trial(self) -> Uploads:
        """The same, with this upload."""
        return Uploads(self.scratch / "trial")


@dataclass(frozen=True)
class Vetted:
    suffix: str
    listing: Listing | None
    answer: Answer


def vet(task: Vetting) -> Vetted | str:
    """Or why it is refused."""
    out_of_memory = f"reading it takes more than the limit of {task.memory_mb:,g} MB of memory"
    _limit_memory(int(task.memory_mb * 2**20))
    try:
        return _try(task)
    except InputError as error:
        if Path(error.file).parent == task.trial.folder and Path(error.file).stem == task.upload.kind:
            return str(InputError(task.upload.name or Path(error.file).name, error.place, error.cause))
        return task.trial.in_words(error)
    except MemoryError:
        return f"{task.upload.name or task.upload.kind}: {out_of_memory}"


def _limit_memory(more: int) -> None:
    """To so many bytes more than the process has now. Only Linux enforces that."""
    if sys.platform != "linux":
        return
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if soft == resource.RLIM_INFINITY or used + more < soft:
        resource.setrlimit(resource.RLIMIT_DATA, (used + more, hard))


def _try(task: Vetting) -> Vetted:
    """A fault that runs have anyway does not count against it, or two faulty files would each keep the other
    from being mended.
    """
    faults = Faults()
    own = faults.attempt(load_study, task.job.study)
    if own is None:
        return _try_without_study(task, faults.errors[0])
    vetted, path, today = _try_alone(task, own)
    notes = faults.attempt(_rehearse, task.job, today, task.now, task.trial)
    if faults.errors:
        notes = [_known_fault(faults.errors[0], path, task, own)]
    return replace(vetted, answer=vetted.answer | {"notes": notes})


def _try_alone(task: Vetting, own: Study) -> tuple[Vetted, Path, Today]:
    kind, job = task.upload.kind, task.job
    suffix, listing = _suffix(task.upload, own.inputs["case"]), _listing(kind, job, own, task.in_force)
    path = _put_on_trial(task, suffix, listing)
    today = read_today(job, task.trial, own)
    if today.study.inputs[STUDY_KEYS[kind]] != path:
        raise InputError(path, "", "the study's own file has a time in the future, so it would count instead")
    if kind == "case":
        plausibility.check_case_load(path, today.study, own)
        answer = {"buses": today.study.size}
    elif kind == "state":
        answer = _check_state(path, task, today.study)
    else:
        answer = _check_series(path, task, today)
    return Vetted(suffix, listing, answer), path, today


def _try_without_study(task: Vetting, fault: InputError) -> Vetted:
    """A case or a state can be tried without the study's errors. Failing that, its format is checked."""
    kind, notes = task.upload.kind, [_still_failing(fault.without_folder())]
    if kind in ("case", "state") and (rest := Faults().attempt(load_without_uncertainty, task.job.study)):
        vetted = _try_alone(task, rest)[0]
        return replace(vetted, answer=vetted.answer | {"notes": notes})
    if kind == "state" and task.in_force.file("case"):  # whose rows it counts, and which cannot be listed
        raise fault
    suffix = _suffix(task.upload, named_inputs(task.job.study).get("case", Path()))
    path, answer = _put_on_trial(task, suffix, None), Answer()
    if suffix == SCRIPT:
        read_feeder(path, None)
    elif kind == "case":
        read_case(path)
    elif len(times := read_table(path, ["time"], None).times("time")):
        plausibility.check_not_too_old(path, times.max(), task.job, None, task.now)
        if kind != "forecast":
            plausibility.check_has_happened(path, times.min(), USUAL_STEP, task.job, task.now)
        answer = {"first": stamp(times.min()), "last": stamp(times.max())}
    else:
        raise InputError(path, "", "the table has no rows")
    notes.append("So only its format could be checked, and not whether it fits the study.")
    return Vetted(suffix, None, answer | {"notes": notes})


def _put_on_trial(task: Vetting, suffix: str, listing: Listing | None) -> Path:
    upload, trial = task.upload, task.in_force.snapshot(task.trial.folder)
    return trial.put(upload.kind, suffix, upload.body.read_bytes(), listing, {"name": upload.name})


def _suffix(upload: Upload, own_case: Path) -> str:
    if upload.kind != "case":
        return ".csv"
    stated = (upload.case_format or own_case.suffix).lower().removeprefix(".")
    if stated not in CASE_FORMATS:
        cause = f"format should be one of {', '.join(CASE_FORMATS)}, but is {stated[:40]!r}"
        raise InputError(upload.name or "case", "", cause)
    return f".{stated}"


def _listing(kind: Kind, job: Job, own: Study, in_force: Uploads) -> Listing | None:
    """A series stands for the study's own, and counts its rows. A state comes from today's network."""
    if kind == "case":
        return None
    study = read_today(job, in_force, own).study if kind == "state" else own
    return study.listing()


def _check_series(path: Path, task: Vetting, today: Today) -> Answer:
    kind, job, study = task.upload.kind, task.job, today.study
    series = read_study_series(study, path, open_ended=kind == "actual")
    if len(series.times) == 0:
        raise InputError(path, "", "the series covers no whole step")
    first, last = series.times[0], series.times[-1]
    raise_all(beyond_capacity(series, study.sources, study.case.base_mva, CAPACITY_SLACK[kind]))
    plausibility.check_loads(series, study, own_forecast(today.own))
    if kind == "actual" or job.window == "study":  # a live window shows by itself whether a forecast fits
        plausibility.check_not_too_old(path, last + series.spacing, job, today.own, task.now)
    if kind == "actual":  # those of a replay go on into the future
        plausibility.check_has_happened(path, first, series.spacing, job, task.now)
        if job.window == "study":
            plausibility.check_within_forecast(path, first, study)
    return {"steps": len(series.times), "first": stamp(first), "last": stamp(last)}


def _check_state(path: Path, task: Vetting, study: Study) -> Answer:
    """One that was held up on its way must not displace a later one."""
    forecast, job, before = own_forecast(study), task.job, task.in_force
    measurements, step = read_state(path, study, forecast), forecast.spacing if forecast else USUAL_STEP
    first, last = measurements[0].time, measurements[-1].time
    plausibility.check_has_happened(path, last, step, job, task.now)
    plausibility.check_not_too_old(path, last, job, study, task.now)
    in_force, newest = before.file("state"), last
    with Faults():  # the one in force does not count if it is faulty, or if the clock was set back past it
        if in_force:
            time = read_state(in_force, replace(study, written_for=before.listings()), forecast)[-1].time
            plausibility.check_has_happened(in_force, time, step, job, task.now)
            newest = time
    if last < newest:
        cause = f"{stamp(last)} is before the state in force, of {stamp(newest)}; withdraw that first"
        raise InputError(path, "column 'time'", cause)
    return {"measurements": len(measurements), "first": stamp(first), "last": stamp(last)}


def _rehearse(job: Job, today: Today, now: datetime, uploads: Uploads) -> list[str]:
    """Reads all that a run would, on request now and at the next firing, and returns its notes."""
    if job.keys.command != "roll":
        today.study.step()
        return list(today.study.case.notes)
    faults, next_firing = Faults(), job.schedule.after(now) if job.schedule else now
    on_request = faults.attempt(_notes_of_run, job, today, now)
    scheduled = on_request if next_firing == now else faults.attempt(_notes_of_run, job, today, next_firing)
    if not faults.errors:
        return scheduled or []
    fault = uploads.in_words(faults.errors[0])
    if scheduled is not None:
        return [*scheduled, f"It serves the next firing, but not a run now: {fault}"]
    if on_request is not None:
        return [*on_request, f"It serves a run now, but not the next firing: {fault}"]
    raise faults.errors[0]


def _notes_of_run(job: Job, today: Today, time: datetime) -> list[str]:
    timeline = read_timeline(job, today, Occasion(time), [])
    find_start(timeline)
    return timeline.notes


def _known_fault(error: InputError, path: Path, task: Vetting, own: Study) -> str:
    """Raises the error, unless runs fail by the same file without the upload."""
    faults = Faults()
    if Path(error.file) != path:
        with faults:
            _rehearse(task.job, read_today(task.job, task.in_force, own), task.now, task.in_force)
    if not any(Path(known.file).name == Path(error.file).name for known in faults.errors):
        raise error
    return _still_failing(task.trial.in_words(error))


def _still_failing(fault: str) -> str:
    return f"Runs still fail, as they did before this upload: {fault}"
