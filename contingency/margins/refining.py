"""Searches and samples for the margins that the correction for curvature leaves in doubt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins.curvature import Correction
from contingency.margins.linear import Assessment, Tail, margin_for
from contingency.margins.open_verdicts import Estimates, clearly_exceeded, open_verdict, worth_refining
from contingency.margins.survey import Survey
from contingency.margins.tails import find_directions, sample_tail
from contingency.margins.targets import Targets
from risk.margins import part

SATURATES = 0.3  # of the linear margin; a guess below this is of a deviation that turns back before its tail
NOISE = 0.01  # of a sampled deviation's std: how much its margin may jump as the dispatch moves


@dataclass(frozen=True)
class Doubts:
    check: Ints  # positions in the assessment
    weight: Floats  # from 0 to 1: how far a better margin replaces the corrected one
    target: Ints


def with_tails(
    survey: Survey, corrected: Assessment, doubts: Doubts, targets: Targets, correction: Correction
) -> Assessment:
    """The targets that look worst come first, as one of them may decide its state's verdict."""
    weight = doubts.weight * worth_refining(survey, corrected, doubts.check, in_doubt=doubts.weight > 0)
    doubtful = np.unique(doubts.target[weight > 0])
    if len(doubtful) == 0:
        return corrected
    own = targets.take(doubtful)
    directions = find_directions(survey, own, correction.design_point[doubtful])
    guesses = np.maximum(directions.largest, 0.0) + 2 * np.maximum(correction.mean[doubtful], 0.0)

    severity = np.full(len(targets), -np.inf)
    relative = corrected.overshoot / np.maximum(corrected.margin, 1e-9)
    np.maximum.at(severity, doubts.target, relative[doubts.check])
    refined = _Refined(survey, corrected)
    for k in np.argsort(-severity[doubtful], kind="stable").tolist():
        number, guess = doubtful[k], guesses[k]
        sample = partial(
            sample_tail, survey, own, directions, k, guess < SATURATES * correction.margin[number]
        )
        is_own = doubts.target == number
        refined.improve(doubts.check[is_own], weight[is_own], guess, correction.doubt[number], sample)
    return replace(corrected, margin=refined.margin, noise=refined.noise, tails=refined.tails)


class _Refined:
    """Once samples have shown a state to be clearly insecure, only its rows get more."""

    def __init__(self, survey: Survey, corrected: Assessment) -> None:
        self._corrected, self._has_row = corrected, survey.watched.contains(corrected.pairs)
        self._is_insecure = np.zeros(len(survey.solved.batch), bool)
        self.margin, self.noise = corrected.margin.copy(), corrected.noise.copy()
        self.tails: dict[int, Tail] = {}

    def improve(
        self, checks: Ints, weight: Floats, guess: float, doubt: float, sample: Callable[[], Tail]
    ) -> None:
        """The checks of one target, whose margin the search has put at `guess`."""
        corrected, member = self._corrected, self._corrected.member[checks[0]]
        size, room, margin = np.abs(corrected.factor[checks]), corrected.room[checks], self.margin[checks]
        better, sampled = open_verdict(
            Estimates(corrected.linear_margin[checks], margin, size * guess), room, doubt
        )
        if self._is_insecure[member]:
            sampled *= self._has_row[checks]
        if sampled.any():
            tail = sample()
            deviations = tail.deviation.scaled(np.zeros_like(checks), size)
            better += sampled * (margin_for(deviations, corrected.budgets.take(checks), room) - better)
            self.noise[checks] = NOISE * deviations.std * weight * sampled * (better > 0)
            for k, check in enumerate(checks.tolist()):
                self.tails[check] = replace(tail, deviation=part(deviations, np.array([k])))
        self.margin[checks] = margin = margin + weight * (better - margin)
        exceeded = clearly_exceeded(margin - room, margin, corrected.scale[checks])
        self._is_insecure[member] |= (exceeded & (sampled > 0)).any()
