"""The candidates of a search. Each is a warm solve of the window with some choices made."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from acgrid.arrays import Floats
from problem.engine import Engine
from problem.lever_prices import cost_of_moves
from problem.step import Step
from problem.window import Window
from scheduler.pool.worker import Pool
from scheduler.rounds.convergence import judge
from scheduler.rounds.joint import solve_and_tune
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options, Round, Solution
from warmstart.memory import Memory, remember

MOST_TRIES, FEWEST_TRIES = 60, 2  # solves that each part of a search may spend on doing better
SMALL_WORK = 5000  # states × buses of a window, up to which it gets the most
ALIKE = 2.0  # tolerances of the rounds; objectives that differ by less are equal
UNSETTLED = 10.0  # likewise: what a candidate must gain if its rounds did not converge
CUT_SHORT = "The time limit ended the search over controls and actions, so a cheaper choice may exist."


@dataclass(frozen=True)
class Candidate:
    solution: Solution
    by_step: Floats  # the objective, with the tie-break; infinite if it is not feasible
    diverged: float  # states
    failing: int  # likewise
    tolerance: float

    @classmethod
    def of(cls, solution: Solution) -> "Candidate":
        window, plan = solution.window, solution.plan
        if solution.screens is None:
            return cls(solution, np.full(len(window.steps), np.inf), np.inf, 0, 0.0)
        settings = [dispatch.lever for dispatch in plan.dispatches]
        by_step = cost_of_moves(window, settings, with_tie_break=True) - cost_of_moves(window, settings)
        for t, (step, planned, screen) in enumerate(
            zip(window.steps, plan.steps, solution.screens, strict=True)
        ):
            priced = step.priced(screen.excess(step.limits)) + screen.response_cost(step.limits)
            by_step[t] += planned.cost + planned.other_cost + priced
        trial = judge(window, plan, solution.screens)
        failing = sum(int((screen.states.excesses > 0).sum()) for screen in solution.screens)
        return cls(solution, by_step, trial.diverged, failing, ALIKE * trial.tolerance)

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.solution.window.steps

    @property
    def objective(self) -> float:
        return float(self.by_step.sum())

    @property
    def settings(self) -> Floats:
        """[step, lever]"""
        return np.array([dispatch.lever for dispatch in self.solution.plan.dispatches])

    def beats(self, other: "Candidate", with_arming: bool = True) -> bool:
        """Without `with_arming`, the prices for using actions at all do not count."""
        if self.diverged != other.diverged or not self.solution.feasible:
            return self.diverged < other.diverged
        tolerance = min(self.tolerance, other.tolerance)
        gain = other._merit(with_arming, tolerance) - self._merit(with_arming, tolerance)
        return gain > tolerance or (gain >= -tolerance and self.failing < other.failing)

    def _merit(self, with_arming: bool, tolerance: float) -> float:
        arming = 0.0 if with_arming else sum(step.amounts.arming_price for step in self.steps)
        return self.objective - arming + UNSETTLED * tolerance * bool(self.solution.stopped)


class Search:
    """Its effort follows the size of the window and not the clock, so equal inputs give equal results."""

    def __init__(
        self, window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
    ) -> None:
        self.window, self.engine, self.pool = window, engine, pool
        self.memory = None if options.cold else memory
        self._options, self._deadline = options, time.monotonic() + options.time_limit
        self._rounds: list[Round] = []
        self._first: Solution | None = None
        self._was_cut_short = False
        work = sum(step.screening_work for step in window.steps)
        self.tries = max(round(MOST_TRIES * sqrt(min(SMALL_WORK / work, 1.0))), FEWEST_TRIES)

    @property
    def is_small(self) -> bool:
        return self.tries >= MOST_TRIES / 3

    def has_time(self) -> bool:
        """To be asked before work that is not needed for an answer."""
        self._was_cut_short |= time.monotonic() >= self._deadline
        return not self._was_cut_short

    def solve(
        self, steps: Sequence[Step], near: Candidate | None = None, max_rounds: int | None = None
    ) -> Candidate:
        window = replace(self.window, steps=tuple(steps))
        solution = solve_window(
            window, self.engine, self.pool, self._remaining(max_rounds), self._start(near)
        )
        self._first = self._first or solution
        return Candidate.of(solution)

    def tuned(self, chosen: Candidate, steps: Sequence[Step]) -> Candidate:
        """Choices are made under the untuned probabilities of a joint constraint."""
        window = replace(self.window, steps=tuple(steps))
        options, start = self._remaining(None), self._start(chosen)
        return Candidate.of(solve_and_tune(window, self.engine, self.pool, options, start))

    def answer(self, chosen: Candidate) -> Solution:
        """With the rounds of all candidates, and the start of the first."""
        assert self._first
        first, notes = self._first, [CUT_SHORT] * self._was_cut_short
        return replace(
            chosen.solution,
            rounds=tuple(self._rounds),
            deterministic=first.deterministic,
            warm=first.warm,
            notes=(*first.notes, *notes),
        )

    def _start(self, near: Candidate | None) -> Memory | None:
        return (
            remember(near.solution.window, near.solution.plan)
            if near and near.solution.feasible
            else self.memory
        )

    def _remaining(self, max_rounds: int | None) -> Options:
        time_limit, max_rounds = (
            max(self._deadline - time.monotonic(), 0.0),
            max_rounds or self._options.max_rounds,
        )
        return replace(self._options, on_round=self._on_round, time_limit=time_limit, max_rounds=max_rounds)

    def _on_round(self, done: Round) -> None:
        self._rounds.append(replace(done, round=len(self._rounds) + 1))
        if self._options.on_round:
            self._options.on_round(self._rounds[-1])
