"""`solve` and `screen`: one point in time."""

import math
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import get_args

from acgrid.errors import InputError
from ccscopf.adapters import adapter_for
from ccscopf.commands.workers import Workers, pool_for
from ccscopf.results.files import check_folder
from ccscopf.results.result import Result, load_result, result_files
from ccscopf.results.tables import screened_result, solved_result, with_study_notes
from ccscopf.rolling.journal import Journal
from ccscopf.study.loading import Source, as_study
from ccscopf.study.study import Study
from problem.commitment.freedom import can_balance
from problem.plan import Solver
from problem.window import Extension, Window
from scheduler.choices.stored import choose_for_stored
from scheduler.commitment.search import solve_with_commitment
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import MAX_ROUNDS, Options, Round, Solution
from warmstart.memory import Memory, remember

SCREENS_EXPECTED = 3  # in a solve, counted as whole ones
LEAST_AC_WORK = 4  # in linear screens; every state is stressed, however small the errors
AC_WORK_AT_LIMITS = 100  # likewise, where units saturate, as the solves then take more rounds too


def solve(
    study: Source,
    out: str | PathLike[str] | None = None,
    *,
    workers: int | Workers | None = None,
    address: str | None = None,
    cold: bool = False,
    warm_start: Result | str | PathLike[str] | None = None,
    time_limit: float | None = None,
    max_rounds: int = MAX_ROUNDS,
    extend: Extension | None = None,
    on_round: Callable[[Round], object] | None = None,
    solver: Solver = "auto",
) -> Result:
    """Find the cheapest dispatch that keeps every limit's risk within its budget, and write it to `out`.

    `extend` is handed the Pyomo dispatch model, to add linear constraints and linear or quadratic costs.
    `on_round` is called after each round. The other arguments are the command's flags.
    """
    study = as_study(study)
    options = solve_options(cold, time_limit, max_rounds, on_round, solver)
    _check_out(study, out)
    earlier = earlier_result(warm_start, cold)
    with pool_for(workers, address, SCREENS_EXPECTED * screening_work(study), study.size) as pool:
        result, _ = solve_on(pool, study, options, earlier._memory if earlier else None, extend)
        if earlier and earlier._memory is None:
            result = _noted(
                result, "The earlier result holds no usable warm start, so this solve started cold."
            )
        if out is not None:
            result.write(out)
    return result


def solve_on(
    pool: Pool, study: Study, options: Options, memory: Memory | None, extend: Extension | None = None
) -> tuple[Result, bool]:
    """The result, and whether it started warm."""
    solution = solve_with_commitment(
        Window((study.step(),), extend=extend), study.engine, pool, options, memory
    )
    return result_of(study, solution, pool), solution.warm


def result_of(study: Study, solution: Solution, pool: Pool) -> Result:
    """Of a window of one step."""
    result = with_study_notes(solved_result(study, study.case_of_step, solution, 0, pool), study)
    if result.objective is not None:  # for its one hour
        result = replace(result, objective=result.objective + result.start_cost)
    memory = remember(solution.window, solution.plan) if solution.feasible else None
    return replace(result, _memory=memory)


def screen(
    study: Source,
    out: str | PathLike[str] | None = None,
    *,
    workers: int | Workers | None = None,
    address: str | None = None,
) -> Result:
    """Assess the dispatch stored in the case, without optimising. The units share any imbalance.

    An outage that fails gets the actions that help it most. On a feeder, inverters and storage are idle, and
    nothing is curtailed.
    """
    study = as_study(study)
    _check_out(study, out)
    with pool_for(workers, address, screening_work(study), study.size) as pool:
        result = screen_on(pool, study)
        if out is not None:
            result.write(out)
    return result


def screen_on(pool: Pool, study: Study) -> Result:
    step = study.step()
    if step.fleet and not can_balance(step):
        cause = "screen takes the case's units, and none that is in service there can balance the grid"
        raise study.file.error("case", cause)
    step = replace(step, response=replace(step.response, max_power_ratio=None))  # no ratio was decided
    if len(levers := step.network.levers):
        step = step.within(levers.setting, levers.setting)
    stored, notes = adapter_for(study).stored_dispatch(step)
    security = PooledSecurity(study.engine, pool, [step])
    balanced = security.balance([stored])
    dispatch, screened = (balanced[0], security.screen_all(balanced)[0]) if balanced else (stored, None)
    if screened and (step.remedies or levers.corrective.any()):
        step, dispatch = choose_for_stored(step, dispatch, screened, study.engine, pool)
        security = PooledSecurity(study.engine, pool, [step])
        (screened,) = security.screen_all([dispatch])
    result = screened_result(study, security, dispatch, screened)
    if not balanced:
        notes += adapter_for(study).without_solution(step, stored)
    imbalance = step.base_mva * float(dispatch.p.sum() - stored.p.sum())
    if abs(imbalance) > 0.01:
        result = _noted(
            result, f"The stored dispatch does not balance: the units share {imbalance:+,.2f} MW."
        )
    return with_study_notes(_noted(result, *notes), study)


def _noted(result: Result, *notes: str) -> Result:
    return replace(result, notes=[*result.notes, *notes])


def solve_options(
    cold: bool,
    time_limit: float | None,
    max_rounds: int,
    on_round: Callable[[Round], object] | None,
    solver: Solver,
) -> Options:
    if time_limit is not None and not time_limit >= 0:
        raise InputError("time limit", "", f"should be 0 seconds or more, but is {time_limit}")
    if max_rounds < 1:
        raise InputError("round limit", "", f"should be 1 or more, but is {max_rounds}")
    return Options(
        cold, math.inf if time_limit is None else time_limit, max_rounds, on_round, known_solver(solver)
    )


def known_solver(solver: Solver) -> Solver:
    if solver not in get_args(Solver):
        raise InputError("solver", "", f"should be 'auto' or 'ipopt', but is {solver!r}")
    return solver


def earlier_result(warm_start: Result | str | PathLike[str] | None, cold: bool) -> Result | None:
    if warm_start is not None and cold:
        raise InputError("warm start", "", "a cold run takes none")
    if warm_start is None or isinstance(warm_start, Result):
        return warm_start
    journal = Journal(Path(warm_start))
    return load_result(journal.step_folder(len(journal) - 1) if len(journal) else warm_start)


def screening_work(study: Study) -> int:
    """In states × buses of a screen with linear margins."""
    follows_ac = study.risk.margins != "linear" and study.uncertainty.is_stated
    of_ac = AC_WORK_AT_LIMITS if study.keys.response.saturation else LEAST_AC_WORK
    return len(study.outages) * study.size * (of_ac if follows_ac else 1)


def _check_out(study: Study, out: str | PathLike[str] | None) -> None:
    if out is not None:
        check_folder(Path(out), result_files(adapter_for(study).of_feeder), study.inputs.values())
