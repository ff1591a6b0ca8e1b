"""What is learnt of whole states before any one margin: how large their deviations can be, how far from
linear they are, and where they collapse.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.lazy import lazy
from contingency.grid.solved import SolvedBatch
from contingency.margins import rms
from contingency.margins.curvature import even_parts, typical_errors
from contingency.margins.folds import Folds, find_folds, spent_on
from contingency.margins.stress import Stress, apply_stress, bends, common_directions, radius
from problem.pairs import NO_PAIRS, Pairs

# The linear model lacks at most the even part at a stress, or twice that where only one side has a kink.
# Tails begin well inside the stress, which leaves room for directions that were not stressed.
KINK = 2.0
LESS_BUDGET = 0.35  # the share by which a margin may grow where a collapse takes most of its budget


class Surveyor:
    """For all states at one dispatch."""

    def __init__(self, intact: SolvedBatch, rough: bool = False) -> None:
        """If it is `rough`, its bounds are mere estimates."""
        self._intact, self.step, self._rough = intact, intact.step, rough

    def survey(self, solved: SolvedBatch, watched: Pairs = NO_PAIRS) -> "Survey":
        """A watched distance to collapse is looked for even where nothing suggests one."""
        return Survey(self, solved, solved.own(watched))

    @lazy
    def rms_bounds(self) -> rms.RmsBounds:
        return rms.RmsBounds(self._intact, self._rough)

    @lazy
    def common_directions(self) -> Floats:
        return common_directions(self._intact)

    @lazy
    def usual_bend(self) -> Floats | float:
        """By quantity. Among many errors, stress misses most directions; the intact state stands in there."""
        if self.step.errors.distribution.root_size <= rms.EXACT_UP_TO:
            return 0.0
        quantity = np.arange(self.step.limits.quantity_count)
        even = np.nan_to_num(even_parts(self._intact, np.zeros_like(quantity), quantity))
        typical, far = typical_errors(self.step), radius(self.step) ** 2
        largest = bends(self._intact, np.zeros(len(typical), np.int64), typical)[0].max(axis=0)
        return np.minimum(np.abs(even.mean(axis=1)) + far * even.std(axis=1), far * largest)


@dataclass(frozen=True, eq=False)
class Survey:
    """Of one batch."""

    surveyor: Surveyor
    solved: SolvedBatch
    watched: Pairs  # the master has rows for them, and needs exact margins to settle on

    @lazy
    def squares(self) -> Floats:
        """See `RmsBounds.squares`."""
        return self.surveyor.rms_bounds.squares(self.solved)

    def rms(self, member: Ints, quantity: Ints) -> Floats:
        """A bound on that of each linear deviation."""
        bounds = self.surveyor.rms_bounds
        if self.solved.is_intact:
            return bounds.intact[quantity]
        return bounds.rms(self.squares[member, quantity], quantity)

    @lazy
    def stress(self) -> Stress:
        squares = self.surveyor.rms_bounds.intact[None] ** 2 if self.solved.is_intact else self.squares
        return apply_stress(self.solved, self.surveyor.common_directions, squares)

    @lazy
    def folds(self) -> Folds | None:
        if not self.solved.step.follows_ac:
            return None
        watched = self.watched.take(~self.solved.step.limits.of_quantities[self.watched.check])
        return find_folds(self.solved, self.stress, self.solved.members(watched))

    @lazy
    def no_solution(self) -> Floats:
        """By member, its probability."""
        if self.folds is None:
            return np.zeros(len(self.solved.batch))
        return np.bincount(self.folds.member, self.folds.probability, len(self.solved.batch))

    @property
    def collapsing(self) -> Floats:
        """By member, that probability over what is allowed."""
        return self.no_solution / self.solved.step.limits.no_solution_level[self.solved.batch.numbers]

    @lazy
    def spent(self) -> Floats | None:
        return spent_on(self.solved, self.folds)

    @lazy
    def bend(self) -> Floats | None:
        """[member, quantity]: how much more than linear a deviation may be in its tail. None if margins are
        not corrected.
        """
        step = self.solved.step
        if not step.follows_ac or step.errors.samples is not None:
            return None
        bend = KINK * self.stress.bend + self.surveyor.usual_bend
        quantity = np.arange(bend.shape[1])
        for member in np.flatnonzero(self.spent) if self.spent is not None else ():
            bend[member] += LESS_BUDGET * radius(step) * self.rms(np.full(len(quantity), member), quantity)
        return bend
