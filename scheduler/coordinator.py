"""The rounds: master, screen, rows, until they agree."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from acgrid.arrays import Floats
from contingency.balance import balance
from contingency.linearise import missed_load_price
from contingency.step import Step
from master.ipopt import Outcome
from master.master import Attempt, Master, Model
from master.obstacles import Obstacle
from master.plan import Plan, StepPlan
from master.window import Window
from scheduler.cushions import Cushions
from scheduler.inspector import Inspector
from scheduler.progress import CUSHION_WORTH, Trial, first_proximal, next_proximal
from scheduler.pursuer import Pursuer, with_pursuit
from scheduler.sharding import linearise_steps
from scheduler.worker import Call, Pool
from scheduler.working_set import select
from warmstart.memory import Memory, remember

MAX_ROUNDS = 50


@dataclass(frozen=True)
class Round:
    """One round of a solve. Costs are in $/h, summed over the steps of the window."""

    round: int
    cost: float
    objective: float
    rows: int
    states: int  # that were screened
    insecure: int
    diverged: int
    solver_iterations: int
    master_seconds: float
    screen_seconds: float  # making the round's rows included


@dataclass(frozen=True)
class Options:
    cold: bool = False
    time_limit: float = np.inf
    max_rounds: int = MAX_ROUNDS
    on_round: Callable[[Round], object] | None = None


@dataclass
class Solution:
    plan: Plan
    best: Trial | None = None  # None if the window is infeasible; the plan is then the nearest point
    stopped: str | None = None  # why the rounds ended before they converged
    obstacles: list[Obstacle] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    deterministic: Plan | None = None
    warm: bool = False  # it started from an earlier solve
    notes: list[str] = field(default_factory=list)


def solve_window(window: Window, pool: Pool, options: Options, memory: Memory | None = None) -> Solution:
    """The first round always runs to its end, so that there is a screened dispatch to return."""
    watch = _Stopwatch(options.time_limit)
    steps, master = window.steps, Master(window)
    attempt, solution = _first_attempt(master, pool, None if options.cold else memory, watch)
    proximal, last, cushions = first_proximal(window), None, Cushions(steps)
    inspector, pursuer = Inspector(window, pool), Pursuer(window, pool)
    while attempt.outcome is Outcome.OPTIMAL and not solution.obstacles:
        plan = attempt.plan
        dispatches = [planned.dispatch for planned in plan.steps]
        trial = inspector.inspect(plan)
        _record(solution, trial, attempt, watch, options)
        pursuit = pursuer.rows(trial)
        if trial.settled and pursuit is None:
            break
        if len(solution.rounds) >= options.max_rounds:
            solution.stopped = "round limit"
            break
        if time.monotonic() >= watch.master_deadline:
            solution.stopped = "time limit"
            break
        proximal, last = next_proximal(window, proximal, last, trial), trial
        wanted = [select(*each) for each in zip(steps, plan.steps, trial.screens, strict=True)]
        rows = cushions.apply(
            linearise_steps(pool, steps, dispatches, wanted), CUSHION_WORTH * abs(trial.cost)
        )
        model = Model(with_pursuit(rows, pursuit), dispatches, proximal)
        watch.lap("screen")
        attempt = master.solve(
            model, None if options.cold else remember(window, plan).start, watch.master_deadline
        )
        watch.lap("master")
        if attempt.outcome is not Outcome.OPTIMAL:
            solution.stopped = "time limit" if attempt.outcome is Outcome.INTERRUPTED else "solver failure"
    if solution.best:
        solution.best = inspector.complete(solution.best)
        if trial.settled and not solution.best.beats(trial, by=5 * trial.tolerance):  # it only seemed better
            solution.best, solution.plan = trial, trial.plan
    return solution


def load_prices(pool: Pool, step: Step, planned: StepPlan) -> Floats:
    """By bus, the rise of the objective with its active load."""
    binding = np.flatnonzero(planned.price > 1e-3)
    if len(binding) == 0:
        return planned.load_price
    binding = binding[np.argsort(planned.pairs[binding])]
    arguments = planned.dispatch, planned.pairs[binding], planned.price[binding]
    return planned.load_price + pool.run([Call(missed_load_price, step, arguments)])[0]


class _Stopwatch:
    def __init__(self, time_limit: float) -> None:
        self._last = time.monotonic()
        self.master_deadline = self._deadline = self._last + time_limit
        self._seconds = {"master": 0.0, "screen": 0.0}

    def lap(self, phase: str) -> None:
        now = time.monotonic()
        self._seconds[phase] += now - self._last
        self._last = now

    def end_round(self, screens_ahead: float) -> tuple[float, float]:
        """Seconds in the master and in the screen. A dispatch is of no use without its screen, so time is
        kept back for that many screens like this round's.
        """
        self.lap("screen")
        seconds, self._seconds = self._seconds, dict.fromkeys(self._seconds, 0.0)
        self.master_deadline = self._deadline - screens_ahead * seconds["screen"]
        return seconds["master"], seconds["screen"]


def _first_attempt(
    master: Master, pool: Pool, memory: Memory | None, watch: _Stopwatch
) -> tuple[Attempt, Solution]:
    """From the remembered dispatch and rows if that works; else the deterministic optimum."""
    notes, spent = [], 0
    if memory is not None:
        watch.lap("master")
        model = _remembered_model(master.window, pool, memory)
        watch.lap("screen")
        attempt = master.solve(model, memory.start, np.inf) if model else None
        if attempt is None or attempt.outcome is not Outcome.OPTIMAL or attempt.fell_back:
            notes.append("The warm start failed, so this solve started cold.")
        if attempt is not None and attempt.outcome is Outcome.OPTIMAL:
            watch.lap("master")
            return attempt, Solution(attempt.plan, warm=not attempt.fell_back, notes=notes)
        spent = attempt.iterations if attempt else 0
    attempt, obstacles = master.solve(None, None, np.inf), list[Obstacle]()
    if attempt.outcome is not Outcome.OPTIMAL:
        spent += attempt.iterations
        attempt, obstacles = master.diagnose()
        if not obstacles:
            retry = master.solve(None, remember(master.window, attempt.plan).start, np.inf)
            attempt = retry if retry.outcome is Outcome.OPTIMAL else replace(attempt, outcome=Outcome.FAILED)
    watch.lap("master")
    feasible = attempt.outcome is Outcome.OPTIMAL and not obstacles
    solution = Solution(
        attempt.plan, obstacles=obstacles, deterministic=attempt.plan if feasible else None, notes=notes
    )
    return replace(attempt, iterations=attempt.iterations + spent), solution


def _remembered_model(window: Window, pool: Pool, memory: Memory) -> Model | None:
    centre = [
        pool.run_here(Call(balance, step, (memory.dispatch(t, step),))) for t, step in enumerate(window.steps)
    ]
    if any(dispatch is None for dispatch in centre):
        return None
    wanted = [memory.rows(t, step) for t, step in enumerate(window.steps)]
    return Model(linearise_steps(pool, window.steps, centre, wanted), centre, first_proximal(window))


def _record(solution: Solution, trial: Trial, attempt: Attempt, watch: _Stopwatch, options: Options) -> None:
    """Keep the best dispatch. A settled one has the truest prices, and yields only to a clearly better."""
    best = solution.best
    if best is None or not best.beats(trial, by=5 * trial.tolerance * trial.settled):
        solution.best, solution.plan = trial, trial.plan
    verdicts = [screen.verdicts for screen in trial.screens]
    finished = Round(
        len(solution.rounds) + 1,
        trial.cost,
        trial.objective,
        sum(len(planned.pairs) for planned in trial.plan.steps),
        sum(map(len, verdicts)),
        sum(int((each.excesses > 0).sum()) for each in verdicts),
        trial.diverged,
        attempt.iterations,
        # The first screen's time may be all start-up, and a whole screen takes about four selective ones.
        *watch.end_round(0 if not solution.rounds else 1 if trial.complete else 5),
    )
    solution.rounds.append(finished)
    if options.on_round:
        options.on_round(finished)
