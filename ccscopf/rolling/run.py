"""`roll`: decide a window, commit its first step or all of it, and move on."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from acgrid.errors import InputError
from ccscopf.inputs.schema import MAX_STEPS
from ccscopf.inputs.series import stamp
from ccscopf.results.files import check_folder
from ccscopf.results.result import Result
from ccscopf.results.summary import reason
from ccscopf.results.tables import solved_result
from ccscopf.rolling.journal import FILES, Journal, Record
from ccscopf.rolling.replay import replay
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.rolling.timeline import Timeline
from ccscopf.snapshot import SCREENS_EXPECTED, earlier_result, screening_work, solve_options
from ccscopf.study import Study, as_study
from ccscopf.workers import Workers, pool_for
from master.window import Extension, Window
from scheduler.coordinator import MAX_ROUNDS, Options, Round
from scheduler.horizon import Carry, decide
from scheduler.worker import Pool
from warmstart.memory import Memory, remember


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps are committed."""

    done: int
    total: int


def roll(
    study: Study | str | PathLike[str],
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
) -> RollResult:
    """Roll the study's horizon, committing each step to `out` at once. An unfinished roll there is resumed.

    `on_progress` is called at the start and after each commit. The other arguments are as for `solve`, or are
    the command's flags.
    """
    study, options = as_study(study), solve_options(cold, time_limit, max_rounds, on_round)
    if steps is not None and not 1 <= steps <= MAX_STEPS:
        raise InputError("steps", "", f"should be from 1 to {MAX_STEPS}, but is {steps}")
    timeline, journal = Timeline(study, start, steps), Journal(Path(out))
    check_folder(journal.folder, FILES, study.inputs.values())
    work = SCREENS_EXPECTED * timeline.steps * screening_work(study)
    carry = Carry(memory=_earlier_memory(warm_start, cold))
    with pool_for(workers, address, work * timeline.lookahead / timeline.commits) as pool:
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
            last = journal.result(done - 1)
            carry = _carry_after(timeline.study, last, last._memory, journal.record(done - 1)["offset"] + 1)
        header = {
            "start": stamp(timeline.start),
            "step_minutes": 60 * timeline.hours,
            "steps": timeline.steps,
        }
        journal.open(header | {"lookahead": timeline.lookahead, "notes": timeline.notes})
        while True:
            if on_progress:
                on_progress(Progress(min(done, timeline.steps), timeline.steps))
            if done >= timeline.steps:
                return
            decided, memory = _move(timeline, done, carry, pool, options, extend)
            journal.commit(done, decided, memory)
            carry = _carry_after(timeline.study, decided[-1][1], memory, len(decided))
            done += len(decided)


def committed_state(result: Result) -> dict[str, Any]:
    """From the tables as they are written, so that a resumed run has the same numbers as an unbroken one."""
    units, storage = result.generators, result.storage
    return {
        "p_mw": list(zip(units["row"].tolist(), units["p_mw"].tolist(), strict=True)),
        "energy_mwh": dict(zip(storage["name"].tolist(), storage["energy_mwh"].tolist(), strict=True)),
    }


def carry_from(study: Study, state: dict[str, Any], memory: Memory | None) -> Carry:
    base, storage = study.case.base_mva, study.storage
    energy = [
        state["energy_mwh"].get(name, base * initial)
        for name, initial in zip(storage.name, storage.initial, strict=True)
    ]
    return Carry(
        {row: p / base for row, p in state["p_mw"]},
        (np.array(energy) / base).clip(0, storage.capacity),
        memory,
    )


def _carry_after(study: Study, committed: Result, memory: Memory | None, shift: int) -> Carry:
    return carry_from(study, committed_state(committed), memory.shifted(shift) if memory else None)


def _move(
    timeline: Timeline, k: int, carry: Carry, pool: Pool, options: Options, extend: Extension | None
) -> tuple[list[tuple[Record, Result]], Memory | None]:
    """The steps to commit from step k on, and the memory of their window."""
    began, moments = time.monotonic(), timeline.window(k)
    window = Window(tuple(moment.step for moment in moments), timeline.hours, extend=extend)
    window, solution = decide(window, carry, pool, options)
    results = [
        solved_result(timeline.study, moments[t].case, window, solution, t, pool)
        for t in range(min(len(window.steps), timeline.commits, timeline.steps - k))
    ]
    seconds, decided = time.monotonic() - began, []
    for t, result in enumerate(results):
        real = timeline.realised(k + t)
        record = {
            "time": stamp(moments[t].time),
            "status": result.status,
            "cost": result.cost,
            "objective": result.objective,
            "rounds": len(solution.rounds),
            "solver_iterations": 0 if t else sum(each.solver_iterations for each in solution.rounds),
            "seconds": 0.0 if t else seconds,
            "warm": solution.warm,
            "note": " ".join([reason(result), *result.notes]).strip(),
            "offset": t,
            "digest": timeline.digest(k + t),
            "replay": replay(pool, window.steps[t], solution.plan.steps[t].dispatch, real.step)
            if real
            else None,
        }
        decided.append((record, result))
    return decided, remember(window, solution.plan) if solution.best else carry.memory


def _resume(timeline: Timeline, journal: Journal) -> int:
    """The number of committed steps, once they are known to belong to this study."""
    done = len(journal)
    for k in range(done):
        if journal.record(k).get("digest") != timeline.digest(k):
            cause = (
                "this step was decided for another study or other series; choose another folder, or --restart"
            )
            raise InputError(journal.step_folder(k), "", cause)
    return done


def _earlier_memory(warm_start: Result | str | PathLike[str] | None, cold: bool) -> Memory | None:
    earlier = earlier_result(warm_start, cold)
    return earlier._memory if earlier else None
