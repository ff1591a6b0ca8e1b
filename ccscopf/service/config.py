"""The service file."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from acgrid.errors import InputError
from ccscopf.service.cron import Schedule, time_zone
from ccscopf.study.inputs.schema import NonNegative, Positive, Section
from ccscopf.study.inputs.toml_file import TomlFile, nearest
from ccscopf.study.loading import load_study
from ccscopf.study.study import Study
from problem.plan import Solver

MAX_JOBS = 50


class JobKeys(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    command: Literal["solve", "screen", "roll"]
    study: str
    cron: str | None = None
    timezone: str = "UTC"
    window: Literal["study", "step", "day"] | None = None
    lead_minutes: Annotated[NonNegative, Field(le=20160)] = 0.0
    deadline_seconds: Annotated[Positive, Field(le=1e7)] | None = None
    timeout_seconds: Annotated[Positive, Field(le=1e7)] | None = None
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    max_forecast_age_minutes: Positive | None = None
    follows: str | None = None

    @field_validator("cron")
    @classmethod
    def _valid_cron(cls, text: str) -> str:
        Schedule(text, "UTC")
        return text

    @field_validator("timezone")
    @classmethod
    def _valid_zone(cls, name: str) -> str:
        time_zone(name)
        return name


class SettingKeys(Section):
    keep_days: Annotated[Positive, Field(le=36500)] = 30.0
    keep_runs: Annotated[int, Field(ge=1)] = 5000
    max_queue: Annotated[int, Field(ge=1, le=100_000)] = 100
    max_upload_mb: Annotated[Positive, Field(le=128)] = 16.0
    upload_memory_mb: Annotated[Positive, Field(le=1e6)] = 2048.0
    upload_seconds: Annotated[Positive, Field(le=3600)] = 180.0
    worker_patience_seconds: Positive = 60.0


class ClockKeys(Section):
    start: Annotated[datetime, Field(strict=False)]
    speed: Annotated[Positive, Field(le=100_000)] = 1.0


class ServiceKeys(Section):
    job: Annotated[list[JobKeys], Field(min_length=1, max_length=MAX_JOBS)]
    service: SettingKeys = SettingKeys()
    clock: ClockKeys | None = None


@dataclass(frozen=True)
class Job:
    keys: JobKeys
    study: Path
    schedule: Schedule | None
    window: str
    fault: str | None = None  # why its study could not be read at the start

    @property
    def name(self) -> str:
        return self.keys.name

    def window_on(self, study: Study) -> str:
        return _window(self.keys, study) if self.fault else self.window


@dataclass(frozen=True)
class Config:
    jobs: dict[str, Job]
    settings: SettingKeys
    clock: ClockKeys | None
    solver: Solver


def load_config(path: Path, solver: Solver = "auto", is_restart: bool = False) -> Config:
    """Checks each job's study too, but at a restart a faulty one must not keep the other jobs from running.
    Series are read afresh by each run, and may still be faulty.
    """
    file = TomlFile.read(path)
    keys, jobs = file.parse(ServiceKeys), dict[str, Job]()
    for number, job in enumerate(keys.job, 1):
        if job.name.lower() in (name.lower() for name in jobs):
            raise file.error(f"job.{number}.name", f"another job is named {job.name!r}")
        schedule = Schedule(job.cron, job.timezone) if job.cron else None
        try:
            study = _study_of(job, file.resolve(f"job.{number}.study", job.study))
            jobs[job.name] = Job(job, study.path.absolute(), schedule, _window(job, study))
        except InputError as error:
            if not is_restart:
                raise
            stated = (path.parent / job.study).absolute()
            jobs[job.name] = Job(job, stated, schedule, _window(job, None), error.without_folder())
    for number, job in enumerate(keys.job, 1):
        if job.follows is not None and (cause := _cannot_follow(job, jobs)):
            raise file.error(f"job.{number}.follows", cause)
    return Config(jobs, keys.service, keys.clock, solver)


def _study_of(job: JobKeys, path: Path) -> Study:
    study = load_study(path)
    if job.command == "roll" and study.keys.series is None:
        raise study.file.error("series.forecast", "this key is required to roll the horizon")
    return study


def _window(job: JobKeys, study: Study | None) -> str:
    if job.window or job.cron is None:
        return job.window or "study"
    if study is None:
        return "step"
    horizon = study.keys.horizon
    hours = horizon.lookahead * (horizon.step_minutes or 60) / 60
    return "day" if horizon.steps == horizon.lookahead and 23 <= hours <= 25 else "step"


def _cannot_follow(job: JobKeys, jobs: dict[str, Job]) -> str | None:
    others = [name for name, other in jobs.items() if other.keys.command == "roll" and name != job.name]
    if job.command != "roll":
        return "only a roll job can follow a plan"
    if job.follows not in others:
        hint = nearest(str(job.follows), others) if others else "there is none"
        return f"this should name another roll job; {hint}"
    return None
