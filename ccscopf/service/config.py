"""The service file."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from ccscopf.service.cron import Schedule, time_zone
from ccscopf.study.inputs.schema import NonNegative, Positive, Section
from ccscopf.study.inputs.toml_file import TomlFile, nearest
from ccscopf.study.loading import load_study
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

    @property
    def name(self) -> str:
        return self.keys.name


@dataclass(frozen=True)
class Config:
    jobs: dict[str, Job]
    settings: SettingKeys
    clock: ClockKeys | None
    solver: Solver


def load_config(path: Path, solver: Solver = "auto") -> Config:
    """Checks each job's study too. Series are read afresh by each run, and may still be faulty."""
    file = TomlFile.read(path)
    keys, jobs = file.parse(ServiceKeys), dict[str, Job]()
    for number, job in enumerate(keys.job, 1):
        if job.name.lower() in (name.lower() for name in jobs):
            raise file.error(f"job.{number}.name", f"another job is named {job.name!r}")
        study = load_study(file.resolve(f"job.{number}.study", job.study))
        horizon = study.keys.horizon
        if job.command == "roll" and study.keys.series is None:
            raise study.file.error("series.forecast", "this key is required to roll the horizon")
        whole_day = (
            horizon.steps == horizon.lookahead
            and 23 <= horizon.lookahead * (horizon.step_minutes or 60) / 60 <= 25
        )
        window = job.window or ("study" if job.cron is None else "day" if whole_day else "step")
        jobs[job.name] = Job(
            job, study.path.absolute(), Schedule(job.cron, job.timezone) if job.cron else None, window
        )
    for number, job in enumerate(keys.job, 1):
        if job.follows is not None and (cause := _cannot_follow(job, jobs)):
            raise file.error(f"job.{number}.follows", cause)
    return Config(jobs, keys.service, keys.clock, solver)


def _cannot_follow(job: JobKeys, jobs: dict[str, Job]) -> str | None:
    others = [name for name, other in jobs.items() if other.keys.command == "roll" and name != job.name]
    if job.command != "roll":
        return "only a roll job can follow a plan"
    if job.follows not in others:
        hint = nearest(str(job.follows), others) if others else "there is none"
        return f"this should name another roll job; {hint}"
    return None
