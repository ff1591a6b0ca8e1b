"""What full AC power flows of one state found under samples of the errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.table import Table
from problem.pairs import Pairs
from problem.step import Step
from risk.budget import CHANCE, LINEAR, NONE, Budgets

NOISE = 1e-7  # p.u.; a value that passes its bound by less has not moved


@dataclass(frozen=True)
class Tallies(Table):
    """Sums over the samples, for each side of a limit that was ever passed."""

    check: Ints
    scale: Floats
    order: Ints
    budget: Floats  # NaN for a limit with none of its own
    no_solution_weight: Floats  # what a sample with no solution adds to the weight
    count: Ints
    size: Floats
    size_squared: Floats
    weight: Floats
    weight_squared: Floats
    jointly: Ints  # its count, if it is under the joint constraint and was not excused


@dataclass(frozen=True)
class Violations:
    samples: int
    diverged: int
    anywhere: int  # samples with any violation, or with no solution
    jointly: int  # likewise, but of the limits under the joint constraint, less those that were excused
    tallies: Tallies
    # Where phases are modelled: in per cent, summed over the buses and the samples with a solution.
    total_vuf: float | None = None

    def against_epsilon(self, each_limit: bool) -> int:
        """The samples that count against a joint epsilon, or against that of tuned single limits."""
        return self.diverged + int(self.tallies.jointly.max(initial=0)) if each_limit else self.jointly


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
        sums += [np.bincount(column, term, len(check)) for term in (None, size, size**2, weight, weight**2)]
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


def _weights(size: Floats, budgets: Budgets, order: Ints) -> Floats:
    """What each violation adds to its limit's risk."""
    weight = np.zeros(len(size))
    for beyond, rise in budgets.terms():
        weight += rise * (np.maximum(size - beyond, 0) / budgets.unit) ** order
    return weight


def all_diverged(step: Step, number: int, samples: int) -> Violations:
    nothing = tally(step, number, no_ints(), np.zeros(0), (), no_ints())
    return Violations(samples, samples, samples, samples, nothing.tallies)


def add_up(parts: Sequence[Violations]) -> Violations:
    """Of different samples of one state."""
    joined = Tallies.join([part.tallies for part in parts])
    _, first, which = np.unique(joined.check, return_index=True, return_inverse=True)
    sums = {
        name: np.bincount(which, getattr(joined, name))
        for name in ("size", "size_squared", "weight", "weight_squared", "jointly")
    }
    unbalances = [part.total_vuf for part in parts if part.total_vuf is not None]
    return Violations(
        samples=sum(part.samples for part in parts),
        diverged=sum(part.diverged for part in parts),
        anywhere=sum(part.anywhere for part in parts),
        jointly=sum(part.jointly for part in parts),
        tallies=replace(joined.take(first), count=np.bincount(which, joined.count).astype(np.int64), **sums),
        total_vuf=sum(unbalances) if unbalances else None,
    )
