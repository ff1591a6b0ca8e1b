"""What full AC power flows of one state found under samples of the errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.table import Table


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
