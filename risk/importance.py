"""Weighted samples of the errors that are dense where a deviation's tail begins.

Each of a few directions gets its own samples, one in each of many slices along it. Half of the slices crowd
around the tail; the rest are spread evenly, far out on both sides. A sample's weight is the inverse of the
density that all directions together have there, so the estimate is unbiased however poor some of them are
(the balance heuristic of Veach and Guibas). Where the errors include a history, its most extreme rows join
them, whichever way they point: a few of those can make up a whole tail. All random numbers are fixed, so the
estimate moves smoothly with the input.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from risk import normal
from risk.arrays import Floats
from risk.distribution import Distribution
from risk.mixture import Mixture

WIDTH = 0.7  # of the crowd, in normal deviates
EXTREME_ROWS, DRAWS_PER_ROW = 48, 8
BEYOND = 2.5  # the even part reaches this much further than the tail's start


def tail_samples(
    distribution: Distribution, directions: Sequence[Floats], starts: Sequence[float], count: int
) -> tuple[Floats, Floats]:
    """[sample, error] and the weights. Along each direction the tail starts at a normal deviate."""
    slices = [distribution.slices(direction) for direction in directions]
    z = np.split(even_normals(count * len(slices), distribution.size), len(slices))
    parts = [
        own.samples(ndtr(-_deviates(start, count)), free)
        for own, start, free in zip(slices, starts, z, strict=True)
    ]

    extremes = None
    if isinstance(distribution, Mixture) and distribution.covariances is None:
        extremes = _Extremes(distribution)
    errors = np.vstack([*parts, extremes.samples()] if extremes else parts)
    density = extremes.density(errors) if extremes else np.zeros(len(errors))
    for own, start in zip(slices, starts, strict=True):
        deviate = -ndtri(own.levels(errors).clip(1e-300, 1 - 1e-15))
        density += count * _density(deviate, start) / np.maximum(normal.density(deviate), 1e-300)
    return errors, 1 / density


class _Extremes:
    """Of a history, beside Gaussian errors."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, size = mixture, mixture.distance(mixture.means)
        self._least = np.sort(size)[-min(EXTREME_ROWS, len(size))] * (1 - 1e-9)
        self._rows = mixture.means[size >= self._least]

    def samples(self) -> Floats:
        given = self._mixture.given
        z = even_normals(DRAWS_PER_ROW * len(self._rows), given.size)
        return np.hstack([given.root(z), np.repeat(self._rows, DRAWS_PER_ROW, axis=0)])

    def density(self, errors: Floats) -> Floats:
        """Samples for each unit of probability."""
        is_extreme = self._mixture.distance(errors[:, self._mixture.given.size :]) >= self._least
        return is_extreme * float(DRAWS_PER_ROW * len(self._mixture.means))


def _density(deviate: Floats, start: float) -> Floats:
    """Past the even part's ends it goes on, so that no weight is infinite."""
    return 0.5 * normal.density((deviate - start - WIDTH / 2) / WIDTH) / WIDTH + 0.25 / (start + BEYOND)


def _deviates(start: float, count: int) -> Floats:
    reach = start + BEYOND
    grid = np.linspace(-reach, reach, 400)
    share = 0.5 * ndtr((grid - start - WIDTH / 2) / WIDTH) + 0.25 * (grid + reach) / reach
    return np.interp((np.arange(count) + 0.5) / count, share, grid)


@lru_cache(maxsize=8)
def even_normals(count: int, size: int) -> Floats:
    """[sample, size], standard normal. They come in opposite pairs, and any run of them is spread evenly."""
    candidates = np.arange(2, 16 * size + 16)
    is_prime = np.ones(len(candidates), bool)
    for divisor in range(2, int(np.sqrt(candidates[-1])) + 1):
        is_prime[divisor * divisor - 2 :: divisor] = False
    turns = np.sqrt(candidates[is_prime][:size])
    uniform = (np.random.default_rng(0).random(size) + np.arange(count // 2)[:, None] * turns) % 1
    return (ndtri(uniform.clip(1e-9, 1 - 1e-9))[:, None] * np.array([[1.0], [-1.0]])).reshape(-1, size)
