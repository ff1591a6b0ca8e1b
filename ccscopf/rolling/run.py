"""`roll`: a study's horizon, with each move committed to a folder."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from ccscopf.commands.solve import SCREENS_EXPECTED, earlier_result, screening_work, solve_options
from ccscopf.commands.workers import Workers, pool_for
from ccscopf.results.files import check_folder
from ccscopf.results.result import Result
from ccscopf.results.summary import reason
from ccscopf.results.tables import solved_result, with_notes
from ccscopf.rolling import realised
from ccscopf.rolling.journal import FILES, Journal, Record
from ccscopf.rolling.plan import FollowedPlan
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.rolling.start import find_start
from ccscopf.rolling.timeline import Timeline
from ccscopf.rolling.violations import with_names
from ccscopf.study.inputs.schema import MAX_STEPS
from ccscopf.study.inputs.series import stamp
from ccscopf.study.loading import Source, as_study
from ccscopf.study.study import Study
from problem.plan import Solver
from problem.window import Extension
from scheduler.horizon.carry import Carry, carry_from, committed_state
from scheduler.horizon.replay import Replay
from scheduler.horizon.rolling import Move, roll_horizon
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import MAX_ROUNDS, Options, Round
from warmstart.memory import Memory

_SCORED = ["time", *realised.COLUMNS.split()]


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps are committed."""

    done: int
    total: int


def roll(
    study: Source,
    out: str | PathLike[str],
    *,
    workers: int | Workers | None = None,
    address: str | None = None,
    cold: bool = False,
    warm_start: Result | str | PathLike[str] | None = None,
    time_limit: float | None = None,
    max_rounds: int = MAX_ROUNDS,
    start: datetime | None = None,
    steps: int | None = None,
    restart: bool = False,
    extend: Extension | None = None,
    on_round: Callable[[Round], object] | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    solver: Solver = "auto",
    plan: RollResult | str | PathLike[str] | None = None,
) -> RollResult:
    """Roll the study's horizon, committing each step to `out` at once. An unfinished roll there is resumed.

    `on_progress` is called at the start and after each commit. The other arguments are as for `solve`, or are
    the command's flags.
    """
    study, options = as_study(study), solve_options(cold, time_limit, max_rounds, on_round, solver)
    if steps is not None and not 1 <= steps <= MAX_STEPS:
        raise InputError("steps", "", f"should be from 1 to {MAX_STEPS}, but is {steps}")
    journal = Journal(Path(out))
    timeline = Timeline(study, start, steps, plan=_followed_plan(plan, study, journal.folder))
    check_folder(journal.folder, FILES, study.inputs.values())
    work = SCREENS_EXPECTED * timeline.steps * screening_work(study)
    begin = find_start(timeline)
    timeline.notes += begin.notes
    carry = replace(begin.carry, memory=_earlier_memory(warm_start, cold))
    with pool_for(workers, address, work * timeline.lookahead / timeline.commits, study.size) as pool:
        run_timeline(timeline, journal, carry, pool, options, restart, extend, on_progress)
    return load_roll(journal.folder)


def run_timeline(
    timeline: Timeline,
    journal: Journal,
    carry: Carry,
    pool: Pool,
    options: Options,
    restart: bool = False,
    extend: Extension | None = None,
    on_progress: Callable[[Progress], object] | None = None,
) -> None:
    """`carry` is for step 0."""
    with journal.locked():
        if restart:
            journal.clear()
        done = _resume(timeline, journal)
        if done:
            carry = _carry_after(timeline.study, journal, done - 1)
        header: dict[str, Any] = {
            "start": stamp(timeline.start),
            "step_minutes": 60 * timeline.hours,
            "steps": timeline.steps,
        }
        if timeline.study.units.committable:  # so that a roll on another case can follow this one
            header["units"] = timeline.study.list_units()
        header |= {"lookahead": timeline.lookahead, "notes": timeline.notes}
        header["history_risk_ratio"] = timeline.study.uncertainty.history_risk_ratio
        header["input_notes"] = list(timeline.study.case.notes)
        replays = list(_scored(map(journal.record, range(done))))
        journal.open(header | realised.risk_ratio(pd.DataFrame(replays, columns=_SCORED)))
        report = on_progress or (lambda _: None)
        report(Progress(min(done, timeline.steps), timeline.steps))
        for move in roll_horizon(timeline, done, carry, timeline.study.engine, pool, options, extend):
            journal.commit(move.first, steps := _committed_steps(timeline, move, pool), move.memory)
            if scored := list(_scored(record for record, _ in steps)):
                replays += scored
                journal.write_header(header | realised.risk_ratio(pd.DataFrame(replays, columns=_SCORED)))
            report(Progress(move.first + len(move.moments), timeline.steps))


