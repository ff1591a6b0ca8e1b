"""Joint chance constraints around the rounds: tuning the limits' own probabilities, and verifying the result.

Hou's two steps. The probabilities are tuned by bisection until a share of the tuning samples a little under
epsilon breaks any limit of a state. Then samples that nothing has touched say how sure that is.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Dispatch
from contingency.findings import Screen
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.step import Step
from master.plan import StepPlan
from master.window import Window
from risk.guarantees import confidence_within, interval, tuning_target, upper_bound
from scheduler.coordinator import Options, Round, Solution, solve_window
from scheduler.sharding import sample_states
from scheduler.worker import Pool
from warmstart.memory import Memory, remember

MAX_SOLVES = 12
ALLOCATING_SOLVES = 2  # the first of them; then the allocation is fixed, and only its level is tuned
CLOSE = 0.07  # a rate this share under the target is on it
TUNED_STATES = 12  # the outages with the most probability on their limits, besides the intact state
LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Verification:
    """Of the state with the highest rate."""

    outage: str | None
    samples: int
    epsilon: float
    joint_probability: float
    upper_bound: float
    confidence: float  # that the probability is within epsilon
    verified: bool
    refuted: tuple[int, ...]  # the states whose probability is shown to be above epsilon


def solve_and_tune(
    window: Window, pool: Pool, options: Options, memory: Memory | None
) -> tuple[Window, Solution]:
    """The solution, and the window with the probabilities that it was solved for."""
    if not window.steps[0].risk.tuned or window.steps[0].errors.tuning is None:
        return window, solve_window(window, pool, options, memory)
    deadline, tuners = time.monotonic() + options.time_limit, [_Tuner(step) for step in window.steps]
    rounds: list[Round] = []

    def on_round(done: Round) -> None:
        rounds.append(replace(done, round=len(rounds) + 1))
        if options.on_round:
            options.on_round(rounds[-1])

    first = kept = None
    for number in range(1, MAX_SOLVES + 1):
        window = replace(window, steps=tuple(tuner.step() for tuner in tuners))
        remaining = max(deadline - time.monotonic(), 0.0)
        solution = solve_window(
            window, pool, replace(options, on_round=on_round, time_limit=remaining), memory
        )
        first = first or solution
        if solution.best is None:
            return window, solution
        for tuner, step, planned, screened in zip(
            tuners, window.steps, solution.plan.steps, solution.best.screens, strict=True
        ):
            tuner.observe(_tuning_rate(pool, step, planned.dispatch, screened), last=number == MAX_SOLVES - 1)
            if step.risk.method == "allocated" and number <= ALLOCATING_SOLVES:
                tuner.allocate(planned, screened)
        if all(tuner.safe for tuner in tuners):
            kept = window, solution
        if all(tuner.done for tuner in tuners):
            break
        if time.monotonic() >= deadline:
            (kept or (window, solution))[1].stopped = "time limit"
            break
        memory = remember(window, solution.plan)
    window, solution = kept or (window, solution)
    assert first
    return window, replace(solution, rounds=rounds, deterministic=first.deterministic, warm=first.warm)


class _Tuner:
    """Each check's probability is level · weight. The rate is about proportional to the level, which gives a
    better point to try than the middle of the bracket.
    """

    def __init__(self, step: Step) -> None:
        assert step.errors.verification is not None
        self._step, self._epsilon = step, step.risk.joint_epsilon
        self._target = tuning_target(self._epsilon, step.risk.confidence, len(step.errors.verification))
        self._weight, self._level = np.ones(len(step.limits)), self._target / 4
        self._floor = float(step.limits.joint_level.min()) / 10
        self._low, self._high = self._floor, self._epsilon
        self.safe = self.done = False

    def step(self) -> Step:
        return replace(self._step, joint_level=np.maximum(self._level * self._weight, self._floor))

    def observe(self, rate: float, last: bool) -> None:
        self.safe = rate <= self._target
        self._low, self._high = (self._level, self._high) if self.safe else (self._low, self._level)
        narrow = self._high < 1.03 * self._low
        self.done = (
            self.safe and (narrow or rate >= (1 - CLOSE) * self._target)
        ) or self._high <= 1.03 * self._floor
        if not self.done:
            guess = self._level * (1 - CLOSE / 2) * self._target / max(rate, 0.1 * self._target)
            inside = self._low < guess < self._high
            self._level = (
                self._low if last or narrow else guess if inside else float(np.sqrt(self._low * self._high))
            )

    def allocate(self, planned: StepPlan, screened: Screen) -> None:
        """Probability goes where it saves the most: in proportion to price · std. The active limits of one
        side are all passed by the same imbalance, so they count as one limit.
        """
        limits, found = self._step.limits, screened.findings
        worth = planned.price_of(found.state * len(limits) + found.check) * found.std * ~found.exceeded
        group = np.where(limits.kind == Kind.ACTIVE, len(limits) + (limits.sign > 0), limits.side)
        worth = np.bincount(group[found.check], worth, len(limits) + 2)[group]
        if worth.max() > 0:
            weight = np.maximum(worth / worth.max(), LEAST_WEIGHT)
            self._weight = weight if (self._weight == 1).all() else np.sqrt(self._weight * weight)
            self._low, self._high, self.done = self._floor, self._epsilon, False


def _tuning_rate(pool: Pool, step: Step, dispatch: Dispatch, screened: Screen) -> float:
    """Limits in excess are left out: no probability can mend them, and the result reports them."""
    assert step.errors.tuning is not None
    found = screened.findings
    exposed = np.bincount(found.state, found.probability * ~found.exceeded, len(step.outages))[1:]
    outages = 1 + np.argsort(-exposed)[:TUNED_STATES]
    numbers = np.array([INTACT, *outages[exposed[outages - 1] > 0]])
    return float(_joint_counts(pool, step, dispatch, screened, numbers, step.errors.tuning).max()) / len(
        step.errors.tuning
    )


def _joint_counts(
    pool: Pool, step: Step, dispatch: Dispatch, screened: Screen | None, numbers: Ints, errors: Floats
) -> Ints:
    found = screened.findings.take(screened.findings.exceeded) if screened else None
    excused: Sequence[Ints] = [found.check[found.state == k] if found else numbers[:0] for k in numbers]
    return np.array([each.jointly for each in sample_states(pool, step, dispatch, numbers, errors, excused)])


def verify(pool: Pool, step: Step, dispatch: Dispatch) -> Verification | None:
    """By full AC power flows of every state. None with no joint constraint, or no samples left."""
    if (errors := step.errors.verification) is None:
        return None
    counts = _joint_counts(pool, step, dispatch, None, np.arange(len(step.outages)), errors)
    samples, epsilon, confidence, worst = (
        len(errors),
        step.risk.joint_epsilon,
        step.risk.confidence,
        int(counts.argmax()),
    )
    bound = float(upper_bound(counts[worst], samples, confidence))
    refuted = tuple(np.flatnonzero(interval(counts, samples, confidence)[0] > epsilon).tolist())
    rate, sure = int(counts[worst]) / samples, confidence_within(counts[worst], samples, epsilon)
    return Verification(
        step.outages.ids[worst], samples, epsilon, rate, bound, sure, bound <= epsilon, refuted
    )
