"""Solves changed studies within one time limit, side by side where the workers are processes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ccscopf.commands.solve import result_of
from ccscopf.results.result import Result
from ccscopf.study.study import Study
from problem.engine import Engine
from problem.step import Step
from problem.window import Window
from scheduler.commitment.search import solve_with_commitment
from scheduler.pool.sharding import CALLS_PER_WORKER
from scheduler.pool.worker import Call, Pool
from scheduler.rounds.solution import Options, Solution
from warmstart.memory import Memory

SHARE_OF_TIME = 0.5  # of what is left, for one trial; so a slow one does not keep the others from theirs


class _OutOfTimeError(Exception):
    pass


class _Limited(Pool):
    """A solve's own time limit still lets it finish a screen of all states. A trial has no use for that."""

    def __init__(self, pool: Pool, deadline: float) -> None:
        self._pool, self._deadline = pool, deadline

    @property
    def width(self) -> int:
        return self._pool.width

    def check(self) -> None:
        if time.monotonic() >= self._deadline:
            raise _OutOfTimeError

    def run(self, calls: Sequence[Call]) -> list[Any]:
        answers = []
        at_once = CALLS_PER_WORKER * self.width
        for first in range(0, len(calls), at_once):
            self.check()
            answers += self._pool.run(calls[first : first + at_once])
        return answers


@dataclass(frozen=True)
class _Solve:
    """It carries all that it needs, so a worker on any node can run it."""

    step: Step
    engine: Engine
    memory: Memory | None
    deadline: float  # by the wall clock, as the call may wait for a worker

    def run(self, pool: Pool | None = None) -> Solution | None:
        """None if time ran out, as a search that is cut short would not end the same way again."""
        seconds = SHARE_OF_TIME * (self.deadline - time.time())
        limited, options = _Limited(pool or Pool(), time.monotonic() + seconds), Options(time_limit=seconds)
        try:
            limited.check()
            solution = solve_with_commitment(Window((self.step,)), self.engine, limited, options, self.memory)
            limited.check()
        except _OutOfTimeError:
            return None
        return solution


class Trials:
    def __init__(self, pool: Pool, seconds: float, step_of: Callable[[Study], Step]) -> None:
        self._pool, self._deadline, self.step_of = pool, time.time() + seconds, step_of

    def solve(self, studies: Sequence[Study], warm_start: Result | None) -> list[Result | None]:
        """None for one that time ran out on."""
        return self.solve_steps([(study, self.step_of(study)) for study in studies], warm_start)

    def solve_steps(
        self, steps: Sequence[tuple[Study, Step]], warm_start: Result | None
    ) -> list[Result | None]:
        memory = warm_start._memory if warm_start else None
        solves = [_Solve(step, study.engine, memory, self._deadline) for study, step in steps]
        if len(solves) > 1 and self._pool.has_processes and self._pool.width > 1:
            seconds = self._deadline - time.time()
            solutions = self._pool.run([Call(solve, "run", (), seconds) for solve in solves])
        else:
            solutions = [solve.run(self._pool) for solve in solves]
        return [
            None
            if solution is None or solution.stopped == "time limit"
            else result_of(study, solution, Pool())
            for (study, _), solution in zip(steps, solutions, strict=True)
        ]
