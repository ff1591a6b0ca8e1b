"""Solves a long window's steps one after the other, between the neighbours that an earlier solve gave them.

AC margins near a collapse take many rounds, and in one window every step would be screened until the last has
settled. By itself each step takes only its own rounds, and one whose units are as before takes none. Its
ramps hold from the step before and to the step after, and it stores at least as much energy as it did.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from problem.plan import Outcome, Plan, StepPlan
from problem.step import Step
from problem.window import Window
from scheduler.rounds.solution import Options, Round, Solution
from warmstart.memory import Memory, remember

SAME_ENERGY = 1e-6  # p.u. hours
OF_FAIR_TIME = 3.0  # a step may take this many times its share of the time that is left

Solve = Callable[[Window[Step], Options, Memory], Solution]


def can_be_split(window: Window[Step]) -> bool:
    """Whether only ramps and storage join its steps."""
    network = window.steps[0].network
    return len(window.steps) > 1 and not (window.extend or len(network.levers) or len(network.flexible))


def solve_step_by_step(
    window: Window[Step], earlier: Solution, is_kept: list[bool], solve: Solve, options: Options
) -> Solution:
    """The steps that are `is_kept` need no new solve. If one has no dispatch, the window has none."""
    assert earlier.screens
    steps, planned, screens = list(earlier.window.steps), list(earlier.plan.steps), list(earlier.screens)
    stopped = {t: earlier.stopped_at(t) for t in range(len(steps)) if is_kept[t]}
    memory, deadline = remember(earlier.window, earlier.plan), time.monotonic() + options.time_limit
    rounds: list[Round] = []
    for t, step in enumerate(window.steps):
        gained = planned[t - 1].energy - earlier.plan.steps[t - 1].energy if t else np.zeros(0)
        if is_kept[t] and (np.abs(gained) <= SAME_ENERGY).all():
            continue
        share = min(OF_FAIR_TIME / max(is_kept[t:].count(False), 1), 1.0)
        of_others = sum(other.cost for other in planned) - planned[t].cost
        own_options = replace(
            options,
            time_limit=share * max(deadline - time.monotonic(), 0.0),
            on_round=_with_others(of_others, rounds, options.on_round),
        )
        alone = solve(_between(window, t, step, steps, planned), own_options, Memory((memory.steps[t],)))
        if alone.screens is None:
            obstacles = tuple(replace(obstacle, step=t) for obstacle in alone.plan.obstacles)
            plan = replace(alone.plan, steps=tuple(planned), obstacles=obstacles)
            return Solution(window, plan, None, rounds=tuple(rounds))
        steps[t], planned[t], screens[t] = alone.window.steps[0], alone.plan.steps[0], alone.screens[0]
        stopped[t] = alone.stopped
    reasons = tuple(stopped[t] for t in range(len(steps)))
    return Solution(
        replace(window, steps=tuple(steps)),
        Plan(tuple(planned), Outcome.OPTIMAL, solver=earlier.plan.solver),
        screens,
        stopped=next(filter(None, reasons), None),
        stopped_by_step=reasons,
        rounds=tuple(rounds),
        warm=True,
    )


def _between(
    window: Window[Step], t: int, step: Step, steps: list[Step], planned: list[StepPlan]
) -> Window[Step]:
    alone = replace(window, steps=(step,))
    if t > 0:
        previous_p = _outputs(steps[t - 1], planned[t - 1])
        alone = replace(alone, previous_p=previous_p, steps_ago={}, energy=planned[t - 1].energy)
    if t + 1 < len(steps):
        alone = replace(alone, next_p=_outputs(steps[t + 1], planned[t + 1]), final_energy=planned[t].energy)
    return alone


def _outputs(step: Step, planned: StepPlan) -> dict[int, float]:
    return dict(zip(step.network.units.row.tolist(), planned.dispatch.p.tolist(), strict=True))


def _with_others(
    cost: float, rounds: list[Round], on_round: Callable[[Round], object] | None
) -> Callable[[Round], None]:
    """A round's costs are those of the whole window."""

    def record(done: Round) -> None:
        rounds.append(replace(done, cost=done.cost + cost, objective=done.objective + cost))
        if on_round:
            on_round(rounds[-1])

    return record
