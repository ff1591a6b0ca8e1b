"""Polygons inside K, the pairs (x, y) with P(δ > x) + P(δ < −y) ≤ epsilon.

Each function takes one deviation, and gives the corners [x or y, corner] in order of rising x.
"""

from functools import lru_cache

import numpy as np
from scipy.special import expit, logit, ndtr

from risk import normal
from risk.arrays import Floats
from risk.budget import CHANCE, Budgets
from risk.distribution import Deviations
from risk.gaussian import TINY, GaussianDeviations
from risk.margins import part
from risk.mixture import MixtureDeviations
from risk.shifted import Shifted

SPLITS = np.linspace(-9, 9, 33)  # the upper side gets epsilon / (1 + exp(−split))
NEARBY = np.array([-0.1, 0.0, 0.1])


def chords(deviation: Deviations, epsilon: float, near: float | None = None) -> Floats:
    """Points of K's edge, with a few more around x = `near`."""
    splits = SPLITS
    if near is not None:
        upper_share = deviation.tail_moment(np.array([near]), np.array([CHANCE])) / epsilon
        splits = np.union1d(splits, (logit(upper_share.clip(1e-9, 1 - 1e-9)) + NEARBY).clip(-9, 9))
    repeated = np.zeros(len(splits), np.int64)
    x = part(deviation, repeated).margin(Budgets.of_probability(epsilon * expit(splits[::-1])))
    y = part(deviation, repeated, -1.0).margin(Budgets.of_probability(epsilon * expit(-splits[::-1])))
    return np.array([x, y])


def conic(deviation: Deviations, epsilon: float, tolerance: float) -> Floats:
    """Fathabad's form, for a Gaussian or a mixture: Σ w [F((x − μ) / σ) + F((y + μ) / σ)] ≥ 2 − epsilon,
    where F joins `cdf_points`, and no argument is below 0. The tolerance must be below half of epsilon.
    """
    first = np.zeros(1, np.int64)
    (x, below_x), (y, below_y) = (
        _cdf_of_side(part(deviation, first, sign), tolerance) for sign in (1.0, -1.0)
    )
    total = 2 - epsilon
    least = min(max(below_x[0], total - below_y[-1]), below_x[-1])
    most = max(min(below_x[-1], total - below_y[0]), least)
    below = np.unique(np.concatenate([below_x, total - below_y]).clip(least, most))
    return np.array([np.interp(below, below_x, x), np.interp(total - below, below_y, y)]).clip(min=0.0)


def _cdf_of_side(deviation: Deviations, tolerance: float) -> tuple[Floats, Floats]:
    """The corners of Σ w F((x − μ) / σ), from the largest μ on."""
    weights, mean, std = _components(deviation)
    points, std = cdf_points(tolerance), np.maximum(std, TINY)
    x = np.unique((mean[:, None] + std[:, None] * points).clip(min=mean.max()))
    return x, np.interp((x[:, None] - mean) / std, points, ndtr(points)) @ weights


def _components(deviation: Deviations) -> tuple[Floats, Floats, Floats]:
    if isinstance(deviation, Shifted):
        weights, mean, std = _components(deviation.base)
        return weights, mean + deviation.upper[0], std
    if isinstance(deviation, GaussianDeviations):
        return np.ones(1), deviation.mean, deviation.std
    assert isinstance(deviation, MixtureDeviations)
    row, factor = deviation.source[0], deviation.factor[0]
    return (
        deviation.weights,
        factor * deviation.component_mean[row],
        abs(factor) * deviation.component_std[row],
    )


@lru_cache(maxsize=16)
def cdf_points(tolerance: float, until: float | None = None) -> Floats:
    """From 0 on, each as far ahead as keeps the chord of the normal CDF within the tolerance: the fewest that
    do (Fathabad's Algorithm 1). They go on until the CDF is within the tolerance of 1, or else to `until`.
    """
    from scipy.optimize import brentq

    def too_far(end: float) -> float:
        return chord_error(points[-1], end) - tolerance

    points, farthest = [0.0], until or 40.0
    while points[-1] < farthest and (until or ndtr(-points[-1]) > tolerance):
        points.append(brentq(too_far, points[-1] + 1e-6, farthest) if too_far(farthest) > 0 else farthest)
    return np.array(points)


def chord_error(start: float, end: float) -> float:
    """The most by which the normal CDF is above its chord. That is where the two have the same slope."""
    slope = (ndtr(-start) - ndtr(-end)) / (end - start)
    worst = np.sqrt(max(-2 * np.log(slope / normal.density(np.zeros(1))[0]), 0.0))
    return float(ndtr(-start) - ndtr(-worst) - slope * (worst - start))
