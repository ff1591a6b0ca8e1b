"""The screen: solve states at a dispatch and find every limit that is exceeded or near it."""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.assets import Dispatch
from contingency.assess import Assessment, assess
from contingency.findings import Findings, Screen, Verdicts, merge, worth_keeping
from contingency.limits import TOLERANCE
from contingency.outages import INTACT
from contingency.outputs import output_candidates
from contingency.pruning import Pruner, nearness
from contingency.settings import Kind
from contingency.solved import Solved, state_batches
from contingency.step import Step
from risk.budget import NONE
from risk.margins import part, risk


def screen(step: Step, power_flow: PowerFlow, dispatch: Dispatch, numbers: Ints, watched: Ints) -> Screen:
    """Screen the numbered states. `watched` pairs, state · len(limits) + check, are reported in any case."""
    intact = Solved(step, power_flow, dispatch, np.array([INTACT]))
    pruner = Pruner(intact)
    parts = [_examine(intact, intact, pruner, watched)] if INTACT in numbers else []
    for batch in state_batches(step, numbers[numbers != INTACT]):
        parts.append(_examine(Solved(step, power_flow, dispatch, batch), intact, pruner, watched))
        if len(parts) > 32:
            parts = [merge(parts, step.limits)]
    return merge(parts, step.limits)


def pairs_in(solved: Solved, pairs: Ints) -> tuple[Ints, Ints]:
    """(state in the batch, check) of those pairs that belong to it."""
    number, check = np.divmod(pairs, len(solved.step.limits))
    place = np.full(len(solved.step.outages), -1)
    place[solved.batch.numbers] = np.arange(len(solved.batch.numbers))
    return place[number][place[number] >= 0], check[place[number] >= 0]


def _examine(solved: Solved, intact: Solved, pruner: Pruner, watched: Ints) -> Screen:
    limits, numbers = solved.step.limits, solved.batch.numbers
    wanted = np.dot([len(limits), 1], pairs_in(solved, watched))
    # No bound on the linear deviation holds for AC samples, so they get every check.
    sampled = solved.step.errors.samples is not None
    every = np.divmod(np.arange(len(numbers) * len(limits) * sampled), len(limits))
    candidates, outputs = [every if sampled else pruner.candidates(solved)], None
    if numbers[0] != INTACT and not sampled:
        state, check, outputs = output_candidates(solved)
        candidates.append((state, check))
    pairs = _distinct(np.concatenate([wanted, *(state * len(limits) + check for state, check in candidates)]))
    found = assess(solved, *np.divmod(pairs, len(limits)))

    converged = solved.solutions.converged.copy()
    converged[found.state[np.isnan(found.margin)]] = False
    exceeded = converged[found.state] & (found.overshoot > TOLERANCE * found.scale)
    exceeded &= (limits.kind[found.check] != Kind.ACTIVE) | (outputs is None)
    sides = _distinct(found.state[exceeded] * len(limits) + limits.side[found.check[exceeded]])
    excesses = np.bincount(sides // len(limits), minlength=len(numbers))
    verdicts = Verdicts(numbers, converged, excesses if outputs is None else excesses + outputs * converged)

    is_watched = np.isin(found.state * len(limits) + found.check, wanted)
    near = np.flatnonzero(
        converged[found.state]
        & (is_watched | (found.overshoot > -nearness(solved, found.check) * found.scale))
    )
    added = limits.sign[found.check] * (found.value - intact.values(0 * found.state, found.check)[0])
    blame = (np.fmin(found.overshoot, np.maximum(added, 0)) + 1e-3 * found.overshoot) / found.scale
    kept = worth_keeping(
        limits,
        numbers[found.state[near]],
        found.check[near],
        found.overshoot[near],
        found.scale[near],
        blame[near],
    )
    return Screen(_describe(found, numbers, near[kept | is_watched[near]], blame, is_watched), verdicts)


def _distinct(values: Ints) -> Ints:
    """`np.unique` by sorting, which for integers is several times faster than its hashing."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) > 0]


def _describe(found: Assessment, numbers: Ints, which: Ints, blame: Floats, watched: Ints) -> Findings:
    deviations, budgets = part(found.deviations, which), found.budgets.take(which)
    room = found.margin[which] - found.overshoot[which]
    # A value that the solver leaves a rounding error past its bound, and that no error moves, is not at risk.
    room = np.where(np.abs(room) < 1e-7, 1e-7, room)
    return Findings(
        state=numbers[found.state[which]],
        check=found.check[which],
        value=found.value[which],
        bound=found.bound[which],
        scale=found.scale[which],
        std=deviations.std,
        margin=found.margin[which],
        overshoot=found.overshoot[which],
        probability=deviations.tail(room, np.zeros_like(budgets.order)),
        risk=risk(deviations, budgets, room),
        budget=np.where(budgets.order == NONE, np.nan, budgets.level),
        blame=blame[which],
        watched=watched[which],
    )
