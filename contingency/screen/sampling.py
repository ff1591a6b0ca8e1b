"""Full AC power flows of one state under samples of the errors."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints, positions
from contingency.grid.solved import SolvedBatch, StateSolver
from contingency.margins.sampled import NOISE, sampled_values
from problem.limits.table import Limits
from problem.pairs import Pairs
from problem.step import Step
from problem.violations import Tallies, Violations
from risk.budget import CHANCE, LINEAR, NONE, Budgets


def count_violations(solver: StateSolver, state: int, errors: Floats, excused: Ints) -> Violations:
    limits, solved = solver.step.limits, solver.solve(np.array([state]))
    check, bound, scale = _checks_of(solved)
    batches = sampled_values(solved, 0, errors, check) if len(check) else ()
    passed = (_worse_end(limits, check, limits.sign[check] * (values - bound)) for values in batches)
    counted = tally(solver.step, state, check, scale, passed, excused)
    if solved.points.converged[0]:
        return replace(counted, samples=len(errors))
    return Violations(len(errors), len(errors), len(errors), len(errors), counted.tallies)


def tally(
    step: Step, state: int, check: Ints, scale: Floats, batches: Iterable[Floats], excused: Ints
) -> Violations:
    """A batch says how far its samples pass the checks, [sample, check]; NaN with no solution."""
    limits = step.limits
    rule = limits.rule(Pairs.product(np.array([state]), check))
    budgets, is_joint = limits.budgets(rule, check, scale), limits.is_joint(rule)
    counts_jointly = is_joint & ~np.isin(limits.side[check], limits.side[excused])
    order = np.where(budgets.order == NONE, LINEAR, budgets.order)

    sums, samples, diverged, anywhere, jointly = np.zeros((5, len(check))), 0, 0, 0, 0
    for passed in batches:
        samples += len(passed)
        sample, column = np.nonzero(passed > NOISE)
        size = passed[sample, column]
        weight = _weights(size, budgets.take(column), order[column])
        sums += [np.bincount(column, each, len(check)) for each in (None, size, size**2, weight, weight**2)]
        failed = int(np.isnan(passed).all(axis=1).sum()) if len(check) else 0
        diverged += failed
        anywhere += failed + len(np.unique(sample))
        jointly += failed + len(np.unique(sample[counts_jointly[column]]))

    count = sums[0]
    if budgets.width is not None:  # a two-sided budget bounds the sum of both sides' probabilities
        two_sided = np.isfinite(budgets.width) & (order == CHANCE)
        sums[3:, two_sided] = np.bincount(limits.limit[check], count)[limits.limit[check[two_sided]]]
    budget = np.where(budgets.order == NONE, np.nan, budgets.level)
    budget[is_joint] = step.risk.joint_epsilon if step.risk.each_limit else np.nan
    totals = count.astype(np.int64), *sums[1:], count * counts_jointly
    tallies = Tallies(check, scale, order, budget, limits.no_solution_weight(rule, check), *totals)
    return Violations(samples, diverged, anywhere, jointly, tallies.take(count > 0))


def _checks_of(solved: SolvedBatch) -> tuple[Ints, Floats, Floats]:
    """The checks that the batch's one state has, with their bounds and scales."""
    check = np.arange(len(solved.step.limits))
    member = np.zeros_like(check)
    bound, scale = solved.bounds(member, check)
    exists = np.isfinite(bound) & np.isfinite(solved.values(member, check)[0]) & solved.step.limits.is_limit
    return check[exists], bound[exists], scale[exists]


def _worse_end(limits: Limits, check: Ints, passed: Floats) -> Floats:
    """[sample, check], with the worse of a side's two checks, such as a branch's ends, in the first one's
    place.
    """
    far_end = np.flatnonzero(limits.side[check] != check)
    near_end = positions(check, limits.side[check[far_end]])
    passed[:, near_end] = np.fmax(passed[:, near_end], passed[:, far_end])
    passed[:, far_end] = 0 * passed[:, near_end]  # NaN stays
    return passed


def _weights(size: Floats, budgets: Budgets, order: Ints) -> Floats:
    """What each violation adds to its limit's risk."""
    weight = np.zeros(len(size))
    for beyond, rise in budgets.terms():
        weight += rise * (np.maximum(size - beyond, 0) / budgets.unit) ** order
    return weight
