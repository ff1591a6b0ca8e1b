"""Joint chance constraints around the rounds: tuning the limits' own probabilities.

The first of Hou's two steps. The probabilities are tuned by bisection until a share of the tuning samples a
little under epsilon breaks any limit of a state. `scheduler.rounds.verification` is the second.
Single chance constraints are tuned in the same way, by the one limit that the samples break most often.
An allocation goes on from the tuned solution in half steps, and replaces it only where it is cheaper.
"""

import time
from dataclasses import replace

import numpy as np

from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.findings import Screen
from problem.plan import StepPlan
from problem.step import Step
from problem.tuning import TUNING
from problem.window import Window
from risk.guarantees import tuning_size, tuning_target
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.convergence import judge
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options, Round, Solution
from warmstart.memory import Memory, remember

LOWEST, HIGHEST = 1e-4, 0.5  # for single limits: the least share of the target, and the highest probability
LEAST_POWER = 0.15  # of the level, that the rate is taken to follow


def solve_and_tune(
    window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
) -> Solution:
    if not window.steps[0].risk.tuned or window.steps[0].errors.tuning is None:
        return solve_window(window, engine, pool, options, memory)
    deadline, rounds = time.monotonic() + options.time_limit, list[Round]()

    def on_round(done: Round) -> None:
        rounds.append(replace(done, round=len(rounds) + 1))
        if options.on_round:
            options.on_round(rounds[-1])

    counting = replace(options, on_round=on_round)
    solution, is_safe = _tune(window, engine, pool, counting, memory, deadline, None)
    if window.steps[0].risk.method == "allocated" and solution.feasible and time.monotonic() < deadline:
        memory = remember(solution.window, solution.plan)
        other, other_is_safe = _tune(window, engine, pool, counting, memory, deadline, solution)
        if other_is_safe and (not is_safe or _is_better(other, solution)):
            solution = replace(other, deterministic=solution.deterministic, warm=solution.warm)
    return replace(solution, rounds=tuple(rounds))


def _tune(
    window: Window[Step],
    engine: Engine,
    pool: Pool,
    options: Options,
    memory: Memory | None,
    deadline: float,
    even: Solution | None,
) -> tuple[Solution, bool]:
    """And whether it keeps its target. Given the solution with `even` probabilities, it allocates them."""
    tuners = [_Tuner(step) for step in window.steps]
    for t, tuner in enumerate(tuners if even else ()):
        assert even and even.screens
        tuner.go_on_from(even.window.steps[t], even.plan.steps[t], even.screens[t])
    first, safe, out_of_time = None, None, False
    for number in range(1, TUNING.joint_solves + 1):
        window = replace(window, steps=tuple(tuner.step() for tuner in tuners))
        remaining = replace(options, time_limit=max(deadline - time.monotonic(), 0.0))
        solution = solve_window(window, engine, pool, remaining, memory)
        first = first or solution
        if solution.screens is None:
            return solution, False
        security = PooledSecurity(engine, pool, window.steps)
        for t, tuner in enumerate(tuners):
            planned, screen = solution.plan.steps[t], solution.screens[t]
            tuner.learn(number, _tuning_rate(security, t, planned.dispatch, screen))
            if even and number <= TUNING.allocating_solves:
                tuner.allocate(planned, screen)
        if all(tuner.safe for tuner in tuners) and not (even and safe and _is_better(safe, solution)):
            safe = solution
        if all(tuner.done for tuner in tuners) or (out_of_time := time.monotonic() >= deadline):
            break
        memory = remember(window, solution.plan)
    assert first
    solution = safe or solution
    stopped = "time limit" if out_of_time else solution.stopped
    return replace(solution, stopped=stopped, deterministic=first.deterministic, warm=first.warm), bool(safe)


def _is_better(solution: Solution, other: Solution) -> bool:
    assert solution.screens and other.screens
    return judge(solution.window, solution.plan, solution.screens).beats(
        judge(other.window, other.plan, other.screens)
    )


