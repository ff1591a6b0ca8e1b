"""Solves the candidates of a commitment search, and learns from each."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools
from acgrid.errors import InputError
from problem.commitment.freedom import Freedom, can_balance, fleets_of, limited_steps
from problem.commitment.schedule import Bound, Schedule
from problem.engine import Engine
from problem.errors import NO_ERRORS
from problem.step import Step
from problem.window import Window
from scheduler.choices.actions import with_standing_schemes
from scheduler.choices.choose import solve_with_choices
from scheduler.choices.search import SMALL_WORK, Candidate
from scheduler.commitment.lessons import PAID_FOR, Lessons, wanted_slopes, worth_a_tangent
from scheduler.commitment.step_by_step import can_be_split, solve_step_by_step
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import Options, Round, Solution
from warmstart.memory import Memory, remember

FEW_UNITS = 8  # that are open in a small window
OF_GAP_FOR_A_STEP = 0.1  # the part of it that a step's own rounds may leave to be gained
ROUGH_ROUNDS = 8  # by then the master foresees the objective, and the rest only remove the last excess


@dataclass(frozen=True)
class Committed:
    """A commitment with its solve."""

    on: Bools  # [step, committable unit]
    solved: Candidate
    objective: float  # $, with the starts and the stops
    fails: tuple[float, int]  # its states with no solution, and its limits with an excess
    is_rough: bool = False

    def beats(self, other: "Committed | None", gap: float) -> bool:
        """Within the gap, the one with fewer failing states is better."""
        if other is None or self.solved.diverged != other.solved.diverged:
            return other is None or self.solved.diverged < other.solved.diverged
        if self.fails != other.fails and abs(self.objective - other.objective) <= gap * abs(other.objective):
            return self.fails < other.fails
        return self.objective < other.objective


class Candidates:
    def __init__(
        self, window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
    ) -> None:
        self._window, self._engine, self._pool, self._options = window, engine, pool, options
        self._memory, self.freedom = memory, Freedom.of(window)
        self.deadline = time.monotonic() + options.time_limit
        self.lessons = [
            Lessons(step.committing(np.ones(len(self.freedom.was_on), bool))) for step in window.steps
        ]
        self.work = sum(own.whole.screening_work for own in self.lessons)
        self.is_small = self.work <= SMALL_WORK and self.freedom.is_open.any(axis=0).sum() <= FEW_UNITS
        self.goes_step_by_step = not self.is_small and window.steps[0].follows_ac and can_be_split(window)
        self._cost_tolerance = OF_GAP_FOR_A_STEP * fleets_of(window)[0].gap
        self.tried: list[Committed] = []
        self._has_dispatch: dict[tuple[int, bytes], bool] = {}  # by step and units
        self.rounds: list[Round] = []
        self.first: Solution | None = None
        self.standing: Bound | None = None  # for the rounds to show

    def relax(self) -> Candidate:
        """With all that may run, and no Pmin for those that are open."""
        steps, is_open = [], self.freedom.is_open
        for t, step in enumerate(self._window.steps):
            step = step.committing(self.freedom.low[t] | is_open[t])
            assert step.fleet
            units = step.fleet.relaxed(is_open[t], step.base_mva)
            steps.append(_roughly(replace(step, network=replace(step.network, units=units))))
        return Candidate.of(self._solve(steps, self._window.previous_p, None, ROUGH_ROUNDS))

    def can_run(self, on: Bools) -> bool:
        """Whether each step by itself has a dispatch. A long window takes far longer to show that it has
        none.
        """
        steps = self._window.steps
        for t, step in enumerate(steps if len(steps) > 1 else ()):
            if (t, on[t].tobytes()) not in self._has_dispatch:
                alone = replace(step.committing(on[t]), errors=NO_ERRORS, listed=())
                _check_balancers([alone], t)
                window = Window((alone,), energy=alone.network.storage.capacity / 2)
                plan = self._engine.master(window, self._options.solver).deterministic()
                self._has_dispatch[t, on[t].tobytes()] = plan.solved
                for obstacle in plan.obstacles:
                    self.lessons[t].learn_obstacle(alone, obstacle)
        return all(self._has_dispatch.get((t, on[t].tobytes()), True) for t in range(len(steps)))

    def solve(self, on: Bools, near: Committed | None, roughly: bool = False) -> Committed:
        """`roughly` is with linear margins and few rounds, and goes by what the master foresees."""
        window, was_on = self._window, self.freedom.was_on
        limited = limited_steps(window, was_on, on)
        steps = [step.committing(on[t], limited[t]) for t, step in enumerate(window.steps)]
        were_off = fleets_of(window)[0].committable.row[~was_on].tolist()
        previous_p = {row: p for row, p in window.previous_p.items() if row not in were_off}
        if roughly:
            solution = self._solve(list(map(_roughly, steps)), previous_p, near, ROUGH_ROUNDS)
        elif self.goes_step_by_step and near and near.solved.solution.feasible:
            is_kept = ((on == near.on) & (limited == limited_steps(window, was_on, near.on))).all(axis=1)
            solution = self._solve(steps, previous_p, near, None, (is_kept & (not near.is_rough)).tolist())
        else:
            solution = self._solve(steps, previous_p, near, None)
        if not (roughly or self.is_small):
            for lessons, step, screen in zip(
                self.lessons, solution.window.steps, solution.screens or (), strict=False
            ):
                lessons.insist(step, screen.findings.take(step.limits.of_quantities[screen.findings.check]))
        solved = Candidate.of(solution)
        hourly, failing = (
            _as_foreseen(solution) if roughly and solution.feasible else (solved.objective, solved.failing)
        )
        objective = window.hours * hourly + Schedule.of(window, on).costs.sum()
        self.tried.append(Committed(on, solved, float(objective), (solved.diverged, failing), roughly))
        return self.tried[-1]

    def _solve(
        self,
        steps: Sequence[Step],
        previous_p: dict[int, float],
        near: Committed | None,
        most: int | None,
        is_kept: list[bool] | None = None,
    ) -> Solution:
        """With `is_kept` it goes step by step, and those steps stay as they are in `near`."""
        _check_balancers(steps)
        memory, earlier = self._memory, near.solved.solution if near else None
        if earlier and earlier.feasible:
            memory = remember(earlier.window, earlier.plan)
        options = replace(
            self._options,
            time_limit=max(self.deadline - time.monotonic(), 0.0),
            max_rounds=min(most or self._options.max_rounds, self._options.max_rounds),
            on_round=self._on_round,
        )
        window = replace(self._window, steps=tuple(steps), previous_p=previous_p)
        if earlier and is_kept is not None:
            window = replace(window, cost_tolerance=max(self._cost_tolerance, window.cost_tolerance))
            solution = solve_step_by_step(window, earlier, is_kept, self._solve_window, options)
            if not solution.feasible and not any(is_kept):
                solution = self._solve_window(window, options, memory)
        else:
            solution = self._solve_window(window, options, memory)
        self.first = self.first or solution
        if solution.feasible:
            self._memory = remember(solution.window, solution.plan)
        if self.freedom.is_open.any():
            self._learn(solution)
        return solution

    def _solve_window(self, window: Window[Step], options: Options, memory: Memory | None) -> Solution:
        return solve_with_choices(window, self._engine, self._pool, options, memory)

    def _learn(self, solution: Solution) -> None:
        steps, plan = solution.window.steps, solution.plan
        if solution.screens is None:
            for obstacle in plan.obstacles:
                self.lessons[obstacle.step].learn_obstacle(steps[obstacle.step], obstacle)
            return
        found = list(map(worth_a_tangent, steps, plan.steps, solution.screens))
        security = PooledSecurity(self._engine, self._pool, steps)
        slopes = security.by_injection(plan.dispatches, list(map(wanted_slopes, steps, found)))
        for t, lessons in enumerate(self.lessons):
            lessons.learn(steps[t], plan.steps[t], solution.screens[t], found[t], slopes[t])

    def _on_round(self, done: Round) -> None:
        best, gap = (self.standing.objective, self.standing.gap) if self.standing else (None, None)
        self.rounds.append(replace(done, round=len(self.rounds) + 1, best_commitment=best, gap=gap))
        if self._options.on_round:
            self._options.on_round(self.rounds[-1])


def _as_foreseen(solution: Solution) -> tuple[float, int]:
    """The objective in $/h, and the limits with an excess."""
    objective, failing = 0.0, 0
    for step, planned in zip(solution.window.steps, solution.plan.steps, strict=True):
        objective += planned.cost + planned.other_cost + planned.response_cost + step.priced(planned.slack)
        failing += int((planned.slack > PAID_FOR).sum())
    return objective, failing


def _roughly(step: Step) -> Step:
    """If all of its actions are standing schemes, it simply has them."""
    remedies = step.remedies
    if remedies and not remedies.find_switching and all(own.is_standing_scheme for own in remedies.actions):
        step = replace(with_standing_schemes(step), remedies=replace(remedies, most=0))
    return step.with_linear_margins() if step.follows_ac else step


def _check_balancers(steps: Sequence[Step], first: int = 0) -> None:
    for t, step in enumerate(steps, first):
        if not can_balance(step):
            cause = (
                "no commitment has a unit that can balance each island, as min_down_hours, start_mw, a series"
            )
            raise InputError(
                "commitment", f"step {t + 1} of its window", f"{cause} or the plan holds them all"
            )
