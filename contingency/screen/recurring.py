"""Excesses that recur in nearly every outage, because the intact grid has them already.

A dispatch that nobody has secured can have a hundred, and assessing each in each state would take most of a
screen. So they are assessed once, in the intact state under the limits that follow an outage. Where an outage
leaves a check's deviation about as it was, it is only counted, unless it may be one that the screen reports.

This applies only in states that are clearly insecure, so no state is called secure by it.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, positions
from contingency.grid.solved import SolvedBatch
from contingency.grid.survey import GridSurvey, Surveyor
from contingency.margins import settings
from contingency.margins.ac import clearly_exceeded
from contingency.margins.assess import assess
from contingency.margins.directions import has_many_errors, radius
from contingency.margins.linear import Assessment
from contingency.screen.ranking import blame, largest
from problem.findings import WORST_PER_SIDE, quota
from problem.limits.profiles import OUTAGE_PROFILE
from problem.limits.table import TOLERANCE
from problem.outages import Stage
from problem.pairs import Pairs
from problem.step import Step
from problem.tuning import TUNING

ALIKE = 0.3  # of a deviation's size; one that an outage changes by more is assessed afresh
CORRECTION = 0.1  # of an AC margin: what it may gain or lose as its value moves
TIE = 1e-7  # of the scale; an outage that is worse by less is no worse


def without_outage(surveyor: Surveyor, intact: SolvedBatch, states: Ints) -> GridSurvey | None:
    """The intact state, posing as one of the states. None where its margins say too little about theirs."""
    step, ordinary = intact.step, states[_is_ordinary(intact.step, states)]
    if len(ordinary) == 0 or (step.uncertain and not _margins_follow_rms(step)):
        return None
    batch = replace(intact.batch, numbers=ordinary[:1])
    return surveyor.survey(replace(intact, posed=batch, batch=batch))


def _is_ordinary(step: Step, states: Ints) -> Bools:
    limits = step.limits
    return (limits.stage[states] == Stage.AFTER_OUTAGE) & (limits.profiles.of_state[states] == OUTAGE_PROFILE)


def _margins_follow_rms(step: Step) -> bool:
    """And the probes measure how an outage changes each deviation."""
    distribution = step.errors.distribution
    is_gaussian = distribution.is_gaussian and not distribution.is_worst_case and step.errors.samples is None
    is_two_sided = any(rule.two_sided for rule in step.limits.profiles.rules)
    is_smooth = step.settings.post_outage_reactive != "switch" and not (is_two_sided or step.saturates)
    return is_gaussian and is_smooth and has_many_errors(step)


class Recurring:
    """For the batches of one screen, in turn. Its arrays are [member, usual check]."""

    def __init__(self, usual: Assessment) -> None:
        self._usual = usual
        self._worst = np.full((WORST_PER_SIDE, len(usual)), -np.inf)  # of the overshoots that were assessed

    @classmethod
    def among(cls, survey: GridSurvey, candidates: Pairs) -> "Recurring | None":
        """From the survey `without_outage`. None if that state is not clearly insecure."""
        usual = assess(survey, candidates.take(~survey.solved.step.limits.pooled[candidates.check]))
        is_insecure = clearly_exceeded(usual.overshoot, usual.margin, usual.scale).any()
        return cls(usual) if is_insecure and not survey.folds else None

    def sort_out(self, survey: GridSurvey) -> tuple[Bools, Pairs]:
        """[member, check]: those that need no assessment; and the pairs among them that are exceeded."""
        usual, solved, limits = self._usual, survey.solved, survey.solved.step.limits
        added = limits.sign[usual.check] * (solved.quantities[:, limits.quantity[usual.check]] - usual.value)
        overshoot, doubt = usual.overshoot + added, self._doubt(survey, added)
        least, most, tolerance = overshoot - doubt, overshoot + doubt, TOLERANCE * usual.scale
        exceeded = least > tolerance
        is_insecure = clearly_exceeded(least, usual.margin, usual.scale).any(axis=1, keepdims=True)
        settled = is_insecure & (exceeded | (most <= tolerance))

        settled &= ~self._may_be_worst(np.where(settled, least, -np.inf), most)
        by_blame = np.where(exceeded, blame(most, added, usual.scale), -np.inf)
        settled &= ~(exceeded & largest(by_blame, quota(limits)))

        by_check = np.zeros((len(solved.batch), len(limits)), bool)
        by_check[:, usual.check] = settled
        member, column = np.nonzero(settled & exceeded)
        return by_check, Pairs(solved.numbers[member], usual.check[column])

    def _doubt(self, survey: GridSurvey, added: Floats) -> Floats:
        """How far each margin may be from the usual one; infinite where they are not alike."""
        usual, solved, step = self._usual, survey.solved, survey.solved.step
        is_alike = _is_ordinary(step, solved.numbers) & (survey.no_solution == 0)
        keeps_bounds = (
            solved.batch.connected.all(axis=1, keepdims=True) | ~step.limits.follows_units[usual.check]
        )
        is_alike, doubt = is_alike[:, None] & keeps_bounds, np.zeros(added.shape)
        if step.uncertain:
            change = np.sqrt(survey.squares[:, step.limits.quantity[usual.check]] / settings.PROBES)
            std = np.maximum(usual.deviations.std, 1e-12)
            is_alike &= change < ALIKE * std
            doubt = (np.maximum(usual.margin / std, radius(step)) + 1) * change
            # AC margins are estimates anyway. Linear ones are exact, and so is their count.
            of_value = np.minimum(np.abs(added), CORRECTION * usual.margin)
            doubt = doubt + of_value if step.follows_ac else settings.SAFETY * doubt
        return np.where(is_alike, doubt, np.inf)

    def note(self, survey: GridSurvey, assessed: Assessment) -> None:
        """What a batch's assessments found. The worse they are, the fewer of the later ones need one."""
        column = positions(self._usual.check, assessed.check)
        is_ordinary = _is_ordinary(survey.solved.step, assessed.pairs.state)
        known = np.flatnonzero((column >= 0) & is_ordinary & np.isfinite(assessed.overshoot))
        found = np.full((len(survey.solved.numbers), len(self._usual)), -np.inf)
        found[assessed.member[known], column[known]] = assessed.overshoot[known]
        self._worst = -np.sort(-np.vstack([self._worst, found]), axis=0)[:WORST_PER_SIDE]

    def _may_be_worst(self, least: Floats, most: Floats) -> Bools:
        """Among the worst outages of its check so far, and near enough to be reported."""
        scale, both = self._usual.scale, np.vstack([self._worst, least - TIE * self._usual.scale])
        order = np.argsort(-both, axis=0, kind="stable")[:WORST_PER_SIDE]
        is_worst = np.zeros(both.shape, bool)
        np.put_along_axis(is_worst, order, True, axis=0)
        to_beat = np.take_along_axis(np.vstack([self._worst, least]), order, axis=0).min(axis=0)
        may_be = is_worst[WORST_PER_SIDE:] | (most > to_beat + TIE * scale)
        return may_be & (most > -TUNING.near * scale)
