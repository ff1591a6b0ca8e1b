"""Weighted samples of the errors that are dense where a deviation's tail begins.

Each of a few directions gets its own samples, one in each of many slices along it. Half of the slices crowd
around the tail; the rest are spread evenly, far out on both sides. A sample's weight is the inverse of the
density that all directions together have there, so the estimate is unbiased however poor some of them are
(the balance heuristic of Veach and Guibas). Where the errors include a history, its most extreme rows are all
taken, whichever way they point: a few of those can make up a whole tail. All random numbers are fixed, so the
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
EXTREME_ROWS, DRAWS_PER_ROW = 24, 64
BEYOND = 2.5  # the even part reaches this much further than the tail's start
LEVELS = 1e-300, 1 - 1e-15  # the probabilities whose normal deviates are finite


def tail_samples(
    distribution: Distribution,
    directions: Sequence[Floats],
    starts: Sequence[float],
    count: int,
    plain: int = 0,
) -> tuple[Floats, Floats]:
    """[sample, error] and the weights. Along each direction the tail starts at a normal deviate, and gets
    `count` samples. `plain` more follow the distribution itself, for a tail that lies along none of them.
    """
    slices = [distribution.slices(direction) for direction in directions]
    normals = even_normals(count * len(slices) + plain, distribution.size)
    *z, plain_z = np.split(normals, count * np.arange(1, len(slices) + 1))
    parts = [
        sliced.samples(ndtr(-_deviates(start, count)).clip(*LEVELS), free)
        for sliced, start, free in zip(slices, starts, z, strict=True)
    ]
    if plain:
        parts.append(slices[0].samples((np.arange(plain) + 0.5) / plain, plain_z))
    errors, density = np.vstack(parts), np.full(len(normals), float(plain))
    for sliced, start in zip(slices, starts, strict=True):
        deviate = -ndtri(sliced.levels(errors).clip(*LEVELS))
        density += count * _density(deviate, start) / np.maximum(normal.density(deviate), 1e-300)
    if isinstance(distribution, Mixture) and distribution.covariances is None:
        return _with_extreme_rows(distribution, errors, 1 / density)
    return errors, 1 / density


def is_history(distribution: Distribution) -> bool:
    """Whether some of its errors are only the rows of a table."""
    has_rows = isinstance(distribution, Mixture) and distribution.covariances is None
    return has_rows or distribution.atoms is not None


def _with_extreme_rows(history: Mixture, errors: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each gets draws of its own for the Gaussian errors beside it, in place of the samples that it had."""
    given, size = history.given, history.distance(history.means)
    least = np.sort(size)[-min(EXTREME_ROWS, len(size))] * (1 - 1e-9)
    rows = np.repeat(history.means[size >= least], DRAWS_PER_ROW, axis=0)
    extreme = np.hstack([given.root(even_normals(len(rows), given.size)), rows])
    usual = history.distance(errors[:, given.size :]) < least
    extreme_weights = np.repeat(history.weights[size >= least], DRAWS_PER_ROW) / DRAWS_PER_ROW
    return np.vstack([errors[usual], extreme]), np.concatenate([weights[usual], extreme_weights])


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
