"""Which states a round screens. On a large grid, only a dispatch that may be returned gets them all."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from acgrid.arrays import Ints, no_ints
from problem.plan import Plan
from problem.step import Step
from problem.tuning import TUNING
from problem.window import Window
from scheduler.pool.sharding import PooledSecurity
from scheduler.rounds.convergence import Trial, judge


class SelectiveScreen:
    """It screens the states that have cuts, those that diverged last time, and those that triage picks."""

    def __init__(self, window: Window[Step], security: PooledSecurity) -> None:
        self._window, self.security = window, security
        work = max(step.work_with_margins for step in window.steps)
        self._selective = work >= TUNING.selective_from
        self._intact = [np.flatnonzero(step.outages.intact) for step in window.steps]
        self._diverged: list[Ints] = [no_ints()] * len(window.steps)
        self._shortlists: list[Ints] = []
        self._round = self._last_whole_triage = 0
        self._moving = self._was_moving = True
        # Of the last plan that needed them:
        self._picked: tuple[Plan, list[Ints]] | None = None
        self._completed: Trial | None = None

    @contextmanager
    def through(self, rough: PooledSecurity) -> Iterator[None]:
        """Meanwhile, its screens are those of the same states with other margins."""
        exact, self.security = self.security, rough
        yield
        self.security, self._moving = exact, True

    def judge(self, plan: Plan) -> Trial:
        """A settled trial is always complete."""
        if not self._selective:
            watched = [planned.pairs for planned in plan.steps]
            return judge(self._window, plan, self.security.screen_all(plan.dispatches, watched))
        trial = self._of_suspects(plan)
        return self._noted(self.complete(trial) if trial.settled else trial)

    def look_at(self, plan: Plan) -> Trial:
        """Only at the states that are suspect."""
        return self._noted(self._of_suspects(plan))

    def has_many_suspects(self, plan: Plan) -> bool:
        """As many as make a large grid."""
        by_step = zip(self._window.steps, self._suspects(plan), strict=True)
        work = (step.screening_work * len(states) / len(step.outages) for step, states in by_step)
        return max(work) >= TUNING.selective_from

    def _of_suspects(self, plan: Plan) -> Trial:
        watched = [planned.pairs for planned in plan.steps]
        return judge(self._window, plan, self.security.screen(plan.dispatches, self._suspects(plan), watched))

    def _suspects(self, plan: Plan) -> list[Ints]:
        if self._picked is None or self._picked[0] is not plan:
            with_cuts = (planned.pairs.state for planned in plan.steps)
            by_step = zip(self._intact, with_cuts, self._triage(plan), self._diverged, strict=True)
            self._picked = plan, [np.unique(np.concatenate(states)) for states in by_step]
        return self._picked[1]

    def _noted(self, trial: Trial) -> Trial:
        self._was_moving = self._moving
        self._moving = trial.unforeseen > TUNING.still_moving and not trial.complete
        self._diverged = [screen.states.diverged for screen in trial.screens]
        return trial

    def complete(self, trial: Trial) -> Trial:
        if trial.complete:
            return trial
        plan, watched = trial.plan, [planned.pairs for planned in trial.plan.steps]
        if self._completed is None or self._completed.plan is not plan:
            screens = self.security.screen_all(plan.dispatches, watched, trial.screens)
            self._completed = judge(self._window, plan, screens)
        return self._completed

    def match(self, trial: Trial, other: Trial) -> Trial:
        """With the states that the other has screened, too."""
        plan, watched = trial.plan, [planned.pairs for planned in trial.plan.steps]
        both = zip(other.screens, trial.screens, strict=True)
        lacking = [np.setdiff1d(theirs.states.state, ours.states.state) for theirs, ours in both]
        return judge(
            self._window, plan, self.security.screen(plan.dispatches, lacking, watched, trial.screens)
        )

    def _triage(self, plan: Plan) -> list[Ints]:
        """The states that look worth screening."""
        self._round += 1
        if self._whole_triage_is_due():
            every = [np.arange(len(step.outages)) for step in self._window.steps]
            ranked, self._last_whole_triage = self.security.triage(plan.dispatches, every), self._round
            self._shortlists = list(map(np.union1d, self._intact, (suspects.state for suspects in ranked)))
        elif self._moving:
            ranked = self.security.triage(plan.dispatches, self._shortlists)
        else:
            return [no_ints()] * len(plan.steps)
        return [suspects.worst().state for suspects in ranked]

    def _whole_triage_is_due(self) -> bool:
        """In rounds 1, 2, 4, 8, … while the dispatch moves, and once more when it slows."""
        if self._moving:
            return self._round.bit_count() == 1
        return self._was_moving and self._round > self._last_whole_triage + TUNING.fresh_for
