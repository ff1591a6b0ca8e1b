"""One deviation, known by samples of unequal weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import CHANCE, LINEAR, NONE, Budgets


@dataclass(frozen=True)
class _Side:
    """The tail moments at each sample. Between samples they are interpolated, so a margin moves smoothly."""

    values: Floats  # falling
    moments: Floats  # [order, sample]; the second as its root, which is nearly straight

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "_Side":
        order = np.argsort(-values)
        values, weights = values[order], weights[order]
        above, gap = np.cumsum(weights)[:-1], -np.diff(values)
        first = np.append(0.0, np.cumsum(above * gap))
        second = np.append(0.0, np.cumsum(2 * first[:-1] * gap + above * gap**2))
        return cls(values, np.array([np.cumsum(weights) - weights / 2, first, np.sqrt(second)]))

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        chance, first, root = (
            np.interp(-threshold, -self.values, moment, left=0.0) for moment in self.moments
        )
        below = np.maximum(self.values[-1] - threshold, 0.0)  # all samples pass by this much more
        chance, second = np.where(below > 0, 1.0, chance), root**2 + 2 * first * below + below**2
        return np.select([order == CHANCE, order == LINEAR], [chance, first + below], second)

    def threshold(self, allowed: Floats, order: Ints) -> Floats:
        chance, first, root = (
            np.interp(x, moment, self.values)
            for x, moment in zip((allowed, allowed, np.sqrt(allowed)), self.moments, strict=True)
        )
        first = first - np.maximum(allowed - self.moments[LINEAR, -1], 0.0)
        root = root - np.maximum(np.sqrt(allowed) - self.moments[-1, -1], 0.0)
        return np.select([order == CHANCE, order == LINEAR], [chance, first], root)


@dataclass(frozen=True)
class WeightedSamples:
    """Deviation r is factor[r] times the sampled one."""

    upper: _Side
    lower: _Side
    size: float
    factor: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "WeightedSamples":
        mean = np.average(values, weights=weights)
        std = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
        return cls(_Side.of(values, weights), _Side.of(-values, weights), std, np.ones(1))

    @property
    def std(self) -> Floats:
        return np.abs(self.factor) * self.size

    def scaled(self, which: Ints, factor: Floats) -> "WeightedSamples":
        return WeightedSamples(self.upper, self.lower, self.size, self.factor[which] * factor)

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        size = np.abs(self.factor)
        upper, lower = (side.tail_moment(threshold / size, order) for side in (self.upper, self.lower))
        return size**order * np.where(self.factor > 0, upper, lower)

    def margin(self, budgets: Budgets) -> Floats:
        size, order = np.abs(self.factor), np.maximum(budgets.order, CHANCE)
        upper, lower = (
            side.threshold(budgets.allowed_moment / size**order, order) for side in (self.upper, self.lower)
        )
        margin = size * np.where(self.factor > 0, upper, lower)
        return np.where(budgets.order == NONE, 0.0, np.maximum(margin, 0.0))


def ceilings(values: Floats, weights: Floats, budgets: Budgets, rarer: Sequence[float]) -> Floats:
    """[rarer, deviation] from [deviation, sample]: the least sample that is margin enough for each budget,
    made so many times smaller. It serves many deviations at once, and errs by up to one gap between samples.
    """
    order, budgets = np.argsort(-values, axis=1), budgets.stricter()
    values = np.take_along_axis(values, order, axis=1)
    above, gap = np.cumsum(weights[order], axis=1)[:, :-1], -np.diff(values, axis=1)
    first = np.cumsum(above * gap, axis=1)
    second = np.cumsum((2 * first - above * gap) * gap, axis=1)
    power = budgets.order[:, None]
    moment = np.select([power == CHANCE, power == LINEAR], [above, first], second)  # beyond each later sample
    enough = [(moment <= budgets.allowed_moment[:, None] / factor).sum(axis=1) for factor in rarer]
    return np.maximum(values[np.arange(len(values)), enough], 0.0)
