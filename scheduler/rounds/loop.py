"""The rounds: master, screen, cuts, until they agree."""

import math
from dataclasses import replace

from problem.cuts import Cuts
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
from scheduler.rounds.parking import Parking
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
    """The first round with the study's own margins always runs to its end, so that there is a screened
    dispatch to return.
    """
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
    rounds, plan = _Rounds(window, master, history, options.cold), first.plan
    screen = SelectiveScreen(window, security)
    if not first.warm and all(step.follows_ac and step.is_large for step in window.steps):
        linear = [step.with_linear_margins() for step in window.steps]
        with screen.through(PooledSecurity(engine, pool, linear)):
            plan = rounds.approach(plan, screen)
    last, stopped = rounds.run(plan, screen)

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


class _Rounds:
    """Those of one solve, with what they carry from one to the next."""

    def __init__(self, window: Window[Step], master: Master, history: History, cold: bool) -> None:
        self._window, self._master, self._history, self._cold = window, master, history, cold
        self._tightening, self._pursuit = RowTightening(window.steps), Pursuit()
        self._parking = [Parking(step) for step in window.steps]
        self._proximal = first_proximal(window)

    def approach(self, plan: Plan, screen: SelectiveScreen) -> Plan:
        """Rough rounds, for as long as the dispatch is far past some limit. They prove nothing."""
        steps = StepControl(self._window, screen.match, self._proximal)
        while self._history.has_time_to_approach and screen.has_many_suspects(plan):
            trial = screen.look_at(plan)
            self._history.record_rough(trial)
            pursuit_cuts = self._pursuit.cuts(trial, screen.security)
            origin = steps.origin_after(trial, must_accept=pursuit_cuts is not None)
            if origin is None:
                break
            following = self._next_plan(trial, origin, steps, pursuit_cuts, screen.security)
            if not following.solved:
                break
            plan, self._proximal = following, steps.proximal
            if trial.unforeseen < TUNING.rough_above:
                break
        return plan

    def run(self, plan: Plan, screen: SelectiveScreen) -> tuple[Trial, str | None]:
        """The last trial, and why the rounds ended if they did not converge."""
        steps = StepControl(self._window, screen.match, self._proximal)
        while True:
            trial = screen.judge(plan)
            self._history.record(trial)
            pursuit_cuts = self._pursuit.cuts(trial, screen.security)
            if trial.settled and pursuit_cuts is None:
                return trial, None
            origin = steps.origin_after(trial, must_accept=pursuit_cuts is not None)
            if origin is None:
                if (origin := steps.origin_if_surprised(screen.complete)) is None:
                    return trial, None
                trial = self._history.best = origin
            if limit := self._history.limit_reached():
                return trial, limit
            plan = self._next_plan(trial, origin, steps, pursuit_cuts, screen.security)
            if not plan.solved:
                return trial, "time limit" if plan.outcome is Outcome.INTERRUPTED else "solver failure"

    def _next_plan(
        self,
        trial: Trial,
        origin: Trial,
        steps: StepControl,
        pursuit_cuts: list[Cuts] | None,
        security: PooledSecurity,
    ) -> Plan:
        """With the cuts that the trial calls for, made at the origin."""
        parked = map(Parking.park, self._parking, trial.plan.steps, trial.screens)
        wanted = list(map(select_cuts, self._window.steps, trial.plan.steps, trial.screens, parked))
        cuts = security.cuts(origin.plan.dispatches, wanted, origin.screens)
        cuts = self._tightening.apply(cuts, trial.screens, trial.cost)
        cuts = [step_cuts.with_bend(steps.bend) for step_cuts in cuts]
        centre, deadline = Centre(origin.plan.dispatches, steps.proximal), self._history.master_deadline
        start = None if self._cold else [planned.solver for planned in origin.plan.steps]
        with self._history.in_master():
            return self._master.solve(with_pursuit(cuts, pursuit_cuts), centre, start, deadline)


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
