"""The screen on one and on two actors, and what more workers could give."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ccscopf
from benchmarks.measure import alternating, table
from problem.pairs import NO_PAIRS
from problem.window import Window
from scheduler.pool.ray_pool import RayPool
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Call, Pool
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options, Solution
from tests.support import cases

WIDTHS = (1, 4, 16)


class _Simulated(Pool):
    """Runs calls in turn, and notes how long they would take side by side."""

    def __init__(self, width: int) -> None:
        self._width, self.in_turn, self.side_by_side = width, 0.0, 0.0

    @property
    def width(self) -> int:
        return self._width

    def run(self, calls: Sequence[Call]) -> list[Any]:
        answers, busy = [], np.zeros(self._width)
        for call in calls:
            start = time.perf_counter()
            answers.append(call.run())
            busy[busy.argmin()] += time.perf_counter() - start
        self.in_turn, self.side_by_side = self.in_turn + busy.sum(), self.side_by_side + busy.max()
        return answers


def run(folder: Path) -> str:
    study = ccscopf.load_study(cases.study(folder, cases.polish(folder), cases.POLISH_N1))
    ccscopf.solve(ccscopf.example("tiny", folder / "tiny"), workers=0)  # loads the kernels
    solution, rows = None, []
    for width in WIDTHS:
        pool, start = _Simulated(width), time.perf_counter()
        solution = solve_window(Window((study.step(),)), study.engine, pool, Options())
        serial = time.perf_counter() - start - pool.in_turn
        total = serial + pool.side_by_side
        rows.append([width, f"{serial:.1f}", f"{total:.1f}", f"{100 * serial / total:.0f} %"])
    one, two = _on_actors(study, solution)
    return f"""## More workers

The exact screen of the Polish case takes {one:.1f} s on one actor and {two:.1f} s on two: {one / two:.2f}
times as fast.

The table has all rounds of that solve, one run each. Its first row is measured; the others are a
**projection**. Their calls were split for so many workers and timed on one core, and each batch counts with
its slowest worker. Sending calls costs nothing there, which flatters them. Serial time is all that no worker
does, and mostly the master. A worker cannot share one outage, so one that is near collapse sets the pace.

{table("workers|serial s|all rounds, s|serial share", rows)}"""


def _on_actors(study: ccscopf.Study, solution: Solution) -> list[float]:
    (step,), dispatches, pool = solution.window.steps, solution.plan.dispatches, RayPool(2)
    pooled, states = PooledSecurity(study.engine, pool, [step]), np.arange(len(step.outages))
    whole = Call.of(study.engine.security(step).screen, dispatches[0], states, NO_PAIRS)
    try:
        while not all(seat.identity for seat in pool.actors.seats):
            pooled.screen(dispatches, [states[:100]], [NO_PAIRS])
        return alternating(3, lambda: pool.run([whole]), lambda: pooled.screen_all(dispatches))
    finally:
        pool.close()
