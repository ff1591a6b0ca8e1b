"""A Gaussian in place of a list of errors, for searches that need many rough margins."""

from functools import lru_cache

import numpy as np

from risk import normal
from risk.budget import LINEAR, Budgets
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.gaussian import TINY, Gaussian
from risk.mixture import Mixture
from risk.score import USUAL_BUDGET


def stand_in_for(distribution: Distribution) -> Distribution:
    """It has the list's correlations, and is scaled and shifted until the errors' total needs about the same
    margins both ways. Any other distribution stands for itself.
    """
    if isinstance(distribution, Mixture) and distribution.atoms is not None:
        return _of_list(distribution)
    return distribution


@lru_cache(maxsize=48)
def _of_list(distribution: Mixture) -> Distribution:
    samples, weights = distribution.means, distribution.weights
    mean = weights @ samples
    covariance = ((samples - mean).T * weights) @ (samples - mean)
    variance_of_total = covariance.sum()
    if variance_of_total < TINY:
        return distribution

    std, both_ways = np.sqrt(variance_of_total), np.outer([1.0, -1.0], np.ones(len(mean)))
    usual = Budgets(np.full(2, LINEAR), np.full(2, USUAL_BUDGET), np.full(2, std))
    up, down = distribution.project(both_ways).margin(usual)
    widening = (up + down) / 2 / (std * normal.threshold(usual.level, usual.order)[0])
    shift = ((up - down) / 2 - mean.sum()) * covariance.sum(axis=1) / variance_of_total
    return Gaussian(mean + shift, Covariance(np.zeros(0), block=widening**2 * covariance))
