"""One attempt at a run, in a process of its own. It writes to a scratch folder, and commits nothing."""

import math
import os
import signal
import threading
import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from multiprocessing import parent_process
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from ccscopf.inputs.series import stamp
from ccscopf.loading import load_study
from ccscopf.reporting.page import report
from ccscopf.results.files import as_json, records, write_files
from ccscopf.results.result import Result, load_memory
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import SEVERITY
from ccscopf.rolling.run import run_timeline
from ccscopf.rolling.timeline import Live, Timeline, read_study_series
from ccscopf.service.config import Job
from ccscopf.service.cron import time_zone
from ccscopf.service.series import with_newest_series
from ccscopf.service.store import Committed
from ccscopf.snapshot import solve_on
from ccscopf.study import Study
from problem.plan import Solver
from scheduler.horizon.carry import Carry, carry_from, committed_state
from scheduler.pool.shared_pool import SharedPool
from scheduler.rounds.solution import Options, Round
from warmstart.memory import Memory

SOLVER_SHARE = 0.8  # of the time to the deadline; the rest is for reading and writing


@dataclass(frozen=True)
class Order:
    job: Job
    run_id: str
    folder: Path
    uploads: Path
    pool_folder: Path
    now: datetime  # on the service's clock
    scheduled_for: datetime | None
    seconds: float  # to the deadline
    background: bool  # another job is more urgent
    steps: list[Committed]
    warm_from: tuple[Path, dict[str, Any]] | None  # the last run's folder and figures
    solver: Solver


@dataclass(frozen=True)
class Report:
    error: str | None = None
    final: bool = True  # another attempt would fail alike
    status: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    steps: list[Committed] = field(default_factory=list)


def main(order: Order, service: Connection) -> None:
    follow_parent()
    if order.background:
        os.nice(10)
    try:
        outcome = _attempt(order)
    except InputError as error:
        outcome = Report(error.without_folder())
    except OSError as error:
        outcome = Report(f"the result could not be written: {error.strerror or error}")
    except Exception as error:
        outcome = Report(f"internal fault: {error!r}", final=False)
    service.send(outcome)