def _scored(records: Iterable[Record]) -> Iterator[list[Any]]:
    """By _SCORED. A step of an earlier release has no such figures."""
    for record in records:
        if (replay := record["replay"]) and replay.get("risk_promised"):
            yield [pd.Timestamp(record["time"]), *(replay[name] for name in _SCORED[1:])]


def _followed_plan(
    plan: RollResult | str | PathLike[str] | None, study: Study, out: Path
) -> FollowedPlan | None:
    if plan is None:
        return None
    folder = plan.folder if isinstance(plan, RollResult) else Path(plan)
    if folder.resolve() == out.resolve():
        raise InputError(folder, "", "the roll would replace the plan that it follows; choose another folder")
    return FollowedPlan([folder], study)


def _carry_after(study: Study, journal: Journal, k: int) -> Carry:
    last, shift = journal.result(k), journal.record(k)["offset"] + 1
    memory = last._memory.shifted(shift) if last._memory else None
    state = committed_state(vars(last))
    return carry_from(state, study.storage, study.flexible.loads, study.case.base_mva, memory)


def _committed_steps(timeline: Timeline, move: Move, pool: Pool) -> list[tuple[Record, Result]]:
    """The window's work is counted in its first step."""
    began, solution = time.monotonic(), move.solution
    results = [
        solved_result(timeline.study, moment.case, solution, t, pool) for t, moment in enumerate(move.moments)
    ]
    results = [with_notes(result, moment.notes) for moment, result in zip(move.moments, results, strict=True)]
    seconds, committed = move.seconds + time.monotonic() - began, []
    for t, result in enumerate(results):
        record: Record = {
            "time": stamp(timeline.time(move.first + t)),
            "status": result.status,
            "cost": result.cost,
            "objective": result.objective,
            "rounds": len(solution.rounds),
            "solver_iterations": 0 if t else sum(each.solver_iterations for each in solution.rounds),
            "seconds": 0.0 if t else seconds,
            "warm": solution.warm,
            "note": " ".join([reason(result), *result.notes]).strip(),
            "start_cost": result.start_cost,
            "commitment_search": result.commitment_search,
            "left_out": result.left_out,
            "doubts": result.doubts,
            "offset": t,
            "digest": timeline.digest(move.first + t),
            "margins": timeline.study.risk.margins,
            "replay": _replayed(timeline.study, move, t, result, pool),
        }
        committed.append((record, replace(result, time=record["time"])))
    return committed


def _replayed(study: Study, move: Move, t: int, result: Result, pool: Pool) -> Replay | None:
    real, replay = move.realised[t], move.replays[t]
    if real is None or replay is None:
        return None
    return with_names(replay, study.labels) | realised.realised_risk(study, result, real.step, pool)


def _resume(timeline: Timeline, journal: Journal) -> int:
    """The number of committed steps, once they are known to belong to this study."""
    done = len(journal)
    for k in range(done):
        record, margins = journal.record(k), timeline.study.risk.margins
        if record.get("digest") != timeline.digest(k) or record.get("margins", margins) != margins:
            cause = (
                "this step was decided for another study or other series; choose another folder, or --restart"
            )
            raise InputError(journal.step_folder(k), "", cause)
    return done


def _earlier_memory(warm_start: Result | str | PathLike[str] | None, cold: bool) -> Memory | None:
    earlier = earlier_result(warm_start, cold)
    return earlier._memory if earlier else None
