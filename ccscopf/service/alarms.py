"""What needs an operator's attention now. These follow the rules in deploy/prometheus/alerts.yml."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from ccscopf.service.config import Job
from ccscopf.service.dispatch import Freshness
from ccscopf.service.store import Run

BACKLOG = 5  # runs that wait
MEASURED_WITHIN = 2  # periods


@dataclass(frozen=True)
class Condition:
    """Of a job. Times are in real seconds."""

    job: Job
    fresh: Freshness
    last: Run | None  # that ended with a result or a failure
    queued: int
    measurement_age: float | None
    period: float | None
    deadline: float


@dataclass(frozen=True)
class Alarm:
    severity: Literal["critical", "warning"]
    kind: str
    job: str | None
    text: str


def alarms(trouble: str | None, conditions: Sequence[Condition]) -> list[Alarm]:
    """The critical ones first. `trouble` is why the service is not ready."""
    raised = [Alarm("warning", "not ready", None, f"The service is not ready: {trouble}.")] if trouble else []
    for condition in conditions:
        raised += [*_of_dispatch(condition), *_of_last_run(condition), *_of_inputs(condition)]
    return sorted(raised, key=lambda alarm: alarm.severity != "critical")


def _of_dispatch(condition: Condition) -> Iterator[Alarm]:
    """A stale dispatch alone is no alarm: a job may be on request only, or rest over a weekend."""
    fresh = condition.fresh
    if fresh.stale_because and fresh.overdue_seconds > 0:
        text = f"The next dispatch is overdue, and none is in force: {fresh.stale_because}."
        yield Alarm("critical", "stale", condition.job.name, text)


def _of_last_run(condition: Condition) -> Iterator[Alarm]:
    run, name = condition.last, condition.job.name
    if run is None:
        return
    if run["state"] == "failed":
        yield Alarm("critical", "run failed", name, f"The last run failed: {run['error']}")
        run = condition.fresh.good  # whose dispatch is still served
    elif (seconds := run["finished"] - run["submitted"]) > condition.deadline:
        text = f"The last run took {seconds:,.0f} s, against a deadline of {condition.deadline:,.0f}."
        yield Alarm("warning", "deadline missed", name, text)
    if run and run["status"] != "secure":
        why = run["figures"].get("reason") or "see its report."
        yield Alarm("critical", "not secure", name, f"The last result is {run['status']}: {why}")
    if run and (run["figures"].get("realised_risk_ratio_low") or 0) > 1:
        text = f"The risk that came true is {run['figures']['realised_risk_ratio']:.1f} times the promise."
        yield Alarm("warning", "risk over promise", name, text)


def _of_inputs(condition: Condition) -> Iterator[Alarm]:
    name, age, period = condition.job.name, condition.measurement_age, condition.period
    if age is not None and period is not None and age > MEASURED_WITHIN * period:
        yield Alarm("warning", "measurements old", name, "No measurement has come for two periods.")
    if condition.queued > BACKLOG:
        yield Alarm("warning", "backlog", name, f"{condition.queued:,} runs are waiting.")
