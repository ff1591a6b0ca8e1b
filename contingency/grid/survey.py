"""The survey of a batch of a grid's states."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, no_ints, rank
from acgrid.kernels.active_set import REACTANCE
from acgrid.kernels.states import HOLDS
from acgrid.lazy import lazy
from contingency.grid.clipping import Totals, clipped_linear, clipping_of
from contingency.grid.rms import RmsBounds
from contingency.grid.solved import SolvedBatch
from contingency.margins import settings
from contingency.margins.directions import has_many_errors, radius, unit_errors
from contingency.margins.shared_samples import SharedSamples
from contingency.margins.states import SolvedStates
from contingency.margins.stress import Borrowed, Stress, apply_stress, typical_bend
from contingency.margins.survey import Survey
from contingency.margins.targets import Clipping, Targets
from problem.pairs import NO_PAIRS, Pairs


class Surveyor:
    """For all states at one dispatch. What is dear comes from the intact state, which they are like."""

    def __init__(self, intact: SolvedBatch, rough: bool = False) -> None:
        """If it is `rough`, its bounds are mere estimates."""
        self.intact, self.step, self.is_rough = intact, intact.step, rough

    def survey(self, solved: SolvedBatch, watched: Pairs = NO_PAIRS) -> "GridSurvey":
        return GridSurvey(solved, solved.among(watched), self)

    @lazy
    def rms_bounds(self) -> RmsBounds:
        return RmsBounds(self.intact, self.is_rough)

    @lazy
    def typical_bend(self) -> Floats:
        return typical_bend(self.intact)

    @lazy
    def common_stress(self) -> Stress | None:
        """That of the intact state, where mild outages may borrow it: with many errors, it is all but blind
        to what an outage changes. Units that switch or saturate have corners, which probes do not see.
        """
        intact, step = self.intact, self.step
        has_corners = step.saturates or step.settings.post_outage_reactive == "switch"
        if has_corners or not (has_many_errors(step) and intact.points.converged[0]):
            return None
        stress = apply_stress(intact, no_ints(), np.zeros((0, len(step.errors))))
        return stress if stress.folding.max(initial=0.0) < settings.MILD_FOLDING else None

    @lazy
    def totals(self) -> Totals:
        return Totals.of(self.intact)

    @lazy
    def shared(self) -> SharedSamples | None:
        step, distribution = self.step, self.step.errors.distribution
        is_large = step.network.grid.buses >= settings.SHARED_FROM and has_many_errors(step)
        is_normal = distribution.is_gaussian and not distribution.is_worst_case
        if not (step.switches_when_intact and is_large and is_normal and self.intact.points.converged[0]):
            return None
        return SharedSamples(self.intact, partial(clipped_linear, self.totals))


@dataclass(frozen=True, eq=False)
class GridSurvey(Survey):
    solved: SolvedBatch
    surveyor: Surveyor

    @lazy
    def squares(self) -> Floats:
        """See `RmsBounds.squares`. It rises with the uncertainty that is special to each state."""
        bounds = self.surveyor.rms_bounds
        return bounds.intact[None] ** 2 if self.solved.is_intact else bounds.squares(self.solved)

    def rms(self, member: Ints, quantity: Ints) -> Floats:
        bounds = self.surveyor.rms_bounds
        if self.solved.is_intact:
            return bounds.intact[quantity]
        return bounds.rms(self.squares[member, quantity], quantity)

    def likely_rms(self, member: Ints, quantity: Ints) -> Floats:
        """After an outage and with many errors: an estimate, with no allowance for the probes' chance."""
        change = np.sqrt(self.squares[member, quantity] / settings.PROBES)
        return self.surveyor.rms_bounds.intact[quantity] + change

    def typical_bend(self) -> Floats:
        return self.surveyor.typical_bend

    @lazy
    def _may_borrow(self) -> Bools:
        """By member, from the intact state. One with cuts gets exact margins to settle on."""
        solved = self.solved
        if solved.is_intact or self.surveyor.common_stress is None:
            return np.zeros(len(solved.numbers), bool)
        may_borrow = solved.points.converged & np.isfinite(self.squares.sum(axis=1))
        may_borrow[solved.members(self.watched)] = False
        return may_borrow

    @property
    def borrowed_stress(self) -> Borrowed | None:
        """An outage with no weak place may add to a bend as much as it changes that deviation's rms."""
        if not self._may_borrow.any() or self.surveyor.common_stress is None:
            return None
        mild = np.setdiff1d(np.flatnonzero(self._may_borrow), self._least_certain[0])
        return Borrowed(mild, self.surveyor.common_stress, np.sqrt(self.squares[mild] / settings.PROBES))

    def like_intact(self, targets: Targets) -> tuple[Bools, SolvedStates]:
        """In its linear part and in its bend. A flow bends the more, the smaller it is, so also in that."""
        intact, (member, quantity) = self.surveyor.intact, (targets.member, targets.quantity)
        is_alike = self._may_borrow[member]
        if is_alike.any() and (stress := self.surveyor.common_stress):
            change = np.sqrt(self.squares[member, quantity] / settings.PROBES)
            is_alike &= change < settings.ALIKE * unit_errors(intact.step, targets.sensitivity)[1]
            is_alike &= (
                self.stress.bend[member, quantity] <= (1 + settings.ALIKE) * stress.bend[0, quantity] + change
            )
            before = intact.quantities[0, quantity]
            has_stayed = np.abs(self.solved.quantities[member, quantity] - before) < settings.ALIKE * before
            is_alike &= np.isfinite(before) & (has_stayed | ~intact.is_flow(quantity))
        return is_alike, intact

    @property
    def shared(self) -> SharedSamples | None:
        return self.surveyor.shared

    def clipping(self, targets: Targets) -> Clipping:
        if not self.solved.step.saturates:
            return Clipping.none(targets)
        return clipping_of(self.surveyor.totals, self.solved, targets)[0]

    def clipping_bend(self) -> Floats | float:
        """Opposite errors do not show it where units stop on both sides."""
        solved = self.solved
        if not solved.step.saturates:
            return 0.0
        sizes = radius(solved.step) * np.outer([-1.0, -0.5, 0.5, 1.0], self.surveyor.totals.rms)
        member, change = (
            np.repeat(np.arange(len(solved.batch)), len(sizes)),
            np.tile(sizes, (len(solved.batch), 1)),
        )
        effect = solved.effect_of_moves(member, solved.beyond_linear_moves(member, change))
        return np.abs(effect).reshape(len(solved.batch), len(sizes), -1).max(axis=1)

    def weak_places(self) -> tuple[Ints, Ints]:
        near_switching = [self._near_switching()] if self.shared is None else []  # samples pass most corners
        member, quantity = np.hstack([self._least_certain, *near_switching])
        return member, quantity

    @lazy
    def _least_certain(self) -> Ints:
        """Each state's least certain voltage or Q."""
        layout, buses = self.solved.step.layout, self.solved.step.network.grid.buses
        of_buses, weight = slice(layout.voltage, layout.imbalance), np.repeat([1.0, REACTANCE**2], buses)
        is_missing = np.isnan(self.solved.quantities[:, of_buses])
        squares = np.where(is_missing, 0.0, weight * self.squares[:, of_buses])
        member = np.flatnonzero(squares.max(axis=1) > settings.CALM**2)
        return np.array([member, layout.voltage + squares.argmax(axis=1)[member]])

    def _near_switching(self) -> Ints:
        """Those quantities of `to_switching` that errors may take there."""
        solved, step, holds = self.solved, self.solved.step, self.solved.points.side == HOLDS
        if holds.size == 0:
            return np.zeros((2, 0), np.int64)
        quantity, distance = solved.to_switching()
        member, k = np.nonzero(np.isfinite(distance))
        within_reach = radius(step) * self.rms(member, quantity[member, k]) > distance[member, k]
        member, k = member[within_reach], k[within_reach]
        exposure = step.errors.exposure(solved.dispatch)
        sensitivity = solved.sensitivities(member, quantity[member, k]) * exposure
        unit, rms = unit_errors(step, np.nan_to_num(sensitivity))
        effect = (radius(step) * rms - distance[member, k]) * np.where(holds[member, k], REACTANCE, 1.0)
        chosen = np.flatnonzero((effect > 0) & (rank(member, effect) < settings.MOST_SWITCHES))
        chosen = chosen[np.argsort(-effect[chosen], kind="stable")]
        is_new = np.ones(len(chosen), bool)
        for of_member in member[chosen] == np.unique(member[chosen])[:, None]:
            rows = chosen[of_member]
            alike = np.abs(sensitivity[rows] @ unit[rows].T) > settings.SAME_DIRECTION * rms[rows, None]
            is_new[of_member] = ~np.triu(alike, 1).any(axis=0)
        return np.array([member, quantity[member, k]])[:, chosen[is_new]]
