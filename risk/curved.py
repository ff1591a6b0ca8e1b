"""Deviations δ = sensitivity · ω + curve(ω_j), where ω_j is Gaussian with a mean of 0.

Given ω_j, δ is linear in the other errors. So narrow cells of ω_j make it a mixture, with one component for
each cell and each component that the other errors have.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from risk import normal
from risk.arrays import Floats, Ints
from risk.box import Box, BoxDeviations
from risk.distribution import Deviations, Distribution
from risk.gaussian import TINY, Gaussian
from risk.mixture import Mixture, MixtureDeviations
from risk.moments import Moments, WorstDeviations

REACH = 6.0  # standard deviations
CELLS, CELLS_OF_MIXTURES = 400, 100
GROUPS = 32  # at most, of the rows of a history on each side of their median

Curve = Callable[[Floats], Floats]  # [row, point], from the values of each row's own ω_j


def project_curved(distribution: Distribution, sensitivity: Floats, error: Ints, curve: Curve) -> Deviations:
    """`error` has each row's j."""
    if isinstance(distribution, Mixture) and distribution.atoms is not None:
        return _of_samples(distribution, sensitivity, error, curve)
    selector = (error[:, None] == np.arange(distribution.size)).astype(float)
    covariance = distribution.second_moments(selector)
    std = np.sqrt((covariance * selector).sum(axis=1, keepdims=True))
    along = (covariance * sensitivity).sum(axis=1, keepdims=True) / np.maximum(std, TINY)
    weights, mean, variance = _components(distribution, sensitivity)

    edges = np.linspace(-REACH, REACH, 1 + (CELLS if len(weights) == 1 else CELLS_OF_MIXTURES))
    mass = np.diff(ndtr(edges))
    centres = -np.diff(normal.density(edges)) / mass
    cell_mean = along * centres + curve(std * centres)
    cell_variance = np.diff(along * edges + curve(std * edges), axis=1) ** 2 / 12

    def combined(by_component: Floats, by_cell: Floats) -> Floats:
        return (by_component[:, :, None] + by_cell[:, None, :]).reshape(len(error), -1)

    deviations = MixtureDeviations.of(
        np.outer(weights, mass / mass.sum()).ravel(),
        combined(mean, cell_mean),
        np.sqrt(combined(np.maximum(variance - along**2, 0.0), cell_variance)),
    )
    if isinstance(distribution, Moments):
        return WorstDeviations(deviations.component_mean @ deviations.weights, deviations.std)
    return deviations


def _components(distribution: Distribution, sensitivity: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the linear part: their weights, and their means and variances [row, component]."""
    if isinstance(distribution, Gaussian):
        linear = distribution.project(sensitivity)
        return np.ones(1), linear.mean[:, None], linear.std[:, None] ** 2
    assert isinstance(distribution, Mixture)
    mixed = distribution.project(sensitivity)
    if distribution.covariances is not None or np.ptp(mixed.weights) > 0:
        return mixed.weights, mixed.component_mean, mixed.component_std**2
    weights, mean, variance = _grouped(np.sort(mixed.component_mean, axis=1))
    return weights, mean, variance + mixed.component_std**2


def _grouped(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Sorted samples as components. The extreme ones stay by themselves, and groups grow towards the
    median.
    """
    count = samples.shape[1]
    from_end = np.geomspace(1, max(count / 2, 1), GROUPS).round().astype(np.int64)
    edges = np.unique(np.concatenate([[0, count], from_end, count - from_end]))
    size = np.diff(edges)
    mean, square = (np.add.reduceat(power, edges[:-1], axis=1) / size for power in (samples, samples**2))
    return size / count, mean, np.maximum(square - mean**2, 0.0)


def _of_samples(samples: Mixture, sensitivity: Floats, error: Ints, curve: Curve) -> Deviations:
    """A box is covered with the worst of the curve wherever in it that is."""
    exact = MixtureDeviations.of_samples(
        sensitivity @ samples.means.T + curve(samples.means.T[error]), samples.weights
    )
    if not isinstance(samples, Box):
        return exact
    reach = np.abs(samples.edges[error]).sum(axis=1, keepdims=True)
    worst = curve(samples.centre[error, None] + reach * np.linspace(-1, 1, CELLS)).max(axis=1)
    linear = samples.project(sensitivity)
    return BoxDeviations(exact, linear.centre + worst, linear.reach)
