"""The survey of one state of a feeder, and which of its checks need an exact margin."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.lazy import lazy
from contingency.feeder.state import FeederState
from contingency.margins.directions import unit_errors
from contingency.margins.sampled import sampled_values
from contingency.margins.stress import typical_bend
from contingency.margins.survey import Survey
from contingency.screen.pruning import not_cleared
from contingency.screen.ranking import nearness
from problem.pairs import Pairs


@dataclass(frozen=True, eq=False)
class FeederSurvey(Survey):
    solved: FeederState

    def rms(self, member: Ints, quantity: Ints) -> Floats:
        return self._rms[quantity]

    @lazy
    def _rms(self) -> Floats:
        """By quantity, exactly. A current can turn, so what moves it sideways counts too."""
        state, step = self.solved, self.solved.step
        squares, exposure = np.zeros(len(state.metered)), step.errors.exposure(state.dispatch)
        checked = np.unique(step.limits.quantity[state.checks])
        for turn, quantities in ((1, checked), (-1j, checked[state.is_flow(checked)])):
            for quantity in (quantities[rows] for rows in state.batches(len(quantities))):
                sensitivity = state.by_errors(turn * state.tangents(quantity)) * exposure
                squares[quantity] += unit_errors(step, sensitivity)[1] ** 2
        return np.sqrt(squares)

    def typical_bend(self) -> Floats:
        return typical_bend(self.solved)

    def weak_places(self) -> tuple[Ints, Ints]:
        """In each phase, the port that errors move most, and the lowest."""
        ports, metered = self.solved.flow.circuit.ports, self.solved.metered
        phase = np.round(np.angle(metered[ports] ** 2) * 3 / np.pi) % 6
        groups, scores = [ports[phase == label] for label in np.unique(phase)], (self._rms, -np.abs(metered))
        weakest = [int(group[score[group].argmax()]) for group in groups for score in scores]
        chosen = np.unique(np.array(weakest, np.int64))
        return np.zeros_like(chosen), chosen

    def candidates(self) -> Pairs:
        """The watched checks, and those that a bound on their margin cannot clear."""
        state, step, check = self.solved, self.solved.step, self.solved.checks
        pairs = state.pairs(check)
        watched = pairs.take(self.watched.contains(pairs))
        if step.errors.samples is None:
            return Pairs.union(watched, not_cleared(self, pairs))
        (bound, scale), passed = state.bounds(check, check), np.full(len(check), -np.inf)
        for values in sampled_values(state, 0, step.errors.samples, check):
            passed = np.maximum(passed, (step.limits.sign[check] * (values - bound)).max(axis=0))
        return Pairs.union(
            watched, pairs.take(~(passed < -nearness(step, pairs) * scale))
        )  # NaN clears nothing
