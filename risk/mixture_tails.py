"""Tail moments of scalar Gaussian mixtures, and the thresholds at which they have a given size.

Deviation r is factor[r] times the mixture in row source[r] of `mean` and `std`; `std` may have one column for
all.
"""

import math

import numpy as np

from risk.arrays import Floats, Ints
from risk.kernel import kernel

_FLOOR = 1e-3  # of the allowed tail; it keeps the logarithm finite


@kernel
def _tail(weights: Floats, mean: Floats, std: Floats, factor: float, threshold: float, order: int) -> float:
    total = 0.0
    for c in range(len(weights)):
        beyond = factor * mean[c] - threshold
        spread = abs(factor) * std[c if len(std) > 1 else 0]
        if beyond <= -9 * spread:
            continue
        cdf, pdf = 1.0, 0.0
        if beyond < 9 * spread:
            cdf = 0.5 * math.erfc(-beyond / spread / math.sqrt(2))
            pdf = spread * math.exp(-0.5 * (beyond / spread) ** 2) / math.sqrt(2 * math.pi)
        first = beyond * cdf + pdf
        total += weights[c] * (
            cdf if order == 0 else first if order == 1 else beyond * first + spread**2 * cdf
        )
    return total


@kernel
def mixture_tails(
    weights: Floats, mean: Floats, std: Floats, source: Ints, factor: Floats, threshold: Floats, order: Ints
) -> Floats:
    result = np.zeros(len(source))
    for r in range(len(source)):
        result[r] = _tail(weights, mean[source[r]], std[source[r]], factor[r], threshold[r], order[r])
    return result


@kernel
def mixture_margins(
    weights: Floats,
    mean: Floats,
    std: Floats,
    source: Ints,
    factor: Floats,
    allowed: Floats,
    order: Ints,
    enough: Floats,
) -> Floats:
    """The least thresholds from 0 to `enough` with a tail within `allowed`."""
    result = np.zeros(len(source))
    for r in range(len(source)):
        result[r] = _margin(
            weights, mean[source[r]], std[source[r]], factor[r], allowed[r], order[r], enough[r]
        )
    return result


@kernel
def _margin(
    weights: Floats, mean: Floats, std: Floats, factor: float, allowed: float, order: int, enough: float
) -> float:
    """By secants through the logarithm of the tail, which is nearly straight; by halving where they leave the
    bracket or gain too little.
    """

    def overspent(threshold: float) -> float:
        share = _tail(weights, mean, std, factor, threshold, order) / allowed
        return math.log((share + _FLOOR) / (1 + _FLOOR))

    low, high = 0.0, enough * (1 + 1e-6) + 1e-12
    before, at_before, tried = low, overspent(low), high / 2
    if at_before <= 0:
        return 0.0
    while high - low > 1e-11 + 1e-9 * high:
        at_tried = overspent(tried)
        if abs(at_tried) < 1e-9:
            return tried
        low, high = (tried, high) if at_tried > 0 else (low, tried)
        is_gaining = abs(at_tried) < 0.7 * abs(at_before)
        secant = tried - at_tried * (tried - before) / (at_tried - at_before) if is_gaining else low
        before, at_before, tried = tried, at_tried, secant if low < secant < high else (low + high) / 2
    return high
