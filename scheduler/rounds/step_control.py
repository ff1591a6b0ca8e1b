"""Accepts or rejects each round's step by what it really gained, and sets how long the next may be."""

from collections.abc import Callable

import numpy as np

from problem.step import Step
from problem.tuning import TUNING
from problem.window import Window
from scheduler.rounds.convergence import Trial


def first_proximal(window: Window[Step]) -> float:
    only_intact_cuts = all(
        len(step.outages) == 1 and len(step.vector.responses) == 0 for step in window.steps
    )
    return TUNING.first_proximal_intact if only_intact_cuts else TUNING.first_proximal


class StepControl:
    """A step gains if its merit is below that of the best dispatch so far.

    One that does not is accepted on credit, as it has often only found a new cut or bent past a limit, which
    the next step mends. If that one does not gain either, both are rejected: the rounds go back to the best
    dispatch, with all the cuts that they have learnt and a far larger proximal weight. Only a gain lowers the
    weight, so the rounds cannot cycle. A step that loses an outage's solution gets no credit, as the next one
    would lack that outage's cuts.
    """

    def __init__(self, window: Window[Step], match: Callable[[Trial, Trial], Trial], proximal: float) -> None:
        """`match` gives its first trial the states that the second one has screened."""
        self.proximal, self._match = proximal, match
        self._best: Trial | None = None
        self._surest: Trial | None = None  # the last clear gain with no excess, so with no guess in its merit
        self._origin: Trial | None = None  # of the last step
        self.bend = 1.0  # the share of the cuts' own curvature that the master gets
        self._without_gain = self._timid = self._fresh_starts = 0
        self._setbacks = 0  # rounds that ran far past a limit, or mended a slight excess, and gained nothing
        saturates = any(step.saturates for step in window.steps)
        self._most_setbacks = TUNING.most_setbacks_at_limits if saturates else TUNING.most_setbacks
        self._steady_gains = 0  # rounds in a row that gained and left the weight as it was

    def origin_after(self, trial: Trial, must_accept: bool) -> Trial | None:
        """Where the next step starts. None if even the shortest step from the best dispatch gains nothing."""
        origin, self._origin = self._origin, trial
        if self._best is None or origin is None:
            self._best = trial
            return trial
        if _has_late_surprise(origin, trial) and self._fresh_starts < TUNING.most_fresh_starts:
            return self._start_afresh(trial)
        may_be_rejected = self._without_gain + 1 >= TUNING.patience or trial.diverged > self._best.diverged
        if may_be_rejected and not trial.gains_on(self._best):
            self._best = self._match(self._best, trial)  # it may only seem better for states that it skipped
        gained = trial.gains_on(self._best, by=self._least_gain(trial))
        # The best's merit only guessed what mending its slight excess would cost. Now that is known.
        has_mended = (
            origin is self._best and trial.is_foreseen and not origin.is_foreseen and trial.beats(origin)
        )
        is_surest = trial.is_foreseen and (
            self._surest is None or trial.gains_on(self._surest, trial.tolerance)
        )
        self._surest, is_in_vain = trial if is_surest else self._surest, has_mended and not is_surest
        self._best = trial if has_mended or trial.gains_on(self._best) else self._best
        if must_accept or trial.pursuing:
            self._without_gain = 0
            self._scale(_factor_by_cuts(origin, trial))
            return trial
        self._without_gain = 0 if gained or has_mended else self._without_gain + 1
        self._setbacks += is_in_vain or (not gained and trial.unforeseen > TUNING.cliff)
        if self._without_gain >= TUNING.patience or trial.diverged > self._best.diverged:
            return self._reject(self._best)
        if origin.diverged == trial.diverged:
            factor = self._factor(origin, trial)
            self._adapt_bend(_lost(origin, trial))
            self._steady_gains = self._steady_gains + 1 if gained and factor == 1 else 0
            if self._steady_gains >= TUNING.creeping:
                factor = 1 / TUNING.loosening
            self._scale(max(factor, self._least_factor(gained)))
        else:
            self._scale(_factor_by_cuts(origin, trial))
        return trial

    def origin_if_surprised(self, complete: Callable[[Trial], Trial]) -> Trial | None:
        """Once no step gains: the best trial with all of its states, if one of those is far past a limit."""
        assert self._best is not None
        if self._best.complete or self._fresh_starts == TUNING.most_fresh_starts:
            return None
        self._origin = complete(self._best)
        return self._start_afresh(self._origin) if _has_late_surprise(self._best, self._origin) else None

    def _start_afresh(self, trial: Trial) -> Trial:
        """The short steps that settled the other states would take all day to mend this one."""
        self.proximal = min(self.proximal, TUNING.fresh_proximal)
        self._best, self._fresh_starts = trial, self._fresh_starts + 1
        self._without_gain = self._setbacks = 0
        self._surest = None
        return trial

    def _least_gain(self, trial: Trial) -> float:
        """The shortest steps could creep down a steep slope for ever, each with a gain that is none."""
        return trial.tolerance * (1.0 if self.proximal >= TUNING.largest_proximal else TUNING.real_gain)

    def _least_factor(self, gained: bool) -> float:
        """Many setbacks mean a cliff that no cut foresees. Steps then shorten, so that the rounds end."""
        if self._setbacks > self._most_setbacks:
            return TUNING.fading if gained else TUNING.rejection
        return 0.0 if gained else 1.0

    def _reject(self, best: Trial) -> Trial | None:
        if self.proximal >= TUNING.largest_proximal:
            return None
        self._scale(TUNING.rejection)
        self._origin, self._without_gain, self.bend = best, 0, 1.0
        return best

    def _adapt_bend(self, lost: float) -> None:
        """Near a collapse, the cuts' curvature is far too large a step further on, so the rounds creep."""
        self._timid = self._timid + 1 if lost < TUNING.timid_step else 0
        if self._timid >= TUNING.creeping:
            self.bend /= TUNING.loosening
        elif lost > TUNING.poor_step:
            self.bend = min(self.bend * TUNING.loosening, 1.0)

    def _scale(self, factor: float) -> None:
        self.proximal = float(np.clip(self.proximal * factor, TUNING.least_proximal, TUNING.largest_proximal))

    def _factor(self, origin: Trial, trial: Trial) -> float:
        """The weight stands in for the curvature that the cuts lack.

        If a round lost more than half of the gain that the master predicted, it rises to the curvature that
        the cuts' errors show over the step. If the round lost little, it falls; but once little is left to
        gain, it rises, so that the last excess is removed by short steps. That can forgo several tolerances
        of gain, so it waits while the weight, and not the cuts' errors, limits the step.
        """
        proximal_cost, lost = trial.plan.proximal_cost, _lost(origin, trial)
        little_left = proximal_cost + trial.misjudged < TUNING.nearly_settled * trial.tolerance
        held_back = proximal_cost > max(trial.tolerance, trial.misjudged)
        if little_left and not held_back:
            return float(np.clip(trial.unforeseen / TUNING.unforeseen_excess, *TUNING.braking))
        if lost > TUNING.poor_step:
            return float(np.clip(_secant(trial), *TUNING.stiffening))
        return 1 / TUNING.loosening if lost < TUNING.good_step else 1.0


def _has_late_surprise(origin: Trial, trial: Trial) -> bool:
    """The rounds had settled, and then the screen of all states found one far past a limit."""
    had_settled = trial.complete and not origin.complete and trial.diverged == origin.diverged
    return had_settled and trial.unforeseen > TUNING.cliff


def _factor_by_cuts(origin: Trial, trial: Trial) -> float:
    """An outage that is brought back raises the objective, so only the cuts' errors show too long a step."""
    if trial.misjudged <= TUNING.good_step * abs(origin.objective - trial.predicted):
        return 1.0
    return float(np.clip(_secant(trial), 1.0, TUNING.rejection))


def _secant(trial: Trial) -> float:
    """The curvature that the cuts' errors show over the step, over the weight."""
    return trial.misjudged / max(trial.plan.proximal_cost, 1e-30)


def _lost(origin: Trial, trial: Trial) -> float:
    """The share of the predicted gain that did not come."""
    return (trial.merit - trial.predicted) / max(origin.merit - trial.predicted, 1e-9)
