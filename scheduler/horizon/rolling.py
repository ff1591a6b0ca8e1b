"""The rolling horizon: decide a window, commit its first step or all of it, and move on."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from acgrid.network.case import NetworkCase
from problem.engine import Engine
from problem.round_trip import to_tables
from problem.step import Step
from problem.window import Extension, Window
from scheduler.commitment.search import solve_with_commitment
from scheduler.horizon.carry import Carry, carry_from, committed_state
from scheduler.horizon.replay import Replay, replay
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import Options, Solution
from warmstart.memory import Memory, remember


@dataclass(frozen=True)
class Moment:
    case: NetworkCase  # with the step's loads and units
    step: Step
    notes: tuple[str, ...] = ()


class Horizon(Protocol):
    """Steps count from 0."""

    steps: int
    commits: int  # from each window

    @property
    def hours(self) -> float:
        """Of one step."""

    def window(self, k: int) -> Sequence[Moment]:
        """From step k on, as it looks when step k is decided."""

    def realised(self, k: int) -> Moment | None:
        """Step k as it really was, if that is known."""


@dataclass(frozen=True)
class Move:
    """The steps that one window commits. They are the first of its solution."""

    first: int
    moments: Sequence[Moment]
    realised: list[Moment | None]
    replays: list[Replay | None]
    solution: Solution
    memory: Memory | None  # of the whole window
    seconds: float


def roll_horizon(
    horizon: Horizon,
    first: int,
    carry: Carry,
    engine: Engine,
    pool: Pool,
    options: Options,
    extend: Extension | None = None,
) -> Iterator[Move]:
    """From step `first` on, which `carry` is for. The next window begins only once a move is taken."""
    k = first
    while k < horizon.steps:
        began, moments = time.monotonic(), horizon.window(k)
        window = Window(tuple(moment.step for moment in moments), horizon.hours, extend=extend)
        solution = decide(window, carry, engine, pool, options)
        seconds = time.monotonic() - began

        count = min(len(solution.window.steps), horizon.commits, horizon.steps - k)
        realised = [horizon.realised(k + t) for t in range(count)]
        replays = [_replay(real, solution, t, engine, pool) for t, real in enumerate(realised)]
        memory = remember(solution.window, solution.plan) if solution.feasible else carry.memory
        yield Move(k, moments[:count], realised, replays, solution, memory, seconds)
        carry = _carry_after(solution, count - 1, memory.shifted(count) if memory else None)
        k += count


def decide(window: Window[Step], carry: Carry, engine: Engine, pool: Pool, options: Options) -> Solution:
    """A later step with no feasible point must not spoil those before it, so the window ends there."""
    window = replace(
        window,
        previous_p=carry.previous_p,
        energy=carry.energy,
        steps_ago=carry.steps_ago,
        flexible_energy=carry.flexible_energy,
        previous_levers=carry.levers,
        unit_states=carry.unit_states,
    )
    whole = len(window.steps)
    solution = solve_with_commitment(window, engine, pool, options, carry.memory)
    while not solution.feasible and len(window.steps) > 1:
        violated = [obstacle.step for obstacle in solution.plan.obstacles if obstacle.violation > 0]
        window = replace(window, steps=window.steps[: max(1, min(violated, default=0))])
        solution = solve_with_commitment(window, engine, pool, options, carry.memory)
    if solution.feasible and len(window.steps) < whole:
        note = f"The window was cut to {len(window.steps)} of {whole} steps, as no later one was feasible."
        return replace(solution, notes=(*solution.notes, note))
    return solution


def _replay(real: Moment | None, solution: Solution, t: int, engine: Engine, pool: Pool) -> Replay | None:
    if real is None:
        return None
    return replay(solution.window.steps[t], solution.plan.steps[t].dispatch, real.step, engine, pool)


def _carry_after(solution: Solution, t: int, memory: Memory | None) -> Carry:
    step, planned = solution.window.steps[t], solution.plan.steps[t]
    tables = to_tables(step, planned.dispatch)
    storage = {**tables["storage"], "energy_mwh": step.base_mva * planned.energy}
    commitment = {"commitment": solution.schedule.table(t)} if solution.schedule else {}
    state = committed_state({**tables, "storage": storage, **commitment})
    return carry_from(state, step.network.storage, step.network.flexible, step.base_mva, memory)
