"""What more workers give: measured on two actors, and projected for more."""

import pickle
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
from scheduler.pool.worker import Call, Packer, Pool, Worker
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options
from tests.support import cases

WIDTHS = (1, 4, 16)
EMPTY_CALLS = 200


class _Simulated(Pool):
    """Runs packed calls in turn, each on the worker that would be free first, and notes how long they would
    take side by side. The coordinator sends one call at a time.
    """

    def __init__(self, width: int, sending: float) -> None:
        self._workers, self._packer, self._sending = [Worker() for _ in range(width)], Packer(), sending
        self.in_turn = self.side_by_side = 0.0

    @property
    def width(self) -> int:
        return len(self._workers)

    def run(self, calls: Sequence[Call]) -> list[Any]:
        answers, free_at, sent_at = [], np.zeros(self.width), 0.0
        for parcel in map(self._packer.pack, calls):
            seat, start = int(free_at.argmin()), time.perf_counter()
            answer = self._workers[seat].run_packed(parcel.token, parcel.security.__bytes__, parcel.rest)
            seconds = time.perf_counter() - start
            sent_at = max(sent_at, free_at[seat]) + self._sending
            free_at[seat], self.in_turn = sent_at + seconds, self.in_turn + seconds
            answers.append(pickle.loads(answer))
        self.side_by_side += free_at.max()
        return answers


def run(folder: Path) -> str:
    study = ccscopf.load_study(cases.study(folder, cases.polish(folder), cases.POLISH_N1))
    window = Window((study.step(),))
    dispatches = solve_window(window, study.engine, Pool(), Options()).plan.dispatches
    sending, one, two = _on_actors(study, dispatches)
    rows, totals = [], []
    for width in WIDTHS:
        pool, start = _Simulated(width, sending), time.perf_counter()
        solve_window(window, study.engine, pool, Options())
        serial = time.perf_counter() - start - pool.in_turn
        totals.append(serial + pool.side_by_side)
        rows.append([width, f"{totals[-1]:.1f}", f"{serial:.1f}", f"{totals[0] / totals[-1]:.1f}"])
    return f"""## More workers

The exact screen of the Polish grid takes {one:.1f} s on one Ray actor and {two:.1f} s on two. The table is a
**projection** of all rounds of its solve. The calls were split for so many workers, packed, and timed on one
core. Each is charged the {1e3 * sending:.1f} ms that a call to an actor on this machine takes, which flatters
a real network. Serial time is all that no worker does, and is mostly the master's. A worker cannot share one
outage, so one that is near collapse sets the pace of a round.

{table("workers|seconds|serial|times as fast", rows)}"""


def _on_actors(study: ccscopf.Study, dispatches: list) -> list[float]:
    """The seconds of a call that does nothing, and of the exact screen on one actor and on two."""
    step, pool = study.step(), RayPool(2)
    pooled, security = PooledSecurity(study.engine, pool, [step]), study.engine.security(step)
    states = np.arange(len(step.outages))
    whole = Call.of(security.screen, dispatches[0], states, NO_PAIRS)
    empty = Call.of(security.__eq__, dispatches[0])
    try:
        while not all(seat.identity for seat in pool.actors.seats):
            pooled.screen(dispatches, [states[:100]], [NO_PAIRS])
        (sending,) = alternating(EMPTY_CALLS, lambda: pool.run([empty]))
        return [sending, *alternating(3, lambda: pool.run([whole]), lambda: pooled.screen_all(dispatches))]
    finally:
        pool.close()
