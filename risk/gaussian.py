"""Gaussian errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from risk import normal
from risk.arrays import Floats, Ints
from risk.budget import Budgets
from risk.covariance import Covariance
from risk.distribution import Deviations
from risk.margins import implicit_gradient
from risk.shifted import Shifted

TINY = 1e-15  # stands in for a deviation of zero in divisions


@dataclass(frozen=True)
class GaussianDeviations:
    mean: Floats
    std: Floats

    def scaled(self, which: Ints, factor: Floats) -> "GaussianDeviations":
        return type(self)(factor * self.mean[which], np.abs(factor) * self.std[which])

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        std = np.maximum(self.std, TINY)
        return std**order * normal.tail_moment((threshold - self.mean) / std, order)

    def partials(self, threshold: Floats, order: Ints) -> tuple[Floats, Floats]:
        """The derivatives of `tail_moment` by the mean and by the std."""
        std = np.maximum(self.std, TINY)
        z = (threshold - self.mean) / std
        pdf, beyond = normal.density(z), ndtr(-z)
        by_mean = np.choose(order, [pdf / std, beyond, 2 * std * (pdf - z * beyond)])
        return by_mean, np.choose(order, [z * pdf / std, pdf, 2 * std * beyond])

    def margin(self, budgets: Budgets) -> Floats:
        order, std = np.maximum(budgets.order, 0), np.maximum(self.std, TINY)
        level = budgets.allowed_moment / std**order
        z = normal.threshold(level, order)
        # Where the budget is met at the mean, a positive mean may still need a margin below it.
        below = np.flatnonzero((z == 0) & (self.mean > 0) & np.isfinite(level))
        if len(below):
            z[below] = _negative_threshold(level[below], order[below], self.mean[below] / std[below])
        return np.where(np.isfinite(level), np.maximum(self.mean + std * z, 0.0), 0.0)


def _negative_threshold(level: Floats, order: Ints, reach: Floats) -> Floats:
    """The least z in [−reach, 0] with a tail within `level`, by bisection."""
    low, high = -reach, np.zeros_like(reach)
    for _ in range(45):
        middle = (low + high) / 2
        met = normal.tail_moment(middle, order) <= level
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return np.where(normal.tail_moment(-reach, order) <= level, -2 * reach, high)


@dataclass(frozen=True)
class GaussianSlices:
    distribution: "Gaussian"
    sensitivity: Floats
    mean: float
    std: float

    def samples(self, levels: Floats, z: Floats) -> Floats:
        """Free draws, each moved to its δ along the regression of ω on δ."""
        free = self.distribution.mean + self.distribution.covariance.root(z)
        regression = self.distribution.covariance.times(self.sensitivity[None]) / self.std**2
        return free + (self.mean - self.std * ndtri(levels) - free @ self.sensitivity)[:, None] * regression

    def levels(self, errors: Floats) -> Floats:
        return ndtr((self.mean - errors @ self.sensitivity) / self.std)


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    covariance: Covariance
    deviations: ClassVar[type[GaussianDeviations]] = GaussianDeviations

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def is_worst_case(self) -> bool:
        return False

    @property
    def drawn(self) -> "Gaussian":
        return self

    @property
    def atoms(self) -> None:
        return None

    @property
    def is_gaussian(self) -> bool:
        return True

    def slices(self, sensitivity: Floats) -> GaussianSlices:
        deviation = self.project(sensitivity[None])
        return GaussianSlices(self, sensitivity, deviation.mean[0], max(deviation.std[0], TINY))

    def widened(self, deviations: Deviations, shift: Floats) -> Deviations:
        return Shifted(deviations, shift, shift)

    def project(self, sensitivity: Floats) -> GaussianDeviations:
        return self.deviations(sensitivity @ self.mean, self.covariance.deviation(sensitivity))

    def margin_gradient(self, sensitivity: Floats, margin: Floats, budgets: Budgets) -> Floats:
        deviations = self.project(sensitivity)
        pulled = self.covariance.times(sensitivity) / np.maximum(deviations.std, TINY)[:, None]

        def partials(threshold: Floats, order: Ints) -> tuple[Floats, Floats]:
            by_mean, by_std = deviations.partials(threshold, order)
            return by_mean[:, None] * self.mean + by_std[:, None] * pulled, by_mean

        return implicit_gradient(partials, margin, budgets)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean + self.covariance.root(rng.standard_normal((count, self.size)))

    def second_moments(self, rows: Floats) -> Floats:
        return self.covariance.times(rows) + np.outer(rows @ self.mean, self.mean)

    @property
    def root_size(self) -> int:
        return self.size + int(self.mean.any())

    def root(self, z: Floats) -> Floats:
        spread = self.covariance.root(z[:, : self.size])
        return spread + z[:, self.size :] * self.mean if self.mean.any() else spread

    def ceiling(self, rms: Floats, budgets: Budgets) -> Floats:
        centred = self.deviations(np.zeros_like(rms), rms).margin(budgets.stricter())
        return centred + self._bias * rms * (budgets.order >= 0)

    @cached_property
    def _bias(self) -> float:
        """The largest |E[δ]| / rms of any δ: sqrt(μᵀ E[ω ωᵀ]⁻¹ μ)."""
        if self.mean[: len(self.covariance.std)].any():
            return 1.0
        mean = self.mean[len(self.covariance.std) :]
        second = self.covariance.block + np.outer(mean, mean)
        return float(np.sqrt(mean @ np.linalg.pinv(second, hermitian=True) @ mean)) if mean.any() else 0.0
