"""Which checks need an exact margin: those that a bound on their deviation cannot clear."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.grid.survey import GridSurvey, Surveyor
from contingency.margins.directions import has_many_errors
from contingency.margins.survey import Survey, ceiling_of
from contingency.screen.ranking import nearness
from contingency.screen.slack import SlackChecks
from problem.outages import Stage
from problem.pairs import Pairs
from problem.temperature import largest_effects
from problem.tuning import TUNING

UPPER, LOWER = 0, 1
ROUGH_MARGIN = 5.0  # times a deviation's rms, at most


def not_cleared(survey: Survey, pairs: Pairs, or_near: bool = True) -> Pairs:
    """Those that may be exceeded, or near it."""
    solved, step, limits = survey.solved, survey.solved.step, survey.solved.step.limits
    member, check, quantity = solved.members(pairs), pairs.check, limits.quantity[pairs.check]
    (value, slope), (bound, scale) = solved.values(member, check), solved.bounds(member, check)
    room = limits.sign[check] * (bound - value) - or_near * nearness(step, pairs) * scale
    probed, rises, whole_room = survey.probed, limits.sign[check] * slope > 0, room.copy()
    if probed is not None:
        is_reached = room <= np.abs(slope) * probed.reach[np.where(rises, UPPER, LOWER), member, quantity]
        if probed.cloud.is_enclosed:
            return pairs.take(is_reached)
    bend = np.abs(slope) * (0.0 if survey.bend is None else survey.bend[member, quantity])
    room -= bend
    kept = room <= 0
    if step.uncertain:
        inside = np.flatnonzero((room > 0) & (room < np.inf))
        of_drift, fall = largest_effects(step, check[inside])
        rms = np.abs(slope[inside]) * survey.rms(member[inside], quantity[inside]) + of_drift
        rms += bend[inside] / 4  # a worst-case margin grows by more than the bend itself
        budgets = limits.budgets(limits.rule(pairs.take(inside)), check[inside], scale[inside])
        kept[inside] = ~(ceiling_of(step, rms, budgets) + fall < room[inside])
    if probed is not None:  # that ceiling is loose for a list of many errors
        left = np.flatnonzero(kept & ~is_reached & (slope != 0))
        of_quantity, sign = whole_room[left] / np.abs(slope[left]), np.where(rises[left], 1.0, -1.0)
        kept[left] = probed.may_use_up(of_quantity, member[left], quantity[left], sign)
    return pairs.take(kept)


class Pruner:
    """Built from the solved intact state, for all states at the same dispatch.

    A sieve comes first, in three comparisons. After an outage, a quantity is clear if its rms stays within an
    allowance, and its value within the band that the margin for that allowance leaves.
    """

    def __init__(self, surveyor: Surveyor) -> None:
        self._step, self._bounds = surveyor.step, surveyor.rms_bounds
        limits, count = self._step.limits, self._step.limits.quantity_count
        is_dear = self._step.uncertain and has_many_errors(self._step) and self._step.is_large
        self._slack = SlackChecks() if is_dear else None
        side = np.where(limits.sign > 0, UPPER, LOWER)
        check = np.flatnonzero(limits.of_quantities & ~limits.of_imbalance)
        self._check = np.full((2, count), -1)  # [side, quantity]
        self._check[side[check], limits.quantity[check]] = check

        after_outage = limits.sign * limits.bound[Stage.AFTER_OUTAGE :]
        tighter = Stage.AFTER_OUTAGE + after_outage.argmin(axis=0)  # of the stages, where actions follow
        check = check[np.isfinite(limits.bound[tighter[check], check])]
        bound, scale = limits.bound[tighter[check], check], limits.scale[tighter[check], check]
        quantity = limits.quantity[check]
        allowance = 1.25 * self._bounds.intact[quantity] + 0.01 * scale
        margin = self._largest_margin(check, allowance, scale)
        if surveyor.is_rough:  # the ceiling of heavy tails would make a suspect of every outage
            margin = np.minimum(margin, ROUGH_MARGIN * allowance)
        kept_free = margin + TUNING.near * scale
        self.band = np.outer([np.inf, -np.inf], np.ones(count))  # [side, quantity]
        self.band[side[check], quantity] = bound - limits.sign[check] * kept_free
        self._allowed_squares = np.full(count, np.inf)
        self._allowed_squares[quantity] = self._bounds.squares_for(allowance, quantity)

    def _largest_margin(self, check: Ints, rms: Floats, scale: Floats) -> Floats:
        """Under any rule that the check has after an outage."""
        limits, largest = self._step.limits, np.zeros(len(check))
        rules = limits.profiles.rule[1:]
        for rule in np.unique(rules) if self._step.uncertain else ():
            budgets = limits.budgets(np.full(len(check), rule), check, scale)
            ceiling = ceiling_of(self._step, rms, budgets)
            largest = np.where((rules[:, check] == rule).any(axis=0), np.maximum(largest, ceiling), largest)
        return largest

    def candidates(self, survey: GridSurvey, settled: Bools | None = None) -> Pairs:
        """All that may be exceeded or near it; after outages, less the limits of units. Those that are
        `settled[member, check]` are left out.
        """
        limits, solved = self._step.limits, survey.solved
        if solved.is_intact:
            check = np.flatnonzero(np.isfinite(limits.bound[Stage.INTACT]))
            return not_cleared(survey, Pairs.product(solved.numbers, check))
        member, check = self._sieve(survey)
        sieved = Pairs(solved.numbers[member], check)
        sieved = sieved if settled is None else sieved.take(~settled[member, check])
        with_own_bounds = Pairs.product(solved.numbers, np.flatnonzero(limits.of_temperature | limits.pooled))
        near = not_cleared(survey, Pairs.join([sieved, with_own_bounds]))
        if self._slack is None or survey.probed is not None:
            return near
        in_doubt = not_cleared(survey, near, or_near=False)
        is_slack = ~(in_doubt.contains(near) | with_own_bounds.contains(near))
        return Pairs.join([near.take(~is_slack), self._slack.worth_reporting(survey, near.take(is_slack))])

    def _sieve(self, survey: GridSurvey) -> tuple[Ints, Ints]:
        """Member and check of those that the sieve does not clear."""
        step, solved = self._step, survey.solved
        highest = lowest = solved.quantities
        if survey.bend is not None:
            highest, lowest = highest + survey.bend, lowest - survey.bend
        doubt = (highest > self.band[UPPER]) | (lowest < self.band[LOWER])
        if step.uncertain:
            doubt |= ~(survey.squares <= self._allowed_squares)
        # A bus that lost a unit has other reactive bounds than the sieve knows.
        member, unit = np.nonzero(~solved.batch.connected)
        doubt[member, step.layout.reactive + step.network.units.bus[unit]] = True

        member, quantity = np.divmod(np.flatnonzero(doubt), doubt.shape[1])
        check = self._check[:, quantity].ravel()
        return np.tile(member, 2)[check >= 0], check[check >= 0]