class _Tuner:
    """Each check's probability is level · weight. The level is kept between a safe one and an unsafe one."""

    def __init__(self, step: Step) -> None:
        assert step.errors.verification is not None
        self._step, self._epsilon = step, step.risk.joint_epsilon
        # Where too few are independent to prove anything, it aims as for the fewest that could.
        independent = int(len(step.errors.verification) / step.errors.dependence)
        samples = max(independent, tuning_size(self._epsilon, step.risk.confidence))
        self._target = tuning_target(self._epsilon, step.risk.confidence, samples)
        self._weight, self._level = np.ones(len(step.limits)), self._target / 4
        self._floor = float(step.limits.joint_level.min()) / 10
        self._low, self._high = self._floor, self._epsilon
        if step.risk.each_limit:  # the model may err either way, and by decades
            self._level, self._floor = self._target, self._target * LOWEST
            self._low, self._high = self._floor, HIGHEST
        self.safe = self.done = False
        self._unsafe: tuple[float, float] | None = None  # the level and the rate of the last try, if it was

    def step(self) -> Step:
        return replace(self._step, joint_level=np.maximum(self._level * self._weight, self._floor))

    def learn(self, number: int, rate: float) -> None:
        """From solve `number`, in which a share `rate` of the samples broke some limit."""
        self.safe = rate <= self._target
        if self.safe:
            self._low = self._level
        else:
            self._high = self._level
        narrow = self._high < TUNING.joint_bracket * self._low
        on_target = rate >= (1 - TUNING.joint_close) * self._target
        at_floor = self._high <= TUNING.joint_bracket * self._floor
        self.done = (self.safe and (narrow or on_target)) or at_floor
        if not self.done:
            one_solve_left = number == TUNING.joint_solves - 1
            self._level = self._low if narrow or one_solve_left else self._next_level(rate)

    def go_on_from(self, even: Step, planned: StepPlan, screen: Screen) -> None:
        self.allocate(planned, screen)
        self._level = min(2 * float(even.limits.joint_level.max()), self._target)

    def _next_level(self, rate: float) -> float:
        """The rate is about proportional to the level, which gives a better try than the bracket's middle.
        Where the samples have a heavier tail than the model it falls more slowly, as two unsafe tries show.
        """
        power = 1.0
        if self._unsafe is not None and not self.safe and self._level < self._unsafe[0]:
            level, its_rate = self._unsafe
            power = float(np.clip(np.log(rate / its_rate) / np.log(self._level / level), LEAST_POWER, 1.0))
        self._unsafe = None if self.safe else (self._level, rate)
        wanted = (1 - TUNING.joint_close / 2) * self._target / max(rate, 0.1 * self._target)
        guess = self._level * wanted ** (1 / power)
        return guess if self._low < guess < self._high else float(np.sqrt(self._low * self._high))

    def allocate(self, planned: StepPlan, screen: Screen) -> None:
        """Probability goes where it saves the most: in proportion to price · std. The active limits of one
        side are all passed by the same imbalance, so they count as one limit.
        """
        limits, findings = self._step.limits, screen.findings
        worth = planned.price_of(findings.pairs) * findings.std * ~findings.exceeded
        group = np.where(limits.balancing, len(limits) + (limits.sign > 0), limits.side)
        worth = np.bincount(group[findings.check], worth, len(limits) + 2)[group]
        if worth.max() > 0:
            self._weight = np.sqrt(self._weight * np.maximum(worth / worth.max(), TUNING.least_allocation))
            self._low, self._high, self.done = self._floor, self._epsilon, False
            self._unsafe = None


def _tuning_rate(security: PooledSecurity, t: int, dispatch: Dispatch, screen: Screen) -> float:
    """In the worst state. Limits in excess are left out: they are reported, and no level mends them."""
    step, findings = security.steps[t], screen.findings
    assert step.errors.tuning is not None
    exposure = np.bincount(findings.state, findings.probability * ~findings.exceeded, len(step.outages))
    outages = np.flatnonzero(~step.outages.intact)
    outages = outages[np.argsort(-exposure[outages])[: TUNING.tuned_states]]
    states = np.append(np.flatnonzero(step.outages.intact), outages[exposure[outages] > 0])
    counted = security.sample(t, dispatch, states, step.errors.tuning, findings.pairs.take(findings.exceeded))
    return max(violations.against_epsilon(step.risk.each_limit) for violations in counted) / len(
        step.errors.tuning
    )
