"""The rounds: master, screen, rows, until they agree."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from contingency.balance import balance
from master.ipopt import Outcome
from master.master import Attempt, Master, Model
from master.obstacles import Obstacle
from master.plan import Plan
from master.window import Window
from scheduler.progress import Trial, judge
from scheduler.sharding import linearise_steps, screen_steps
from scheduler.worker import Call, Pool
from scheduler.working_set import select, P
from warmstart.memory import Memory, remember


@dataclass(frozen=True)
class Round:
    round: int
    cost: float
    objective: float
    rows: int
    insecure: int  # states
    diverged: int
    solver_iterations: int
    master_seconds: float
    screen_seconds: float


@dataclass(frozen=True)
class Options:
    cold: bool = False
    time_limit: float = np.inf
    max_rounds: int = 50
    on_round: Callable[[Round], object] = lambda _: None


@dataclass
class Solution:
    plan: Plan
    trial: Trial | None = None  # None if the window is infeasible
    stopped: str | None = None  # why the rounds ended before they converged
    obstacles: list[Obstacle] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    deterministic: Plan | None = None
    notes: list[str] = field(default_factory=list)


def solve_window(window: Window, pool: Pool, options: Options, memory: Memory | None = None) -> Solution:
    deadline = time.monotonic() + options.time_limit
    master = Master(window)
    model, best, last, rounds = None, None, None, []
    proximal = P.get("rho", 1.0)
    for number in range(1, options.max_rounds + 1):
        t0 = time.monotonic()
        attempt = master.solve(model, memory.start if memory else None, deadline)
        t1 = time.monotonic()
        if attempt.outcome is not Outcome.OPTIMAL:
            print("FAIL", attempt.outcome, attempt.iterations)
            break
        plan = attempt.plan
        dispatches = [s.dispatch for s in plan.steps]
        trial = judge(window, plan, screen_steps(pool, window.steps, dispatches, [s.pairs for s in plan.steps]))
        t2 = time.monotonic()
        print(f"{number:2d} cost {trial.cost:12.2f} obj {trial.objective:14.2f} pred {trial.predicted:14.2f} unf {trial.unforeseen:8.1e} mis {trial.misjudged:9.1f} prox {plan.proximal_cost:9.1f} tol {trial.tolerance:6.1f} rho {proximal:8.1e} rows {sum(len(s.pairs) for s in plan.steps)} nnz {sum(len(r.linear) for r in model.rows) if model else 0} div {trial.diverged} it {attempt.iterations}{'*'*attempt.fell_back} t {t1-t0:.2f} {t2-t1:.2f}", end=" ")
        rounds.append(attempt.iterations)
        if trial.settled:
            break
        if last and number > 2:
            gain = last.objective - trial.predicted
            ratio = trial.misjudged / max(gain, 1e-9)
            if ratio > P.get("hi", 0.5):
                proximal = max(proximal * P.get("up", 4), 0)
            elif ratio < P.get("lo", 0.1):
                proximal /= P.get("down", 3)
        last = trial
        pairs = [select(*each) for each in zip(window.steps, plan.steps, trial.screens)]
        model = Model(linearise_steps(pool, window.steps, dispatches, pairs), dispatches, proximal)
        print(f"{time.monotonic()-t2:.2f}")
        memory = None if options.cold else remember(window, plan)
    print("\niterations", sum(rounds))
    return Solution(plan, trial)
