"""Values of the errors ω that power flows are tried at: typical ones, and extreme ones along a deviation."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from acgrid.arrays import Floats
from contingency.margins import settings
from problem.step import Step
from risk.budget import Budgets

STILL = 1e-9  # p.u.; a smaller deviation is rounding
_RADII: WeakKeyDictionary[Step, float] = WeakKeyDictionary()
_SINGLE_ERRORS: WeakKeyDictionary[Step, Floats] = WeakKeyDictionary()


def unit_errors(step: Step, sensitivity: Floats) -> tuple[Floats, Floats]:
    """For each row: the likeliest ω that makes the deviation as large as its rms, and that rms."""
    pulled = step.errors.distribution.second_moments(sensitivity)
    rms = np.sqrt(np.abs((pulled * sensitivity).sum(axis=1)))
    return pulled / np.maximum(rms, 1e-300)[:, None], rms


def radius(step: Step) -> float:
    """How far stress goes, in multiples of a deviation's root mean square."""
    if step not in _RADII:
        level = min(step.limits.no_solution_level.min(), 0.1) / settings.RARER
        one_way = np.vstack([np.ones(len(step.errors)), single_errors(step)])
        directions = np.vstack([one_way, -one_way])
        budgets = Budgets.of_probability(np.full(len(directions), level))
        quantiles = step.errors.distribution.drawn.project(directions).margin(budgets)
        rms = np.maximum(unit_errors(step, directions)[1], STILL)
        _RADII[step] = float(max(-ndtri(level), (quantiles / rms).max()))
    return _RADII[step]


def has_many_errors(step: Step) -> bool:
    return step.errors.distribution.root_size > settings.EXACT_UP_TO


def single_errors(step: Step) -> Floats:
    """[direction, error]: each by itself, or of many only the large ones."""
    if step not in _SINGLE_ERRORS:
        _SINGLE_ERRORS[step] = _single_errors(step)
    return _SINGLE_ERRORS[step]


def _single_errors(step: Step) -> Floats:
    count, distribution = len(step.errors), step.errors.distribution
    if not has_many_errors(step):
        return np.eye(count) if count > 1 else np.zeros((0, 1))
    draws = distribution.root(np.random.default_rng(0).standard_normal((32, distribution.root_size)))
    variance = (draws**2).sum(axis=0)
    large = np.flatnonzero(variance > settings.LARGE_ERROR * variance.sum())
    return (large[:, None] == np.arange(count)).astype(float)


def typical_errors(step: Step) -> Floats:
    """[pair, error], to be taken both ways. With few errors their second moments are exactly those of ω."""
    distribution = step.errors.distribution
    return distribution.root(_frame(distribution.root_size))


@lru_cache(maxsize=8)
def _frame(size: int) -> Floats:
    random, (fewest, usual, most) = np.random.default_rng(1).standard_normal, settings.TYPICAL_PAIRS
    if size > most:
        return np.sqrt(size) * np.linalg.qr(random((size, fewest)))[0].T
    pairs = max(size, min(max(2 * size, fewest), usual))
    return np.sqrt(pairs) * np.linalg.qr(random((pairs, size)))[0]
