"""Exact tails of a list of samples, by power flows of those that may be in one.

A sample that has had no power flow counts with a bound: its linear deviation, plus what the probes on its
side added for their size. The samples with the largest bounds are solved in turn, until the bounds leave a
limit slack, or all that pass its margin are solved.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins import settings
from contingency.margins.directions import STILL
from contingency.margins.linear import Tail
from contingency.margins.sampling import deviations_under, tail_of_samples
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets
from risk.budget import Budgets
from risk.mixture import MixtureDeviations


def tails_of_list(survey: Survey, targets: Targets, room: Floats) -> tuple[Floats, dict[int, Tail]]:
    """By target, a bound on its margin that leaves some of its `room`; or else NaN, and then its tail."""
    assert survey.probed is not None
    ceiling = np.full(len(targets), np.nan)
    tails: dict[int, Tail] = {}
    for member in np.unique(targets.member):
        own = np.flatnonzero(targets.member == member)
        ceiling[own], of_member = _Tails(survey, targets.take(own)).settle(room[own])
        tails |= {int(own[k]): tail for k, tail in of_member.items()}
    return ceiling, tails


class _Tails:
    """Of the targets of one member. Arrays are [target, sample]."""

    def __init__(self, survey: Survey, targets: Targets) -> None:
        assert survey.probed is not None
        self._survey, self._targets, self._cloud = survey, targets, survey.probed.cloud
        self._values = survey.probed.expected(targets, targets.sensitivity @ self._cloud.errors.T)
        self._added = survey.probed.unexpected(targets)  # [target, probe]
        self._quantity = np.repeat(targets.quantity[:, None], len(self._cloud.errors), axis=1)
        self._is_solved = np.zeros(len(self._cloud.errors), bool)

    def settle(self, room: Floats) -> tuple[Floats, dict[int, Tail]]:
        targets, weights = self._targets, self._cloud.weights
        ceiling, tails = np.full(len(targets), np.nan), {}
        open_, at_once = np.arange(len(targets)), settings.SOLVED_AT_FIRST
        while len(open_):
            bounds, budgets = self._bounds(open_), targets.budgets.take(open_)
            margin = MixtureDeviations.of_samples(bounds, weights).margin(budgets.stricter())
            is_slack = margin < settings.COARSE_CLEARS[0] * room[open_]
            ceiling[open_[is_slack]] = margin[is_slack]
            in_doubt = (bounds >= _least_that_matters(margin, budgets)[:, None]) & ~self._is_solved
            is_open = ~is_slack & in_doubt.any(axis=1)
            for k in np.flatnonzero(~is_slack & ~is_open):
                tails[int(open_[k])] = self._tail(open_[k])
            open_ = open_[is_open]
            if len(open_):
                self._solve(open_, np.where(self._is_solved, -np.inf, bounds[is_open]), at_once)
                at_once *= 3
        return ceiling, tails

    def _bounds(self, target: Ints) -> Floats:
        size = settings.BETWEEN_PROBES * self._cloud.size * ~self._is_solved
        return self._values[target] + size * self._added[target][:, self._cloud.nearest_probe]

    def _solve(self, target: Ints, bounds: Floats, count: int) -> None:
        """For each of those, so many samples with the largest bounds."""
        samples = np.flatnonzero(~self._is_solved)
        if count < len(samples):
            samples = np.unique(np.argpartition(-bounds, count, axis=1)[:, :count])
        cloud, place = self._cloud, np.ix_(target, samples)
        values, quantity = deviations_under(
            self._survey, self._targets.take(target), cloud.errors[samples], cloud.weights[samples]
        )
        added = (values - self._values[place]) / np.maximum(cloud.size[samples], 1.0) * (quantity >= 0)
        np.maximum.at(self._added, np.ix_(target, cloud.nearest_probe[samples]), added)
        self._values[place], self._quantity[place], self._is_solved[samples] = values, quantity, True

    def _tail(self, target: int) -> Tail:
        budget, cloud = self._targets.budgets.take(np.array([target])), self._cloud
        return tail_of_samples(
            cloud.errors, cloud.weights, self._values[target], self._quantity[target], budget
        )


def _least_that_matters(margin: Floats, budgets: Budgets) -> Floats:
    """A weight with kinks has a lower margin than its stricter budget, and two sides have two tails."""
    least = np.maximum(margin, STILL)
    if budgets.kinks is not None:
        least[budgets.kinks[:, 1:, 1].any(axis=1) | (budgets.kinks[:, 0, 0] > 0)] = STILL
    return least if budgets.width is None else np.where(np.isfinite(budgets.width), -np.inf, least)