def follow_parent() -> None:
    """Leave signals to the service, and end when it does, however it ends."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _attempt(order: Order) -> Report:
    began, rounds = time.monotonic(), list[Round]()
    study, pool = load_study(order.job.study), SharedPool(order.pool_folder, time.time() + order.seconds)
    options = Options(time_limit=SOLVER_SHARE * order.seconds, on_round=rounds.append, solver=order.solver)
    if order.job.keys.command == "solve":
        memory = load_memory(order.warm_from[0] / "warmstart.npz") if order.warm_from else None
        result, warm = solve_on(pool, study, options, memory)
        result.write(order.folder)
        results: dict[str | None, Result] = {None: result}
        figures: dict[str, Any] = {"warm": warm}
    else:
        results, figures = _roll(order, with_newest_series(study, order.uploads), pool, options)
    status = max((result.status for result in results.values()), key=SEVERITY.index)
    steps = [_step(when, result) for when, result in results.items()]
    overview = as_json(
        {"format": 1, "run": order.run_id, "job": order.job.name, "status": status, "steps": steps}
    )
    write_files(order.folder, {"dispatch.json": overview})
    report(order.folder)
    committed = [
        Committed(
            pd.Timestamp(when).timestamp(),
            committed_state(result.generators, result.storage, result.flexible),
        )
        for when, result in results.items()
        if when
    ]
    figures |= _figures(list(results.values()), rounds) | {
        "calls": pool.calls,
        "seconds": time.monotonic() - began,
    }
    return Report(None, True, status, figures, committed if order.job.window != "study" else [])


def _roll(
    order: Order, study: Study, pool: SharedPool, options: Options
) -> tuple[dict[str | None, Result], dict[str, Any]]:
    forecast, limit = study.inputs["series.forecast"], order.job.keys.max_forecast_age_minutes
    written = forecast.stat().st_mtime
    if limit is not None and time.time() - written > 60 * limit:
        age = (time.time() - written) / 60
        cause = f"the forecast is stale: {age:,.0f} minutes old, against a limit of {limit:g}"
        raise InputError(forecast, "", cause)
    timeline = Timeline(study) if order.job.window == "study" else _live_timeline(order, study)
    start, length = timeline.start.timestamp(), timeline.length.total_seconds()
    carry = Carry(memory=_memory(order, start, length))
    if earlier := [step for step in order.steps if step.time < start and order.job.window != "study"]:
        carry = carry_from(
            earlier[-1].carry, study.storage, study.flexible.loads, study.case.base_mva, carry.memory
        )
        carry = replace(carry, steps_ago=(start - earlier[-1].time) / length)
    journal, solves = Journal(order.folder), math.ceil(timeline.steps / timeline.commits)
    run_timeline(timeline, journal, carry, pool, replace(options, time_limit=options.time_limit / solves))
    last = journal.record(timeline.steps - 1)
    results: dict[str | None, Result] = {
        stamp(timeline.time(k)): journal.result(k) for k in range(timeline.steps)
    }
    window = timeline.time(timeline.steps - 1 - last["offset"]).timestamp()
    return results, {"warm": journal.record(0)["warm"], "last_window": window, "forecast_written": written}


def _live_timeline(order: Order, study: Study) -> Timeline:
    """The steps up to those of the next firing, or the next local day."""
    job, lead = order.job, timedelta(minutes=order.job.keys.lead_minutes)
    forecast = read_study_series(study, study.inputs["series.forecast"])
    if len(forecast.times) == 0:
        raise InputError(forecast.file, "", "the series covers no whole step")
    origin, length = forecast.times[0], forecast.spacing

    def floor(time: datetime) -> pd.Timestamp:
        return origin + (time - origin) // length * length

    if job.window == "day":
        zone = time_zone(job.keys.timezone)
        today = ((order.scheduled_for or order.now) + lead).astimezone(zone).date()
        start, stop = (
            floor(datetime.combine(today + timedelta(days), datetime.min.time(), zone).astimezone(UTC))
            for days in (1, 2)
        )
        return Timeline(study, start, (stop - start) // length, Live(order.now, (stop - start) // length))
    start, lookahead = floor(order.now + lead), study.keys.horizon.lookahead
    steps = (floor(job.schedule.after(order.now) + lead) - start) // length if job.schedule else 1
    return Timeline(study, start, min(max(steps, 1), lookahead), Live(order.now, lookahead))


def _memory(order: Order, start: float, length: float) -> Memory | None:
    """Shifted to this window; yesterday's plan serves as it is."""
    if order.warm_from is None:
        return None
    journal, shift = (
        Journal(order.warm_from[0]),
        (start - order.warm_from[1].get("last_window", start)) // length,
    )
    memory = load_memory(journal.step_folder(len(journal) - 1) / "warmstart.npz")
    return memory.shifted(int(shift)) if memory and shift > 0 and order.job.window == "step" else memory


def _step(when: str | None, result: Result) -> dict[str, Any]:
    tables = {
        name: records(getattr(result, name)) for name in ("generators", "sources", "storage", "flexible")
    }
    return (
        {
            "time": when,
            "status": result.status,
            "cost": result.cost,
            "objective": result.objective,
        }
        | tables
        | ({"import_mw": result.import_mw} if result.is_of_feeder else {})
    )


def _figures(results: list[Result], rounds: list[Round]) -> dict[str, Any]:
    totals = ("solver_iterations", "handovers", "master_seconds", "screen_seconds")
    costs = [result.cost for result in results if result.cost is not None]
    ratios = pd.concat([result.limits["risk"] / result.limits["budget"] for result in results]).astype(float)
    return {name: sum(getattr(each, name) for each in rounds) for name in totals} | {
        "rounds": len(rounds),
        "rows": rounds[-1].rows if rounds else 0,
        "screened": sum(each.states for each in rounds),
        "cost": sum(costs) / len(costs) if costs else None,
        "risk_ratio": float(ratios.fillna(0).max()) if len(ratios) else 0.0,
        **{
            kind: max(int((result.outages["status"] == kind).sum()) for result in results)
            for kind in ("insecure", "diverged")
        },
    }
