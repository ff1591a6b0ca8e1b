"""Full AC power flows of one state under samples of the errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.assets import Dispatch
from acgrid.table import Table
from contingency.settings import Kind
from contingency.solved import Solved, batches
from contingency.step import Step
from risk.budget import CHANCE, LINEAR, NONE

NOISE = 1e-7  # p.u.; a value that passes its bound by less has not moved


def sampled_values(solved: Solved, state: int, errors: Floats, check: Ints) -> Iterator[Floats]:
    """[sample, check] in batches, with a row of NaN for a sample that has no solution."""
    step, limits = solved.step, solved.step.limits
    column = np.where(
        limits.kind[check] == Kind.ACTIVE, step.layout.size + limits.position[check], limits.quantity[check]
    )
    for rows in batches(step, np.arange(len(errors))):
        numbers, start = np.full(len(rows), solved.batch.numbers[state]), solved.solutions.voltage[state]
        moved = Solved(step, solved.power_flow, solved.dispatch, numbers, errors[rows], start)
        yield np.hstack([moved.quantities, moved.outputs])[:, column]


def sampled_deviations(solved: Solved, state: int, check: Ints, value: Floats, scale: Floats) -> Floats:
    """[check, sample], towards the bound. A sample with no solution counts as a deviation of one scale."""
    assert solved.step.errors.samples is not None
    values = np.vstack(list(sampled_values(solved, state, solved.step.errors.samples, check)))
    deviations = solved.step.limits.sign[check] * (values - value)
    return np.where(np.isnan(deviations), scale, deviations * (np.abs(deviations) > 0.1 * NOISE)).T


@dataclass(frozen=True)
class Tallies(Table):
    """Sums over the samples, for each side of a limit that was ever passed."""

    check: Ints
    scale: Floats
    order: Ints
    budget: Floats  # NaN for a limit with none of its own
    count: Ints
    size: Floats
    size_squared: Floats
    weight: Floats
    weight_squared: Floats


@dataclass(frozen=True)
class Violations:
    samples: int
    diverged: int
    anywhere: int  # samples with any violation, or with no solution
    jointly: int  # likewise, but of the limits under the joint constraint, less those that are `excused`
    tallies: Tallies


def count_violations(
    step: Step, power_flow: PowerFlow, dispatch: Dispatch, number: int, errors: Floats, excused: Ints
) -> Violations:
    limits, solved = step.limits, Solved(step, power_flow, dispatch, np.array([number]))
    check, state = np.arange(len(limits)), np.zeros(len(limits), np.int64)
    bound, scale = limits.bounds(step.network, solved.batch, state, check)
    check = np.flatnonzero(np.isfinite(bound) & np.isfinite(solved.values(state, check)[0]))
    bound, scale, rule = bound[check], scale[check], limits.rule[limits.profile[number], check]
    budgets, joint = (
        limits.budgets(rule, check, scale),
        np.array([each.model == "joint" for each in limits.rules])[rule],
    )
    order, ends = (
        np.where(budgets.order == NONE, LINEAR, budgets.order),
        np.count_nonzero(limits.kind[check] == Kind.THERMAL) // 2,
    )
    counted: Bools = joint & ~np.isin(limits.side[check], limits.side[excused])
    sums, diverged, anywhere, jointly = np.zeros((5, len(check))), 0, 0, 0
    for values in sampled_values(solved, 0, errors, check) if len(check) else ():
        passed, failed = limits.sign[check] * (values - bound), np.isnan(values).all(axis=1)
        passed[:, :ends] = np.fmax(passed[:, :ends], passed[:, ends : 2 * ends])
        passed[:, ends : 2 * ends] = 0
        sample, column = np.nonzero(passed > NOISE)
        size, own = passed[sample, column], budgets.take(column)
        weight = sum(
            rise * (np.maximum(size - beyond, 0) / own.unit) ** order[column] for beyond, rise in own.terms()
        )
        sums += [
            np.bincount(column, each, len(check)) for each in (None, size, size**2, weight, np.square(weight))
        ]
        diverged += int(failed.sum())
        anywhere += int(failed.sum()) + len(np.unique(sample))
        jointly += int(failed.sum()) + len(np.unique(sample[counted[column]]))
    if not solved.solutions.converged[0]:
        diverged = anywhere = jointly = len(errors)
    if budgets.width is not None:  # a two-sided budget bounds the sum of both sides' probabilities
        pair = np.unique(limits.kind[check] * len(limits) + limits.position[check], return_inverse=True)[1]
        both = np.isfinite(budgets.width) & (order == CHANCE)
        sums[3:, both] = np.bincount(pair, sums[0])[pair][both]
    budget = np.where((budgets.order == NONE) | joint, np.nan, budgets.level)
    tallies = Tallies(check, scale, order, budget, sums[0].astype(np.int64), *sums[1:])
    return Violations(len(errors), diverged, anywhere, jointly, tallies.take(sums[0] > 0))


def add_up(parts: Sequence[Violations]) -> Violations:
    """Of different samples of one state."""
    joined = Tallies.join([part.tallies for part in parts])
    _, first, which = np.unique(joined.check, return_index=True, return_inverse=True)
    sums = {
        name: np.bincount(which, getattr(joined, name))
        for name in ("size", "size_squared", "weight", "weight_squared")
    }
    tallies = replace(joined.take(first), count=np.bincount(which, joined.count).astype(np.int64), **sums)
    totals = np.sum(
        [(part.samples, part.diverged, part.anywhere, part.jointly) for part in parts], axis=0
    ).tolist()
    return Violations(totals[0], totals[1], totals[2], totals[3], tallies)
