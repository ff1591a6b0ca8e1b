"""Gaussian mixtures. An empirical distribution is one whose components are its samples, with no spread."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import CHANCE, NONE, Budgets
from risk.distribution import Deviations
from risk.gaussian import TINY, Gaussian, GaussianDeviations
from risk.margins import implicit_gradient
from risk.mixture_slices import MixtureSlices
from risk.mixture_tails import mixture_margins, mixture_tails
from risk.shifted import Shifted

BANDWIDTH = 0.1  # of a deviation's std; it smooths the gradient of a quantile of samples
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class MixtureDeviations:
    """Deviation r is factor[r] times the mixture in row source[r]."""

    weights: Floats
    component_mean: Floats  # [row, component]
    component_std: Floats  # likewise, or one column for all
    row_std: Floats
    source: Ints
    factor: Floats

    @classmethod
    def of(cls, weights: Floats, mean: Floats, std: Floats) -> "MixtureDeviations":
        variance = (mean - (mean @ weights)[:, None]) ** 2 @ weights + (
            std**2 @ weights if std.shape[1] > 1 else std[:, 0] ** 2
        )
        mean, std = np.ascontiguousarray(mean), np.ascontiguousarray(std)
        return cls(weights, mean, std, np.sqrt(variance), np.arange(len(mean)), np.ones(len(mean)))

    @classmethod
    def of_samples(cls, samples: Floats, weights: Floats | None = None) -> "MixtureDeviations":
        """[row, sample]; by default they are equally likely."""
        weights = np.full(samples.shape[1], 1 / samples.shape[1]) if weights is None else weights
        return cls.of(weights, samples, np.zeros((len(samples), 1)))

    @property
    def std(self) -> Floats:
        return np.abs(self.factor) * self.row_std[self.source]

    def scaled(self, which: Ints, factor: Floats) -> "MixtureDeviations":
        shared = self.weights, self.component_mean, self.component_std, self.row_std
        return MixtureDeviations(*shared, self.source[which], self.factor[which] * factor)

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        by_deviation = (
            self.source,
            self.factor,
            np.ascontiguousarray(threshold, float),
            np.ascontiguousarray(order, np.int64),
        )
        return mixture_tails(self.weights, self.component_mean, self.component_std, *by_deviation)

    def margin(self, budgets: Budgets) -> Floats:
        rows, source = np.unique(self.source, return_inverse=True)
        mean, spread = (
            self.component_mean[rows],
            np.abs(self.factor) * self.component_std[rows].max(axis=1)[source],
        )
        top = np.maximum(self.factor * mean.max(axis=1)[source], self.factor * mean.min(axis=1)[source])
        margin = np.maximum(top, 0) * (budgets.order != NONE)  # enough for every component
        if spread.any():
            margin = GaussianDeviations(margin, spread).margin(budgets)
        quantile = (budgets.order == CHANCE) & (spread == 0) & (np.ptp(self.weights) == 0)
        if quantile.any():
            mean.sort(axis=1)
            allowed = (
                np.floor(budgets.level * len(self.weights) + 1e-9)
                .astype(np.int64)
                .clip(max=len(self.weights) - 1)
            )
            exact = self.factor * mean[source, np.where(self.factor > 0, -1 - allowed, allowed)]
            margin[quantile] = np.maximum(exact[quantile], 0.0)
        rest = np.flatnonzero(~quantile & (budgets.order != NONE) & (margin > 0))
        by_deviation = (
            self.source[rest],
            self.factor[rest],
            budgets.allowed_moment[rest],
            budgets.order[rest].astype(np.int64),
        )
        margin[rest] = mixture_margins(
            self.weights, self.component_mean, self.component_std, *by_deviation, margin[rest]
        )
        return margin


@dataclass(frozen=True, eq=False)
class Mixture:
    """The first errors follow `given`. The others are independent of those, and follow the mixture."""

    given: Gaussian
    weights: Floats
    means: Floats  # [component, error]
    covariances: Floats | None  # [component, error, error]; None for samples

    @property
    def size(self) -> int:
        return self.given.size + self.means.shape[1]

    @property
    def is_worst_case(self) -> bool:
        return False

    @property
    def drawn(self) -> "Mixture":
        return self

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        return (self.means, self.weights) if self.covariances is None and self.given.size == 0 else None

    @property
    def is_gaussian(self) -> bool:
        return False

    def slices(self, sensitivity: Floats) -> MixtureSlices:
        return MixtureSlices(self.given, self.weights, self.means, self.covariances, sensitivity)

    def widened(self, deviations: Deviations, shift: Floats) -> Deviations:
        return Shifted(deviations, shift, shift)

    def project(self, sensitivity: Floats) -> MixtureDeviations:
        given, mixed = np.hsplit(sensitivity, [self.given.size])
        variance = self.given.project(given).std[:, None] ** 2
        if self.covariances is not None:
            variance = variance + np.maximum(np.einsum("cri,ri->rc", mixed @ self.covariances, mixed), 0.0)
        return MixtureDeviations.of(self.weights, mixed @ self.means.T, np.sqrt(variance))

    def margin_gradient(self, sensitivity: Floats, margin: Floats, budgets: Budgets) -> Floats:
        gradient, positive = np.zeros_like(sensitivity), np.flatnonzero(margin > 0)
        for rows in np.array_split(positive, range(_ROWS_AT_ONCE, len(positive), _ROWS_AT_ONCE)):
            gradient[rows] = self._gradient(sensitivity[rows], margin[rows], budgets.take(rows))
        return gradient

    def _gradient(self, sensitivity: Floats, margin: Floats, budgets: Budgets) -> Floats:
        (given, mixed), deviations = np.hsplit(sensitivity, [self.given.size]), self.project(sensitivity)
        least = BANDWIDTH * deviations.row_std * (budgets.order == CHANCE) * (self.covariances is None)
        std = np.maximum(deviations.component_std, least[:, None] + TINY)
        components = GaussianDeviations(deviations.component_mean, std)

        def partials(threshold: Floats, order: Ints) -> tuple[Floats, Floats]:
            by_mean, by_std = (
                self.weights * partial for partial in components.partials(threshold[:, None], order[:, None])
            )
            by_variance, by_mixed = by_std / std, by_mean @ self.means
            if self.covariances is not None:
                by_mixed += np.einsum("rc,cri->ri", by_variance, mixed @ self.covariances)
            by_given = by_variance.sum(axis=1, keepdims=True) * self.given.covariance.times(given)
            return np.hstack([by_given, by_mixed]), by_mean.sum(axis=1)

        gradient = implicit_gradient(partials, margin, budgets)
        # A quantile scales with its deviation, and the smoothed gradient must say so too.
        along = np.einsum("re,re->r", gradient, sensitivity)
        return gradient * np.where((least > 0) & (along > 0), margin / np.maximum(along, TINY), 1.0)[:, None]

    @cached_property
    def _second(self) -> Floats:
        second = (self.means.T * self.weights) @ self.means
        return (
            second if self.covariances is None else second + np.tensordot(self.weights, self.covariances, 1)
        )

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """R with R Rᵀ = the second moments, and its inverse where that exists."""
        values, vectors = np.linalg.eigh(self._second)
        size = np.sqrt(np.maximum(values, 0.0))
        return vectors * size, vectors * np.divide(
            1, size, out=0 * size, where=size > 1e-7 * size.max(initial=0)
        )

    def distance(self, mixed: Floats) -> Floats:
        """Of values of the mixture's own errors from 0, in multiples of their root mean squares."""
        return np.linalg.norm(mixed @ self._axes[1], axis=1)

    def second_moments(self, rows: Floats) -> Floats:
        given, mixed = np.hsplit(rows, [self.given.size])
        return np.hstack([self.given.second_moments(given), mixed @ self._second])

    @property
    def root_size(self) -> int:
        return self.size

    def root(self, z: Floats) -> Floats:
        given, mixed = np.hsplit(z, [self.given.size])
        return np.hstack([self.given.root(given), mixed @ self._axes[0].T])

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The largest mean and std of any component of any δ, over the rms of that δ."""
        whiten, std = self._axes[1], float(self.given.size > 0)
        if self.covariances is not None:
            std = max(std, np.sqrt(np.linalg.eigvalsh(whiten.T @ self.covariances @ whiten).max()))
        return float(np.linalg.norm(self.means @ whiten, axis=1).max()), std

    def ceiling(self, rms: Floats, budgets: Budgets) -> Floats:
        mean, std = self._extremes
        return mean * rms * (budgets.order != NONE) + GaussianDeviations(0 * rms, std * rms).margin(
            budgets.stricter()
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.covariances is None and np.ptp(self.weights) > 0:  # each as often as its weight says
            levels = (rng.permutation(count) + rng.random()) / count
            mixed = self.means[np.searchsorted(np.cumsum(self.weights)[:-1], levels)]
        elif self.covariances is None:  # every sample in turn, before any comes twice
            mixed = self.means[np.resize(rng.permutation(len(self.means)), count)]
        else:
            component = rng.choice(len(self.weights), count, p=self.weights)
            roots, z = np.linalg.cholesky(self.covariances), rng.standard_normal((count, self.means.shape[1]))
            mixed = self.means[component] + np.einsum("nij,nj->ni", roots[component], z)
        return np.hstack([self.given.sample(count, rng), mixed])


def empirical(given: Gaussian, samples: Floats) -> Mixture:
    return Mixture(given, np.full(len(samples), 1 / len(samples)), samples, None)
