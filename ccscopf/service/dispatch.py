"""The dispatch that a job serves, and how fresh it is."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ccscopf.results.commitment import changed
from ccscopf.results.files import as_json, records
from ccscopf.results.instructions import instructions
from ccscopf.results.result import Result
from ccscopf.results.summary import verdict
from ccscopf.service.clock import Clock
from ccscopf.service.config import Job
from ccscopf.service.store import Run, Store
from problem.commitment.schedule import START, STOP

FORMAT = 1


def dispatch_file(
    run_id: str, job: str, status: str, notes: list[str], results: dict[str | None, Result]
) -> bytes:
    """`results` is by time."""
    steps = [_step(when, result) for when, result in results.items()]
    return as_json(
        {"format": FORMAT, "run": run_id, "job": job, "status": status, "notes": notes, "steps": steps}
    )


def _step(when: str | None, result: Result) -> dict[str, Any]:
    step: dict[str, Any] = {"time": when, "verdict": verdict(result)}
    step |= {
        name: getattr(result, name)
        for name in ("status", "cost", "objective", "notes", "left_out", "advice", "doubts", "start_cost")
    }
    step |= {
        name: records(getattr(result, name))
        for name in ("generators", "sources", "storage", "flexible", "controls", "actions", "commitment")
    }
    step |= {f"{change}s": changed(result.commitment, change) for change in (START, STOP)}
    step["instructions"] = list(instructions(result.actions).values())
    if result.is_of_feeder:
        return step | {"import_mw": result.import_mw}
    voltage = {bus["bus"]: bus["vm_pu"] for bus in records(result.buses)}
    return step | {"generators": [unit | {"vm_pu": voltage[unit["bus"]]} for unit in step["generators"]]}


@dataclass(frozen=True)
class Freshness:
    """Seconds are real ones, also under a replay's clock."""

    good: Run | None  # whose dispatch is served
    age_seconds: float  # since that run ended, or else since start-up
    overdue_seconds: float  # since the deadline of the first firing after it
    stale_because: str | None

    def view(self) -> dict[str, Any]:
        is_stale = self.stale_because is not None
        return {"age_seconds": self.age_seconds, "stale": is_stale, "stale_because": self.stale_because}


def freshness(job: Job, store: Store, clock: Clock, deadline: float, start_up: float) -> Freshness:
    good, now = store.last_good(job.name), clock.now()
    figures, void = good["figures"] if good else {}, good and _why_void(good, store, clock)
    overdue = 0.0
    if job.schedule:
        has_begun = "clock" in figures and not void
        began = datetime.fromtimestamp(figures["clock"], UTC) if has_begun else clock.at(start_up)
        overdue = max((now - job.schedule.after(began)).total_seconds() / clock.speed - deadline, 0.0)

    because: str | None
    if good is None:
        because = "there is none yet"
    elif void:
        because = void
    elif store.failed_after(good):
        because = "a later run failed, or was infeasible"
    elif "covers" in figures:
        because = "its last step has ended" if now.timestamp() >= figures["covers"][1] else None
    else:
        because = "the next scheduled run is overdue" if overdue else None
    age = max(time.time() - (good["finished"] if good else start_up), 0.0)
    return Freshness(good, age, overdue, because)


def _why_void(run: Run, store: Store, clock: Clock) -> str | None:
    """If it was not made on the clock as that runs now."""
    if store.is_of_another_clock(run):
        return "it was made under another clock"
    if clock.is_ahead(max(run["figures"].get("clock", 0.0), clock.at(run["finished"]).timestamp())):
        return "it was made in the future of the clock, which has been set back since"
    return None
