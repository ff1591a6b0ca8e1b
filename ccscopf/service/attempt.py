"""One attempt at a run, in a process of its own. It writes to a scratch folder, and commits nothing."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from acgrid.network.identity import Element
from ccscopf.commands.solve import screen_on, solve_on
from ccscopf.results.files import write_files
from ccscopf.results.ranking import severity
from ccscopf.results.result import Result, load_memory
from ccscopf.results.summary import reason
from ccscopf.rolling.fields import SEVERITY
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import load_roll
from ccscopf.rolling.run import run_timeline
from ccscopf.rolling.start import LastStep, Start, find_start
from ccscopf.rolling.timeline import Timeline
from ccscopf.service.config import Job
from ccscopf.service.dispatch import dispatch_file
from ccscopf.service.hindsight import look_back, risk_figures, scored_steps
from ccscopf.service.inputs import Occasion, Today, read_timeline, read_today
from ccscopf.service.settling import read_settled
from ccscopf.service.store import Committed, Hindsight, Served
from ccscopf.service.uploads import Uploads
from ccscopf.study.inputs.series import stamp
from ccscopf.study.loading import study_files
from problem.plan import Solver
from scheduler.horizon.carry import committed_state
from scheduler.pool.shared_pool import SharedPool
from scheduler.rounds.solution import Options, Round
from warmstart.memory import Memory

SOLVER_SHARE = 0.8  # of the time to the deadline; the rest is for reading and writing
LEAST_PATIENCE, MOST_PATIENCE = 10.0, 60.0  # seconds for a file that is being written


@dataclass(frozen=True)
class Order:
    job: Job
    run_id: str
    scratch: Path  # the attempt's own
    pool_folder: Path
    occasion: Occasion
    seconds: float  # to the deadline
    background: bool  # another job is more urgent
    steps: list[Committed]
    plans: list[Path]  # runs of the job that it follows, newest first
    warm_from: tuple[Path, dict[str, Any]] | None  # the last run's folder and figures
    solver: Solver
    readings: dict[float, Any] = field(default_factory=dict)
    served: list[Served] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        return self.scratch / "result"

    @property
    def uploads(self) -> Path:
        return self.scratch / "uploads"


@dataclass(frozen=True)
class Progress:
    """After a round."""

    window: int  # from 1; a roll may solve many
    round: int
    failing_outages: int  # summed over the window's steps
    best_commitment: float | None = None  # see `Round`
    gap: float | None = None


@dataclass(frozen=True)
class Report:
    error: str | None = None
    final: bool = True  # another attempt would fail alike
    status: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    steps: list[Committed] = field(default_factory=list)
    learnt: Hindsight = field(default_factory=Hindsight)


@dataclass(frozen=True)
class _Outcome:
    results: dict[str | None, Result]  # by time
    notes: list[str]
    figures: dict[str, Any]
    steps: list[Committed] = field(default_factory=list)
    learnt: Hindsight = field(default_factory=Hindsight)


def carry_out(order: Order, tell: Callable[[Progress], None]) -> Report:
    if order.background:
        os.nice(10)
    try:
        return _attempt(order, tell)
    except InputError as error:
        return Report(Uploads(order.uploads).in_words(error))
    except OSError as error:
        return Report(f"the result could not be written: {error.strerror or error}")
    except Exception as error:
        return Report(f"internal fault: {error!r}", final=False)


def _attempt(order: Order, tell: Callable[[Progress], None]) -> Report:
    began, rounds, job = time.monotonic(), list[Round](), order.job

    def on_round(done: Round) -> None:
        rounds.append(done)
        windows = sum(each.round == 1 for each in rounds)
        tell(Progress(windows, done.round, done.insecure + done.diverged, done.best_commitment, done.gap))

    pool = SharedPool(order.pool_folder, time.time() + order.seconds)
    patience = min(max(order.seconds / 2, LEAST_PATIENCE), MOST_PATIENCE)
    files = study_files(job.study, with_series=job.keys.command == "roll")
    today, rolled = read_settled(files, lambda: _read(order), patience)
    left = max(order.seconds - (time.monotonic() - began), order.seconds / 2)
    options = Options(time_limit=SOLVER_SHARE * left, on_round=on_round, solver=order.solver)
    outcome = _roll(order, *rolled, pool, options) if rolled else _snapshot(order, today, pool, options)

    results = list(outcome.results.values())
    worst = max(results, key=lambda result: (SEVERITY.index(result.status), severity(result)))
    status = worst.status
    dispatch = dispatch_file(order.run_id, job.name, status, outcome.notes, outcome.results)
    write_files(order.folder, {"dispatch.json": dispatch})
    figures = outcome.figures | _figures(results, rounds)
    figures |= {
        "notes": outcome.notes,
        "reason": reason(worst),
        "worst_step": results.index(worst),
        "clock": order.occasion.now.timestamp(),
        "case_written": today.study.inputs["case"].stat().st_mtime,
        "calls": pool.calls,
        "seconds": time.monotonic() - began,
    }
    is_served = status != "infeasible" and job.window != "study"  # or no later run may start from it
    if not is_served:
        return Report(None, True, status, figures, [], replace(outcome.learnt, bases={}))
    return Report(None, True, status, figures, outcome.steps, outcome.learnt)


def _read(order: Order) -> tuple[Today, tuple[Timeline, Start] | None]:
    job = order.job
    today = read_today(job, Uploads(order.uploads))
    if job.keys.command != "roll":
        return today, None
    _check_age(today.study.inputs["series.forecast"], job.keys.max_forecast_age_minutes)
    kept = {pd.Timestamp(time, unit="s", tz="UTC"): own for time, own in order.readings.items()}
    timeline = read_timeline(job, today, order.occasion, order.plans, kept)
    earlier = [step for step in order.steps if step.time < timeline.start.timestamp()]
    return today, (timeline, find_start(timeline, _as_last(earlier[-1]) if earlier else None))


def _check_age(forecast: Path, limit_minutes: float | None) -> None:
    age = (time.time() - forecast.stat().st_mtime) / 60
    if limit_minutes is not None and age > limit_minutes:
        cause = f"the forecast is stale: {age:,.0f} minutes old, against a limit of {limit_minutes:g}"
        raise InputError(forecast, "", cause)


def _snapshot(order: Order, today: Today, pool: SharedPool, options: Options) -> _Outcome:
    if order.job.keys.command == "screen":
        result, warm = screen_on(pool, today.study), False
    else:
        memory = load_memory(order.warm_from[0] / "warmstart.npz") if order.warm_from else None
        result, warm = solve_on(pool, today.study, options, memory)
    result = replace(result, notes=[*result.notes, *today.notes])
    result.write(order.folder)
    return _Outcome({None: result}, result.notes, {"warm": warm})


def _roll(order: Order, timeline: Timeline, start: Start, pool: SharedPool, options: Options) -> _Outcome:
    study, journal, steps = timeline.study, Journal(order.folder), range(timeline.steps)
    timeline.notes += start.notes
    if order.job.keys.follows and not order.plans:
        timeline.notes.append(f"{order.job.keys.follows} has no dispatch yet, so there is no plan to follow.")
    carry, solves = (
        replace(start.carry, memory=_memory(order, timeline)),
        math.ceil(len(steps) / timeline.commits),
    )
    run_timeline(timeline, journal, carry, pool, replace(options, time_limit=options.time_limit / solves))

    results = [journal.result(k) for k in steps]
    known = {"units": study.list_units(), "knew": sorted(start.knew)}
    committed = [
        Committed(
            timeline.time(k).timestamp(),
            committed_state(vars(own)) | known,
        )
        for k, own in enumerate(results)
    ]
    figures = {
        "warm": journal.record(0)["warm"],
        "last_window": timeline.time(steps[-1] - journal.record(steps[-1])["offset"]).timestamp(),
        "covers": [timeline.start.timestamp(), timeline.time(len(steps)).timestamp()],
        "forecast_written": study.inputs["series.forecast"].stat().st_mtime,
        "measured": start.newest.timestamp() if start.newest else None,
        "plan_departure_mwh": load_roll(order.folder).plan_departure_mwh if order.plans else None,
    }
    learnt = look_back(timeline, order.served, pool) if timeline.now else Hindsight()
    figures |= risk_figures(
        scored_steps(order.served, learnt) if timeline.now else load_roll(order.folder).replay
    )
    by_time: dict[str | None, Result] = {stamp(timeline.time(k)): results[k] for k in steps}
    return _Outcome(by_time, timeline.notes, figures, committed, learnt)


def _as_last(step: Committed) -> LastStep:
    units, knew = map(Element.from_json, step.carry["units"]), map(tuple, step.carry.get("knew", ()))
    return LastStep(pd.Timestamp(step.time, unit="s", tz="UTC"), step.carry, list(units), frozenset(knew))


def _memory(order: Order, timeline: Timeline) -> Memory | None:
    """Shifted to this window; yesterday's plan serves as it is."""
    if order.warm_from is None:
        return None
    (folder, figures), start = order.warm_from, timeline.start.timestamp()
    shift = int((start - figures.get("last_window", start)) // timeline.length.total_seconds())
    journal = Journal(folder)
    memory = load_memory(journal.step_folder(len(journal) - 1) / "warmstart.npz")
    is_stepping = order.job.window_on(timeline.study) == "step"
    return memory.shifted(shift) if memory and shift > 0 and is_stepping else memory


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
