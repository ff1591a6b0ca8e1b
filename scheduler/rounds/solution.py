"""What a solve is told, and what it gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from problem.commitment.schedule import Schedule
from problem.findings import Screen
from problem.plan import IPOPT, Plan, Solver
from problem.step import Step
from problem.window import Window

MAX_ROUNDS = 50


@dataclass(frozen=True)
class Round:
    """One round of a solve. Costs are in $/h, summed over the steps of the window."""

    round: int
    cost: float
    objective: float
    rows: int  # the cuts that the master held
    states: int  # that were screened
    insecure: int
    diverged: int
    solver_iterations: int
    master_seconds: float
    screen_seconds: float  # making the round's cuts included
    solver: str = IPOPT  # that gave the round's answer
    handovers: int = 0  # from the fast solver to Ipopt
    # In a search for a commitment, once it has one: the objective of the best in $, and its gap to the bound.
    best_commitment: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Options:
    cold: bool = False
    time_limit: float = math.inf
    max_rounds: int = MAX_ROUNDS
    on_round: Callable[[Round], object] | None = None
    solver: Solver = "auto"


@dataclass(frozen=True)
class Solution:
    window: Window[Step]  # that it is for: perhaps cut short, or with tuned probabilities
    plan: Plan
    screens: list[Screen] | None  # of every state; None if the window is infeasible
    stopped: str | None = None  # why the rounds ended before they converged
    rounds: tuple[Round, ...] = ()
    deterministic: Plan | None = None
    warm: bool = False  # it started from an earlier solve
    notes: tuple[str, ...] = ()
    schedule: Schedule | None = None  # if some units are committable
    stopped_by_step: tuple[str | None, ...] = ()  # as `stopped`, if each step had rounds of its own

    @property
    def feasible(self) -> bool:
        return self.screens is not None

    def stopped_at(self, t: int) -> str | None:
        return self.stopped_by_step[t] if self.stopped_by_step else self.stopped
