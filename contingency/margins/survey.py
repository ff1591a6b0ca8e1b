"""What is learnt of whole states before any one margin: how they bend, and where they collapse."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.lazy import lazy
from contingency.margins import settings
from contingency.margins.collapse import Folds, find_folds, spent_on
from contingency.margins.directions import has_many_errors, radius
from contingency.margins.listed.cloud import cloud_of
from contingency.margins.listed.folds import folds_of_samples
from contingency.margins.listed.probes import Probed, probe
from contingency.margins.shared_samples import SharedSamples
from contingency.margins.states import SolvedStates
from contingency.margins.stress import Borrowed, Stress, apply_stress
from contingency.margins.targets import Clipping, Targets
from problem.pairs import Pairs
from problem.step import Step
from risk.budget import Budgets


def ceiling_of(step: Step, rms: Floats, budgets: Budgets) -> Floats:
    """A bound on the margin of a deviation that is not bent. An AC flow can pass its rating both ways."""
    rms = np.nan_to_num(rms, nan=1e9, posinf=1e9)
    if step.follows_ac:
        rms, budgets = settings.AC_ALLOWANCE * rms, budgets.halved()
    return step.errors.distribution.ceiling(rms, budgets)


@dataclass(frozen=True, eq=False)
class Survey(ABC):
    solved: SolvedStates
    watched: Pairs  # the master has cuts for them, and needs exact margins to settle on

    @abstractmethod
    def rms(self, member: Ints, quantity: Ints) -> Floats:
        """A bound on that of each linear deviation. For a flow it holds whichever way that turns."""

    @abstractmethod
    def weak_places(self) -> tuple[Ints, Ints]:
        """The members and the quantities whose deviations are stressed."""

    @abstractmethod
    def typical_bend(self) -> Floats:
        """By quantity. Among many errors stress misses most directions, and this stands in for them."""

    @property
    def borrowed_stress(self) -> Borrowed | None:
        return None

    def like_intact(self, targets: Targets) -> tuple[Bools, SolvedStates]:
        """Which deviations are about as in the intact state; and that state, if there are any."""
        return np.zeros(len(targets), bool), self.solved

    def clipping(self, targets: Targets) -> Clipping:
        return Clipping.none(targets)

    def clipping_bend(self) -> Floats | float:
        """[member, quantity]: the most that units at their limits add to a linear deviation under stress."""
        return 0.0

    @property
    def shared(self) -> SharedSamples | None:
        """Where margins come from those."""
        return None

    @lazy
    def first_look(self) -> Floats:
        assert self.shared is not None
        return self.shared.first_look(self.solved)

    @lazy
    def probed(self) -> Probed | None:
        """Where margins come from the samples of a list. These probes then take the place of stress."""
        step = self.solved.step
        if not step.follows_ac or step.errors.samples is not None or self.solved.shares_power_flows:
            return None
        cloud = cloud_of(step.errors.distribution)
        return None if cloud is None else probe(self.solved, cloud)

    @lazy
    def stress(self) -> Stress:
        solved, errors = self.solved, self.solved.step.errors
        member, quantity = self.weak_places() if len(errors) > 1 else np.zeros((2, 0), np.int64)
        sensitivity = solved.sensitivities(member, quantity) * errors.exposure(solved.dispatch)
        return apply_stress(solved, member, sensitivity, self.borrowed_stress)

    @lazy
    def folds(self) -> Folds | None:
        """A watched distance to collapse is looked for even where nothing suggests one."""
        if not self.solved.step.follows_ac:
            return None
        watched = self.watched.take(~self.solved.step.limits.of_quantities[self.watched.check])
        if self.probed is not None:
            return folds_of_samples(self.probed, self.solved.members(watched))
        return find_folds(self.solved, self.stress, self.solved.members(watched))

    @lazy
    def no_solution(self) -> Floats:
        """By member, its probability."""
        if self.folds is None:
            return np.zeros(len(self.solved.numbers))
        return np.bincount(self.folds.member, self.folds.probability, len(self.solved.numbers))

    @lazy
    def spent(self) -> Floats:
        return spent_on(self.solved, self.folds)

    @lazy
    def bend(self) -> Floats | None:
        """[member, quantity]: how much more than linear a deviation may be in its tail. None if margins are
        not corrected.
        """
        step = self.solved.step
        if not step.follows_ac or step.errors.samples is not None:
            return None
        if self.probed is not None:
            return self.probed.reach.max(axis=0)
        bend = np.maximum(settings.KINK * self.stress.bend, self.stress.bend + self.clipping_bend())
        if self.shared is not None:
            bend += self.shared.bend(self.first_look)
        elif has_many_errors(step):
            bend += self.typical_bend()
        quantity = np.arange(bend.shape[1])
        for member in np.flatnonzero(self.spent):
            rms = self.rms(np.full(len(quantity), member), quantity)
            bend[member] += settings.LESS_BUDGET * radius(step) * rms
        return bend
