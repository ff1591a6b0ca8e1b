"""Distributions from a history of errors."""

import warnings

import numpy as np
from scipy.linalg import block_diag

from risk.arrays import Floats
from risk.condensing import condensed
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.gaussian import Gaussian
from risk.mixture import Mixture, empirical
from risk.moments import Moments

MAX_COMPONENTS = 16
LEVELS, LEAST_NEIGHBOURS = 10, 50  # a forecast level is a tenth of the history, and no fewer rows than this


def fit(name: str, given: Covariance, history: Floats, components: int = 1) -> Distribution:
    """The errors with the covariance `given` come first, and are independent of those in `history`."""
    count, known = history.shape[1], Gaussian(np.zeros(given.size), given)
    if count and name == "adaptive":
        rows, weights = condensed(history)
        return Mixture(known, weights, rows, None)
    if count and name == "empirical":
        return empirical(known, history)
    if count and name == "mixture":
        return Mixture(known, *_mixture(history, components)[1:])
    block = block_diag(given.block, np.atleast_2d(np.cov(history.T))) if count else given.block
    mean = np.concatenate([known.mean, history.mean(axis=0) if count else ()])
    return (Moments if name == "moments" else Gaussian)(
        mean, Covariance(given.std, given.correlation, block, given.zone)
    )


def best_components(history: Floats) -> int:
    """By the Bayesian information criterion, until it has not improved for two more."""
    scores: list[float] = []
    while len(scores) < min(MAX_COMPONENTS, len(history) // (2 * history.shape[1] + 2) or 1):
        scores.append(_mixture(history, len(scores) + 1)[0])
        if len(scores) - np.argmin(scores) > 2:
            break
    return int(np.argmin(scores)) + 1


def _mixture(history: Floats, components: int) -> tuple[float, Floats, Floats, Floats]:
    """BIC, weights, means and covariances."""
    from sklearn.mixture import GaussianMixture

    size = np.maximum(history.std(axis=0), 1e-9)
    # The floor on variances keeps components from collapsing onto the many errors that are exactly 0.
    model = GaussianMixture(min(components, len(history)), reg_covar=1e-3, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that is still creeping at the iteration limit is good enough
        model.fit(history / size)
    return (
        model.bic(history / size),
        model.weights_,
        model.means_ * size,
        model.covariances_ * np.outer(size, size),
    )


def conditioned(errors: Floats, past: Floats, forecast: Floats, capacity: Floats) -> Floats:
    """The history as it would be at today's forecasts.

    Each error keeps its rank among those of a like forecast, and takes the value of that rank among the
    errors of forecasts like today's. So the sources keep their dependence, and no row is lost.
    """
    count, result = len(errors), np.empty_like(errors)
    neighbours = min(count, max(count // LEVELS, LEAST_NEIGHBOURS))
    shuffle = np.random.default_rng(0).permutation(count)  # breaks ties, such as the nights of a solar plant
    for j in range(errors.shape[1]):
        rank = np.empty(count)
        for level in np.array_split(np.lexsort((shuffle, past[:, j])), count // neighbours):
            rank[level[np.argsort(errors[level, j], kind="stable")]] = (np.arange(len(level)) + 0.5) / len(
                level
            )
        alike = errors[np.lexsort((shuffle, np.abs(past[:, j] - forecast[j])))[:neighbours], j]
        result[:, j] = np.quantile(alike, rank, method="hazen").clip(
            -max(forecast[j], 0), max(capacity[j] - forecast[j], 0)
        )
    return result
