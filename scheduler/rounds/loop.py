"""The rounds: master, screen, cuts, until they agree."""

import math
from dataclasses import replace

from problem.engine import Centre, Engine, Master
from problem.errors import NO_ERRORS
from problem.plan import Outcome, Plan
from problem.rules import RiskSettings
from problem.step import Step
from problem.tuning import TUNING
from problem.window import Window
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.convergence import Trial
from scheduler.rounds.history import History
from scheduler.rounds.pursuit import Pursuit, with_pursuit
from scheduler.rounds.screening import SelectiveScreen
from scheduler.rounds.solution import MAX_ROUNDS, Options, Solution
from scheduler.rounds.step_control import StepControl, first_proximal
from scheduler.rounds.tightening import RowTightening
from scheduler.rounds.working_set import select_cuts
from warmstart.memory import Memory

WARM_START_FAILED = "The warm start failed, so this solve started cold."


def solve_window(
    window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None = None
) -> Solution:
    """The first round always runs to its end, so that there is a screened dispatch to return."""
    history = History(options)
    with history.in_master():
        master = engine.master(window, options.solver)
    security = PooledSecurity(engine, pool, window.steps)
    first = _first_plan(window, master, security, None if options.cold else memory, history)
    if not first.plan.solved:
        return first
    lacks_optimum = first.deterministic is not None and not window.steps[0].limits.is_hard.any()
    is_plain = not any(step.uncertain or step.listed for step in window.steps)
    if lacks_optimum and not is_plain:
        first = _after_plain_rounds(first, engine, pool, options, history)
    screen = SelectiveScreen(window, security)
    last, stopped = _run_rounds(first.plan, window, master, security, screen, history, options.cold)

    best = _best_of_all_states(history, last, screen)
    if lacks_optimum and is_plain:
        first = replace(first, deterministic=None if stopped else best.plan)
    return replace(first, plan=best.plan, screens=best.screens, stopped=stopped, rounds=tuple(history.rounds))


def _best_of_all_states(history: History, last: Trial, screen: SelectiveScreen) -> Trial:
    """A trial may only have seemed the best while some of its states were not screened."""
    best = screen.complete(history.best or last)
    if last.settled:
        return best if best.beats(last, by=TUNING.clearly_better * last.tolerance) else last
    later = history.last_foreseen
    if later is not None and later is not history.best and later.beats(best) and not history.is_out_of_time:
        later = screen.complete(later)
        return later if later.beats(best) else best
    return best


def _after_plain_rounds(
    first: Solution, engine: Engine, pool: Pool, options: Options, history: History
) -> Solution:
    """Where every limit is a cut, the deterministic optimum takes rounds too. They count as the master's."""
    no_risk = RiskSettings(general={"model": "none"})
    steps = tuple(
        replace(step, errors=NO_ERRORS, listed=(), risk=no_risk, joint_level=None)
        for step in first.window.steps
    )
    with history.in_master():
        plain_options = replace(
            options, on_round=None, max_rounds=MAX_ROUNDS, time_limit=options.time_limit / 2
        )
        plain = solve_window(replace(first.window, steps=steps), engine, pool, plain_options)
    planned = tuple(
        replace(step_plan, dispatch=replace(step_plan.dispatch, power_ratio=step.errors.power_ratio))
        for step_plan, step in zip(plain.plan.steps, first.window.steps, strict=True)
    )
    plan = replace(
        plain.plan,
        steps=planned,
        iterations=sum(plain_round.solver_iterations for plain_round in plain.rounds),
    )
    return replace(first, plan=plan, deterministic=plain.deterministic)


def _run_rounds(
    plan: Plan,
    window: Window[Step],
    master: Master,
    security: PooledSecurity,
    screen: SelectiveScreen,
    history: History,
    cold: bool,
) -> tuple[Trial, str | None]:
    """The last trial, and why the rounds ended if they did not converge."""
    steps, tightening, pursuit = (
        StepControl(window, screen.match),
        RowTightening(window.steps),
        Pursuit(security),
    )
    while True:
        trial = screen.judge(plan)
        history.record(trial)
        pursuit_cuts = pursuit.cuts(trial)
        if trial.settled and pursuit_cuts is None:
            return trial, None
        origin = steps.origin_after(trial, must_accept=pursuit_cuts is not None)
        if origin is None:
            return trial, None
        if limit := history.limit_reached():
            return trial, limit

        wanted = list(map(select_cuts, window.steps, plan.steps, trial.screens))
        cuts = security.cuts(origin.plan.dispatches, wanted, origin.screens)
        cuts = tightening.apply(cuts, trial.screens, trial.cost)
        cuts = [step_cuts.with_bend(steps.bend) for step_cuts in cuts]
        centre = Centre(origin.plan.dispatches, steps.proximal)
        start = None if cold else [planned.solver for planned in origin.plan.steps]
        with history.in_master():
            plan = master.solve(with_pursuit(cuts, pursuit_cuts), centre, start, history.master_deadline)
        if not plan.solved:
            return trial, "time limit" if plan.outcome is Outcome.INTERRUPTED else "solver failure"


def _first_plan(
    window: Window[Step], master: Master, security: PooledSecurity, memory: Memory | None, history: History
) -> Solution:
    """Not yet screened. From the remembered dispatch and cuts if possible, else the deterministic optimum."""
    plan = _remembered_plan(window, master, security, memory, history) if memory else None
    warm = plan is not None and plan.solved and not plan.fell_back
    notes = (WARM_START_FAILED,) if memory and not warm else ()
    if plan is not None and plan.solved:
        return Solution(window, plan, None, warm=warm, notes=notes)
    with history.in_master():
        plan = master.deterministic().after(plan) if plan else master.deterministic()
    return Solution(window, plan, None, deterministic=plan if plan.solved else None, notes=notes)


def _remembered_plan(
    window: Window[Step], master: Master, security: PooledSecurity, memory: Memory, history: History
) -> Plan | None:
    remembered = list(zip(memory.for_steps(len(window.steps)), window.steps, strict=True))
    dispatches = security.balance([step_memory.dispatch(step) for step_memory, step in remembered])
    if dispatches is None:
        return None
    cuts = security.cuts(dispatches, [step_memory.pairs(step) for step_memory, step in remembered])
    start = [step_memory.solver for step_memory, _ in remembered]
    with history.in_master():
        return master.solve(cuts, Centre(dispatches, first_proximal(window)), start, math.inf)
