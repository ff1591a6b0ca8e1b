"""Decides which diverged outages the master should try to bring back."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from acgrid.arrays import Ints
from problem.cuts import Cuts, join_cuts
from problem.tuning import TUNING
from scheduler.pool.sharding import PooledSecurity
from scheduler.rounds.convergence import Trial


class Pursuit:
    def __init__(self) -> None:
        # By step and state:
        self._rounds = Counter[tuple[int, int]]()
        self._gaps: dict[tuple[int, int], float] = {}  # what the last cuts asked for

    def cuts(self, trial: Trial, security: PooledSecurity) -> list[Cuts] | None:
        """For each step; None if there is nothing to pursue."""
        self._give_up_hopeless(trial)
        states = [self._take_turn(t, screen.states.diverged) for t, screen in enumerate(trial.screens)]
        cuts = security.pursue(trial.plan.dispatches, states) if any(map(len, states)) else []
        self._gaps = {
            (t, state): gap
            for t, step_cuts in enumerate(cuts)
            for state, gap in zip(
                step_cuts.heads.state.tolist(), step_cuts.heads.overshoot.tolist(), strict=True
            )
        }
        return cuts if self._gaps else None

    def _give_up_hopeless(self, trial: Trial) -> None:
        for (t, state), gap in self._gaps.items():
            if trial.plan.steps[t].unreached.get(state, 0.0) > TUNING.hopeless * gap:
                self._rounds[t, state] = TUNING.pursuit_rounds

    def _take_turn(self, t: int, diverged: Ints) -> Ints:
        states = [state for state in diverged.tolist() if self._rounds[t, state] < TUNING.pursuit_rounds]
        self._rounds.update((t, state) for state in states)
        return np.array(states, np.int64)


def with_pursuit(cuts: Sequence[Cuts], pursuit: list[Cuts] | None) -> Sequence[Cuts]:
    return cuts if pursuit is None else [join_cuts(pair) for pair in zip(cuts, pursuit, strict=True)]
