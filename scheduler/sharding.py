"""Spreads the screen and the rows of a window's steps over a pool."""

from collections.abc import Sequence

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import LANES
from acgrid.network.assets import Dispatch
from contingency.findings import Screen, merge
from contingency.linearise import linearise
from contingency.outages import INTACT
from contingency.rows import Rows, join_rows
from contingency.sampling import Violations, add_up, count_violations
from contingency.screen import screen
from contingency.step import Step
from contingency.triage import Suspects, triage
from scheduler.worker import Call, Pool


def screen_steps(
    pool: Pool,
    steps: Sequence[Step],
    dispatches: Sequence[Dispatch],
    watched: Sequence[Ints],
    known: Sequence[Screen] = (),
) -> list[Screen]:
    """Every state of every step. Those in the `known` screens, of the same dispatches, are not done again."""
    done = [screened.verdicts.state for screened in known] or [np.zeros(0, np.int64)] * len(steps)
    numbers = [np.setdiff1d(np.arange(len(step.outages)), own) for step, own in zip(steps, done, strict=True)]
    screens = screen_states(pool, steps, dispatches, watched, numbers, known)
    for step, found in zip(steps, screens, strict=True):
        if not np.array_equal(found.verdicts.state, np.arange(len(step.outages))):
            raise RuntimeError("a state was left unscreened")
    return screens


def screen_states(
    pool: Pool,
    steps: Sequence[Step],
    dispatches: Sequence[Dispatch],
    watched: Sequence[Ints],
    numbers: Sequence[Ints],
    known: Sequence[Screen] = (),
) -> list[Screen]:
    calls = [
        [Call(screen, step, (dispatch, shard, pairs)) for shard in _shards(own, pool, steps)]
        for step, dispatch, pairs, own in zip(steps, dispatches, watched, numbers, strict=True)
    ]
    return [merge([*known[t : t + 1], *parts], steps[t].limits) for t, parts in enumerate(_run(pool, calls))]


def triage_steps(pool: Pool, steps: Sequence[Step], dispatches: Sequence[Dispatch]) -> list[Ints]:
    """The outages of each step that look worth screening."""
    calls = [
        [
            Call(triage, step, (dispatch, shard))
            for shard in _shards(np.arange(len(step.outages)), pool, steps)
        ]
        for step, dispatch in zip(steps, dispatches, strict=True)
    ]
    return [
        np.unique(Suspects.join(parts).worst(step).state)
        for step, parts in zip(steps, _run(pool, calls), strict=True)
    ]


def linearise_steps(
    pool: Pool, steps: Sequence[Step], dispatches: Sequence[Dispatch], wanted: Sequence[tuple[Ints, Floats]]
) -> list[Rows]:
    """`wanted` has each step's sorted pairs and their last prices."""
    calls = []
    for step, dispatch, (pairs, price) in zip(steps, dispatches, wanted, strict=True):
        state = pairs // len(step.limits)
        shards = (np.isin(state, shard) for shard in _shards(np.unique(state), pool, steps))
        calls.append([Call(linearise, step, (dispatch, pairs[own], price[own])) for own in shards])
    return [join_rows(parts) for parts in _run(pool, calls)]


def sample_states(
    pool: Pool, step: Step, dispatch: Dispatch, numbers: Ints, errors: Floats, excused: Sequence[Ints]
) -> list[Violations]:
    """Each state under all the samples. They are sent a few states at a time, to bound the memory."""
    parts, found = (
        np.array_split(errors, min(len(errors), -(-pool.width // len(numbers)))),
        list[Violations](),
    )
    for first in range(0, len(numbers), 4 * pool.width):
        some = range(first, min(first + 4 * pool.width, len(numbers)))
        calls = [
            [Call(count_violations, step, (dispatch, int(numbers[k]), part, excused[k])) for part in parts]
            for k in some
        ]
        found += map(add_up, _run(pool, calls))
    return found


def _shards(numbers: Ints, pool: Pool, steps: Sequence[Step]) -> list[Ints]:
    """Dealt out in whole groups of lanes, so that a state is solved beside the same others in any pool."""
    count = pool.width // np.gcd(pool.width, len(steps)) if len(steps) < 4 * pool.width else 1
    after = numbers != INTACT
    shard = np.where(after, (np.cumsum(after) - 1) // LANES % count, count - 1)
    return [numbers[shard == k] for k in np.unique(shard)]


def _run(pool: Pool, calls: list[list[Call]]) -> list[list]:
    results = iter(pool.run([call for group in calls for call in group]))
    return [[next(results) for _ in group] for group in calls]
