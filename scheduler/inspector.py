"""Which states a round screens. On a large grid, only a dispatch that may be returned gets them all."""

import numpy as np

from acgrid.arrays import Ints
from contingency.outages import INTACT
from master.plan import Plan
from master.window import Window
from scheduler.progress import Trial, judge
from scheduler.sharding import screen_states, screen_steps, triage_steps
from scheduler.worker import Pool

SELECTIVE_FROM = 500_000  # states × buses of a step; below that, a whole screen is too cheap to save
HUGE_FROM = 50_000_000
STILL_MOVING = 3e-3  # unforeseen excess, over its scale


class Inspector:
    """It screens the states that have rows, and those that triage picks."""

    def __init__(self, window: Window, pool: Pool) -> None:
        self._window, self._pool, self._moving = window, pool, True
        self._round, self._stale = 0, True
        self._size = max(step.screening_work for step in window.steps)
        self._diverged: list[Ints] = [np.zeros(0, np.int64)] * len(window.steps)

    def inspect(self, plan: Plan) -> Trial:
        """A settled trial is always complete."""
        steps, dispatches = self._window.steps, [planned.dispatch for planned in plan.steps]
        watched = [planned.pairs for planned in plan.steps]
        if self._size < SELECTIVE_FROM:
            return judge(self._window, plan, screen_steps(self._pool, steps, dispatches, watched))
        picked = triage_steps(self._pool, steps, dispatches) if self._triage_is_due() else self._diverged
        numbers = [
            np.unique(np.concatenate([[INTACT], pairs // len(step.limits), own, diverged]))
            for step, pairs, own, diverged in zip(steps, watched, picked, self._diverged, strict=True)
        ]
        trial = judge(self._window, plan, screen_states(self._pool, steps, dispatches, watched, numbers))
        trial = self.complete(trial) if trial.settled else trial
        self._moving = trial.unforeseen > STILL_MOVING and not trial.complete
        self._diverged = [screened.verdicts.state[~screened.verdicts.converged] for screened in trial.screens]
        return trial

    def _triage_is_due(self) -> bool:
        """While the dispatch moves. On a huge grid only in rounds 1, 2, 4, 8, …, and once it slows."""
        if self._size < HUGE_FROM:
            return self._moving
        self._round += 1
        due = self._round & (self._round - 1) == 0 if self._moving else self._stale
        self._stale = self._moving
        return due

    def complete(self, trial: Trial) -> Trial:
        if trial.complete:
            return trial
        dispatches, watched = (
            [getattr(planned, name) for planned in trial.plan.steps] for name in ("dispatch", "pairs")
        )
        return judge(
            self._window,
            trial.plan,
            screen_steps(self._pool, self._window.steps, dispatches, watched, trial.screens),
        )
