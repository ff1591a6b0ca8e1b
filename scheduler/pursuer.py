"""Decides which diverged outages the master should try to bring back."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from contingency.pursuit import pursue
from contingency.rows import Rows, join_rows
from master.window import Window
from scheduler.progress import Trial
from scheduler.worker import Call, Pool

TRIES = 3  # rounds for each outage
HOPELESS = 0.3  # if the master foresees this share of the way still to go, the outage is beyond repair


class Pursuer:
    def __init__(self, window: Window, pool: Pool) -> None:
        self._steps, self._pool = window.steps, pool
        self._tries = Counter[tuple[int, int]]()
        self._gaps: dict[tuple[int, int], float] = {}

    def rows(self, trial: Trial) -> list[Rows] | None:
        """For each step; None if there is nothing to pursue."""
        for (t, state), gap in self._gaps.items():
            if trial.plan.steps[t].unreached.get(state, 0.0) > HOPELESS * gap:
                self._tries[t, state] = TRIES
        calls, self._gaps = [], {}
        for t, (step, planned, screened) in enumerate(
            zip(self._steps, trial.plan.steps, trial.screens, strict=True)
        ):
            states = [
                k
                for k in screened.verdicts.state[~screened.verdicts.converged].tolist()
                if self._tries[t, k] < TRIES
            ]
            self._tries.update((t, k) for k in states)
            calls.append(Call(pursue, step, (planned.dispatch, np.array(states, np.int64))))
        if not any(len(call.arguments[1]) for call in calls):
            return None
        found = self._pool.run(calls)
        for t, rows in enumerate(found):
            self._gaps |= {
                (t, k): gap for k, gap in zip(rows.state.tolist(), rows.overshoot.tolist(), strict=True)
            }
        return found if self._gaps else None


def with_pursuit(rows: Sequence[Rows], pursuit: list[Rows] | None) -> Sequence[Rows]:
    return rows if pursuit is None else [join_rows(pair) for pair in zip(rows, pursuit, strict=True)]
