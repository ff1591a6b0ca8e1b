"""Tail moments of the standard normal variable Z, and their inverses."""

from functools import cache

import numpy as np
from scipy.special import erfcx, ndtr

from risk.arrays import Floats, Ints

_AT_ZERO = np.array([0.5, 1 / np.sqrt(2 * np.pi), 0.5])
_POINTS, _FIRST, _LAST = 1 << 16, 0.5, 14.0


def density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def tail_moment(z: Floats, order: Ints) -> Floats:
    """E[max(0, Z − z) ^ order] for the orders 0 to 2."""
    pdf, beyond = density(z), ndtr(-z)
    return np.choose(order, [beyond, pdf - z * beyond, (1 + z * z) * beyond - z * pdf])


def threshold(level: Floats, order: Ints) -> Floats:
    """The z with tail_moment(z, order) = level, to about 1e-8, for levels from 1e-42 to that of z = 0.

    A higher level gives 0. The screen needs millions of these, so they come from a table: z is nearly linear
    in y = sqrt(1 − 2 ln(level / tail_moment(0))).
    """
    y = np.sqrt(1 - 2 * np.log(np.clip(level / _AT_ZERO[order], 1e-42, 1.0)))
    place = (y - _FIRST) * ((_POINTS - 1) / (_LAST - _FIRST))
    below = place.astype(np.int64)
    table, index = _table(), order * _POINTS + below
    z = table[index] + (place - below) * (table[index + 1] - table[index])
    return np.where(y > 1, z, 0.0)


@cache
def _table() -> Floats:
    z = np.linspace(-0.2, 15.0, 3 * _POINTS)
    # The tails over the density, which keeps their digits far out.
    mills = np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2))
    ratios = [mills, 1 - z * mills, (1 + z * z) * mills - z]
    y = np.linspace(_FIRST, _LAST, _POINTS)
    squares = [
        1 + z * z - 2 * np.log(r / np.sqrt(2 * np.pi) / top) for r, top in zip(ratios, _AT_ZERO, strict=True)
    ]
    return np.concatenate([np.interp(y * y, square, z) for square in squares])
