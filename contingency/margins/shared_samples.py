"""Cautious margins from samples that all checks share, for large grids whose units saturate.

There hundreds of buses stand just at a limit of Q, so nearly every deviation has corners, and sampling the
tail of each would take hours. But each corner is small. So a deviation is taken as a base with a known
margin, plus a rest r. Samples show what r adds to the upper half's standard deviation, sqrt(2 E[max(0, δ)²]),
and the margin grows as a Gaussian one would by that and twice its standard error. A rest that helps gets no
credit.

One base is the linear deviation, with the units' clipped moves. After an outage, the other is the same
quantity's deviation in the intact state, which has many more samples. The smaller margin counts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.lazy import lazy
from contingency.margins import settings
from contingency.margins.directions import STILL, radius
from contingency.margins.states import STRESSING, SolvedStates
from contingency.margins.targets import Targets
from risk.budget import Budgets
from risk.gaussian import GaussianDeviations
from risk.importance import even_normals
from risk.margins import margins

# The margins of targets' linear deviations with clipped moves, and those deviations under some errors.
Clipped = Callable[[SolvedStates, Targets, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class SharedSamples:
    """For all states at one dispatch. Samples come in opposite pairs, stretched to reach the tails."""

    intact: SolvedStates
    clipped: Clipped

    @lazy
    def errors(self) -> Floats:
        distribution = self.intact.step.errors.distribution
        return settings.STRETCH * distribution.root(
            even_normals(settings.SHARED_SAMPLES[-1], distribution.root_size)
        )

    @lazy
    def of_intact(self) -> Floats:
        """[sample, quantity]"""
        return self.deviations(self.intact, np.zeros(1, np.int64), slice(len(self.errors)))[0]

    def deviations(self, solved: SolvedStates, members: Ints, samples: slice) -> Floats:
        """[member, sample, quantity]; NaN where there is no solution."""
        errors, at_forecast = self.errors[samples], solved.at_forecast.quantities
        member, sample = np.repeat(members, len(errors)), np.tile(np.arange(len(errors)), len(members))
        deviations = np.empty((len(member), at_forecast.shape[1]), np.float32)
        for rows in solved.batches(len(member)):
            moved = solved.moved(member[rows], errors[sample[rows]], STRESSING).quantities
            deviations[rows] = moved - at_forecast[member[rows]]
        return deviations.reshape(len(members), len(errors), -1)

    def first_look(self, solved: SolvedStates) -> Floats:
        """Of all members."""
        few = slice(settings.SHARED_SAMPLES[0])
        if solved is self.intact:
            return self.of_intact[None, few]
        solvable = np.flatnonzero(solved.at_forecast.converged)
        look = np.full((len(solved.numbers), few.stop, self.of_intact.shape[1]), np.nan, np.float32)
        if len(solvable):
            look[solvable] = self.deviations(solved, solvable, few)
        return look

    def bend(self, first_look: Floats) -> Floats:
        """[member, quantity]: the largest even parts of the intact deviation and of its change, at the
        stress.
        """
        change = _largest_even(first_look - self.of_intact[: first_look.shape[1]])
        return self._intact_bend + change * radius(self.intact.step) / settings.STRETCH

    @lazy
    def _intact_bend(self) -> Floats:
        return settings.KINK * _largest_even(self.of_intact)

    def margins(
        self,
        solved: SolvedStates,
        targets: Targets,
        first_look: Floats,
        is_open: Callable[[Floats, Floats], Floats],
    ) -> Floats:
        """By target; NaN if a sample has no solution. Given margins and their allowances for sampling errors,
        `is_open` says how far more samples could change the verdict.
        """
        if solved is self.intact:
            return self._intact_margins(targets)
        more = slice(first_look.shape[1], settings.SHARED_SAMPLES[1])
        sign, quantity = targets.sign[:, None], targets.quantity
        bases = [
            self.clipped(solved, targets, self.errors[: more.stop]),
            (self._intact_margins(targets), sign * self.of_intact[: more.stop, quantity].T),
        ]
        sampled = sign * first_look[targets.member, :, quantity]
        margin, allowance = _least(sampled, bases, targets.budgets)
        is_large = np.interp(allowance / targets.budgets.unit, settings.SLIGHT_ALLOWANCE, [0, 1])
        weight = np.nan_to_num(is_large * is_open(margin, allowance))
        for member in np.unique(targets.member[weight > 0]):
            own = np.flatnonzero(targets.member == member)
            further = sign[own] * self.deviations(solved, member[None], more)[0][:, quantity[own]].T
            own_bases = [(of_base[own], values[own]) for of_base, values in bases]
            closer, _ = _least(np.hstack([sampled[own], further]), own_bases, targets.budgets.take(own))
            margin[own] += weight[own] * (closer - margin[own])
        return margin

    def _intact_margins(self, targets: Targets) -> Floats:
        """Of the same quantities, under the targets' budgets."""
        intact, budgets = self.intact, targets.budgets
        traits = np.array([targets.quantity, targets.sign, budgets.order, budgets.level, budgets.unit])
        if budgets.kinks is not None:
            traits = np.vstack([traits, budgets.kinks.reshape(len(targets), -1).T])
        _, first, place = np.unique(traits, axis=1, return_index=True, return_inverse=True)
        same = targets.take(first).in_intact(intact)
        sampled = same.sign[:, None] * self.of_intact[:, same.quantity].T
        return _least(sampled, [self.clipped(intact, same, self.errors)], same.budgets)[0][place.ravel()]


def is_within_reach(std: Floats, budgets: Budgets) -> Floats:
    """From 0 to 1: whether the tail of a deviation of this size begins where the samples still tell of it."""
    std = np.maximum(std, STILL)
    return np.interp(_gaussian_margins(std, budgets) / std, settings.SHARED_DEPTH, [1, 0])


def _largest_even(deviations: Floats) -> Floats:
    """Over the pairs of [..., sample, quantity]."""
    return (
        np.fmax.reduce(np.abs(deviations[..., ::2, :] + deviations[..., 1::2, :]), axis=-2, initial=0.0) / 2
    )


def _least(sampled: Floats, bases: list[tuple[Floats, Floats]], budgets: Budgets) -> tuple[Floats, Floats]:
    """The margins by the best of some bases, each a margin and its samples; and their allowances."""
    by_base = np.array(
        [_from_base(sampled, margin, values[:, : sampled.shape[1]], budgets) for margin, values in bases]
    )
    best = np.where(np.isnan(by_base[:, 0]), np.inf, by_base[:, 0]).argmin(axis=0)
    margin, allowance = by_base[best, :, np.arange(len(best))].T
    return margin.copy(), allowance


def _from_base(sampled: Floats, margin: Floats, base: Floats, budgets: Budgets) -> tuple[Floats, Floats]:
    """From [target, sample]."""
    above, base_above = (
        np.maximum(values.astype(float), 0.0) / settings.STRETCH for values in (sampled, base)
    )
    pairs, std = sampled.shape[1] // 2, np.sqrt(2 * (base_above**2).mean(axis=1))
    gained = np.sqrt(2 * (above**2).mean(axis=1)) - std
    rest = np.sqrt(2 * ((above - base_above) ** 2).mean(axis=1))
    of_base, estimated, cautious = (
        _gaussian_margins(std + np.maximum(rise, 0.0), budgets)
        for rise in (0.0, gained, gained + 2 * rest / np.sqrt(pairs))
    )
    return margin + cautious - of_base, cautious - estimated


def _gaussian_margins(std: Floats, budgets: Budgets) -> Floats:
    return margins(GaussianDeviations(np.zeros(len(std)), std), budgets.stricter())
