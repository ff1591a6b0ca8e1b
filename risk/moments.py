"""The worst distribution with a given mean and covariance.

With d = threshold − mean, the worst probability is σ² / (σ² + d²) (Cantelli) and the worst expected violation
is (sqrt(σ² + d²) − d) / 2 (Scarf). The worst squared violation is never below σ², so it gives no margin.
"""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import CHANCE, NONE, Budgets
from risk.distribution import Deviations
from risk.gaussian import TINY, Gaussian, GaussianDeviations

TYPICAL_QUANTILE = 2.3  # a Gaussian margin over its standard deviation


@dataclass(frozen=True)
class WorstDeviations(GaussianDeviations):
    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        room, variance = threshold - self.mean, np.maximum(self.std, TINY) ** 2
        reach = np.sqrt(variance + room**2)
        expected = np.where(room > 0, variance / (reach + np.abs(room)), reach - room) / 2
        return np.where(order == CHANCE, np.where(room > 0, variance / reach**2, 1.0), expected)

    def partials(self, threshold: Floats, order: Ints) -> tuple[Floats, Floats]:
        room, std = threshold - self.mean, np.maximum(self.std, TINY)
        reach, chance = np.hypot(std, room), order == CHANCE
        by_mean = np.where(chance, 2 * std**2 * room / reach**4, self.tail_moment(threshold, order) / reach)
        return by_mean, np.where(chance, 2 * std * room**2 / reach**4, std / (2 * reach))

    def margin(self, budgets: Budgets) -> Floats:
        allowed = np.where(budgets.order == NONE, 1.0, budgets.allowed_moment)
        room = np.where(
            budgets.order == CHANCE,
            self.std * np.sqrt(np.abs(1 / allowed - 1)),
            self.std**2 / (4 * allowed) - allowed,
        )
        return np.maximum(self.mean + room, 0.0) * (budgets.order != NONE)


class Moments(Gaussian):
    """It has no samples of its own, so those that it gives are Gaussian."""

    deviations = WorstDeviations

    @property
    def is_worst_case(self) -> bool:
        return True

    @property
    def drawn(self) -> Gaussian:
        return Gaussian(self.mean, self.covariance)

    def widened(self, deviations: Deviations, shift: Floats) -> Deviations:
        """The worst case of the standard deviation that would explain the shift."""
        assert isinstance(deviations, WorstDeviations)
        return WorstDeviations(deviations.mean, deviations.std + shift / TYPICAL_QUANTILE)
