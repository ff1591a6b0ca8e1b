"""The record of a solve's rounds: their figures, their time, and the best dispatch so far."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from problem.tuning import TUNING
from scheduler.rounds.convergence import Trial
from scheduler.rounds.solution import Options, Round


class History:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._round_began, self._master_seconds = time.monotonic(), 0.0
        self.master_deadline = self._deadline = self._round_began + options.time_limit
        self._halfway = self._round_began + options.time_limit / 2
        self.rounds: list[Round] = []
        self.best: Trial | None = None
        self.last_foreseen: Trial | None = None  # the latest with no excess that the master did not pay for

    @contextmanager
    def in_master(self) -> Iterator[None]:
        """All other time counts as the screen's."""
        began = time.monotonic()
        yield
        self._master_seconds += time.monotonic() - began

    def record(self, trial: Trial) -> None:
        """A settled trial has the truest prices, so it yields only to a clearly better one."""
        lead = TUNING.clearly_better * trial.tolerance if trial.settled else 0.0
        # Far past a limit in a state that they skipped, the earlier trials only seemed better.
        is_first_whole = trial.complete and not (self.best and self.best.complete)
        is_surprise = is_first_whole and trial.unforeseen > TUNING.cliff
        if self.best is None or is_surprise or not self.best.beats(trial, by=lead):
            self.best = trial
        if trial.is_foreseen:
            self.last_foreseen = trial
        self.record_rough(trial)

    def record_rough(self, trial: Trial) -> None:
        """Only its figures, as it is no dispatch to return."""
        now = time.monotonic()
        screen_seconds = now - self._round_began - self._master_seconds
        self.master_deadline = self._deadline - self._screens_ahead(trial) * screen_seconds
        self.rounds.append(
            Round(
                round=len(self.rounds) + 1,
                cost=trial.cost,
                objective=trial.objective,
                rows=sum(len(planned.pairs) for planned in trial.plan.steps),
                states=sum(len(screen.states) for screen in trial.screens),
                insecure=sum(int((screen.states.excesses > 0).sum()) for screen in trial.screens),
                diverged=trial.diverged,
                solver_iterations=trial.plan.iterations,
                master_seconds=self._master_seconds,
                screen_seconds=screen_seconds,
                solver=trial.plan.solver,
                handovers=trial.plan.handovers,
            )
        )
        self._round_began, self._master_seconds = now, 0.0
        if self._options.on_round:
            self._options.on_round(self.rounds[-1])

    def _screens_ahead(self, trial: Trial) -> float:
        """A dispatch is of no use without its screen, so time is kept back for so many like this round's."""
        if not self.rounds:
            return 0.0  # the first screen's time may be all start-up
        return 1.0 if trial.complete else TUNING.whole_screen_cost

    def limit_reached(self) -> str | None:
        if len(self.rounds) >= self._options.max_rounds:
            return "round limit"
        return "time limit" if self.is_out_of_time else None

    @property
    def has_time_to_approach(self) -> bool:
        """Rough rounds leave the others at least half of the rounds and of the time."""
        has_rounds = len(self.rounds) < min(TUNING.most_rough_rounds, self._options.max_rounds // 2)
        return has_rounds and time.monotonic() < self._halfway

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self.master_deadline
