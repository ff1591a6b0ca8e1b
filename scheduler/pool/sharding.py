"""Spreads the screen, the cuts and the samples of some steps over a pool."""

from collections.abc import Sequence
from math import ceil, gcd

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints, no_ints
from acgrid.kernels.lanes import LANES
from problem.cuts import Cuts, join_cuts
from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.findings import Screen, Suspects, merge
from problem.outages import INTACT
from problem.pairs import NO_PAIRS, Pairs
from problem.plan import StepPlan
from problem.step import Step
from problem.violations import Violations, add_up
from scheduler.pool.worker import Call, Pool

CALLS_PER_WORKER = 4  # with this many, the workers end at about the same time
MOST_WORK = 1.5e7  # states × buses in one call of the screen: under a minute, so that no actor seems to hang


class PooledSecurity:
    """The `Security` of each of some steps, on a pool. Sequences are by step."""

    def __init__(self, engine: Engine, pool: Pool, steps: Sequence[Step]) -> None:
        self.steps, self._pool = steps, pool
        self._securities = [engine.security(step) for step in steps]

    def balance(self, dispatches: Sequence[Dispatch]) -> list[Dispatch] | None:
        """None if any has no solution. One power flow is not worth sending away."""
        by_step = zip(self._securities, dispatches, strict=True)
        balanced = [security.balance(dispatch) for security, dispatch in by_step]
        solved = [dispatch for dispatch in balanced if dispatch is not None]
        return solved if len(solved) == len(balanced) else None

    def screen_all(
        self, dispatches: Sequence[Dispatch], watched: Sequence[Pairs] = (), known: Sequence[Screen] = ()
    ) -> list[Screen]:
        """Every state. Those in the `known` screens, of the same dispatches, are not done again."""
        every = [np.arange(len(step.outages)) for step in self.steps]
        done = [screen.states.state for screen in known] or [no_ints()] * len(every)
        states = list(map(np.setdiff1d, every, done))
        screens = self.screen(dispatches, states, watched or [NO_PAIRS] * len(every), known)
        for screen, all_states in zip(screens, every, strict=True):
            if not np.array_equal(screen.states.state, all_states):
                raise RuntimeError("a state was left unscreened")
        return screens

    def screen(
        self,
        dispatches: Sequence[Dispatch],
        states: Sequence[Ints],
        watched: Sequence[Pairs],
        known: Sequence[Screen] = (),
    ) -> list[Screen]:
        calls = [
            [
                Call.of(security.screen, dispatches[t], shard, watched[t])
                for shard in self._shards(states[t], at_least=_fewest_calls(self.steps[t], states[t]))
            ]
            for t, security in enumerate(self._securities)
        ]
        return [
            merge([*known[t : t + 1], *parts], self.steps[t].limits)
            for t, parts in enumerate(self._run(calls))
        ]

    def triage(self, dispatches: Sequence[Dispatch], states: Sequence[Ints]) -> list[Suspects]:
        calls = [
            [Call.of(security.triage, dispatches[t], shard) for shard in self._shards(states[t])]
            for t, security in enumerate(self._securities)
        ]
        return [Suspects.join(parts).shortlist() for parts in self._run(calls)]

    def cuts(
        self,
        dispatches: Sequence[Dispatch],
        wanted: Sequence[tuple[Pairs, Floats]],
        known: Sequence[Screen] = (),
    ) -> list[Cuts]:
        """`wanted` has the sorted pairs and their last prices; `known`, screens of the same dispatches."""
        calls: list[list[Call]] = [[] for _ in self.steps]
        for t, (security, (pairs, price)) in enumerate(zip(self._securities, wanted, strict=True)):
            for shard in self._shards(np.unique(pairs.state)):
                in_shard = np.isin(pairs.state, shard)
                screen = known[t].of_states(shard) if known else None
                calls[t].append(
                    Call.of(security.cuts, dispatches[t], pairs.take(in_shard), price[in_shard], screen)
                )
        return [join_cuts(parts) for parts in self._run(calls)]

    def pursue(self, dispatches: Sequence[Dispatch], states: Sequence[Ints]) -> list[Cuts]:
        calls = [
            Call.of(security.pursue, dispatches[t], states[t]) for t, security in enumerate(self._securities)
        ]
        return self._pool.run(calls)

    def load_prices(self, t: int, planned: StepPlan, screen: Screen) -> Floats:
        """By bus, the rise of the objective with its active load."""
        binding = Pairs.union(planned.pairs.take(planned.price > 1e-3))
        if len(binding) == 0:
            return planned.load_price
        price, known = planned.price_of(binding), screen.of_states(np.unique(binding.state))
        call = Call.of(self._securities[t].missed_load_price, planned.dispatch, binding, price, known)
        return planned.load_price + self._pool.run([call])[0]

    def reach(self, t: int, dispatch: Dispatch, pairs: Pairs) -> Floats:
        return self._pool.run([Call.of(self._securities[t].reach, dispatch, pairs)])[0]

    def openings(self, t: int, dispatch: Dispatch, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
        return self._pool.run([Call.of(self._securities[t].openings, dispatch, pairs, price)])[0]

    def by_injection(
        self, dispatches: Sequence[Dispatch], wanted: Sequence[tuple[Ints, Ints]]
    ) -> list[Complexes]:
        """`wanted` has each step's states and quantities."""
        steps = zip(self._securities, dispatches, wanted, strict=True)
        return self._pool.run(
            [Call.of(security.by_injection, dispatch, *own) for security, dispatch, own in steps]
        )

    def sample(
        self, t: int, dispatch: Dispatch, states: Ints, errors: Floats, excused: Pairs = NO_PAIRS
    ) -> list[Violations]:
        """Each state under all the samples. They are sent a few states at a time, to bound the memory."""
        width, sample = self._pool.width, self._securities[t].sample
        parts = np.array_split(errors, min(len(errors), ceil(width / len(states))))
        violations: list[Violations] = []
        for first in range(0, len(states), CALLS_PER_WORKER * width):
            calls = [
                [
                    Call.of(sample, dispatch, state, part, excused.check[excused.state == state])
                    for part in parts
                ]
                for state in states[first : first + CALLS_PER_WORKER * width].tolist()
            ]
            violations += map(add_up, self._run(calls))
        return violations

    def _shards(self, states: Ints, at_least: int = 1) -> list[Ints]:
        """Dealt out in whole groups of lanes, so a state is solved beside the same others in any pool."""
        width, steps = self._pool.width, len(self.steps)
        count = width // gcd(width, steps) if steps < CALLS_PER_WORKER * width else 1
        count *= ceil(at_least / count)
        after_outage = states != INTACT
        lane_group = (np.cumsum(after_outage) - 1) // LANES
        shard = np.where(after_outage, lane_group % count, count - 1)
        return [states[shard == k] for k in np.unique(shard)]

    def _run(self, calls: list[list[Call]]) -> list[list]:
        results = iter(self._pool.run([call for group in calls for call in group]))
        return [[next(results) for _ in group] for group in calls]


def _fewest_calls(step: Step, states: Ints) -> int:
    work = step.screening_work * len(states) / len(step.outages)
    return max(1, ceil(work / MOST_WORK))
