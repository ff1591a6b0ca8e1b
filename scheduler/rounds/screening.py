"""Which states a round screens. On a large grid, only a dispatch that may be returned gets them all."""

import numpy as np

from acgrid.arrays import Ints, no_ints
from problem.outages import INTACT
from problem.plan import Plan
from problem.tuning import TUNING
from problem.window import Window
from scheduler.pool.sharding import PooledSecurity
from scheduler.rounds.convergence import Trial, judge


class SelectiveScreen:
    """It screens the states that have rows, those that diverged last time, and those that triage picks."""

    def __init__(self, window: Window, security: PooledSecurity) -> None:
        self._window, self._security = window, security
        self._size = max(step.screening_work for step in window.steps)
        work = self._size * (TUNING.ac_work if any(step.follows_ac for step in window.steps) else 1)
        self._selective = work >= TUNING.selective_from
        self._diverged: list[Ints] = [no_ints()] * len(window.steps)
        self._round, self._moving, self._was_moving = 0, True, True

    def judge(self, plan: Plan) -> Trial:
        """A settled trial is always complete."""
        watched = [planned.pairs for planned in plan.steps]
        if not self._selective:
            return judge(self._window, plan, self._security.screen_all(plan.dispatches, watched))
        suspects = self._security.triage(plan.dispatches) if self._triage_is_due() else self._diverged
        states = [
            np.unique(np.concatenate([[INTACT], pairs.state, picked, diverged]))
            for pairs, picked, diverged in zip(watched, suspects, self._diverged, strict=True)
        ]
        trial = judge(self._window, plan, self._security.screen(plan.dispatches, states, watched))
        if trial.settled:
            trial = self.complete(trial)
        self._moving = trial.unforeseen > TUNING.still_moving and not trial.complete
        self._diverged = [screen.states.diverged for screen in trial.screens]
        return trial

    def complete(self, trial: Trial) -> Trial:
        if trial.complete:
            return trial
        plan, watched = trial.plan, [planned.pairs for planned in trial.plan.steps]
        return judge(self._window, plan, self._security.screen_all(plan.dispatches, watched, trial.screens))

    def _triage_is_due(self) -> bool:
        """While the dispatch moves. On a huge grid only in rounds 1, 2, 4, 8, …, and once it slows."""
        if self._size < TUNING.huge_from:
            return self._moving
        self._round += 1
        due = self._round.bit_count() == 1 if self._moving else self._was_moving
        self._was_moving = self._moving
        return due
