"""The correction of a linear margin for mild curvature.

Write the AC deviation as t + e, with t linear in ω. To first order, the margin grows by the mean of e in the
tail. That has two parts: b t², which one power flow at the design point gives, and the mean of the rest
r = e − b t², which comes from a few opposite pairs of typical errors for each state.

What this leaves is the spread of e in the tail. A term in t times another error is z times as large there as
r is at large, if the tail begins z standard deviations σ out. It raises the risk by about z⁴ var(r) / 2σ².
A Gaussian tail falls by a factor of e in σ / z, so there the margin can allow for most of that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.grid.moved import deviations
from contingency.grid.solved import SolvedBatch
from contingency.margins.targets import Targets
from problem.step import Step
from risk.margins import margins

FEWEST_PAIRS, USUAL_PAIRS, MOST_PAIRS = 8, 16, 32
TOGETHER = 3.0  # outside a Gaussian, errors are large together, and r's mean in a tail may be this much more
ALLOWANCE = 1.5  # samples show 1 to 2.5 times the estimated effect of the spread
MOST_SPREAD = 0.15  # beyond this the estimate says little
LEFT_OVER = 1 / 3  # of the estimate, what stays in doubt after the allowance
SMALLEST = 2e-5  # of the scale; a deviation below this is none


@dataclass(frozen=True)
class Correction:
    """By target."""

    margin: Floats  # linear, under the distribution that samples are drawn from
    shift: Floats
    design_point: Floats  # [target, error]
    mean: Floats  # of e
    doubt: Floats  # the relative error of the risk that the shift may leave


def correct(solved: SolvedBatch, targets: Targets) -> Correction:
    even = targets.sign[:, None] * even_parts(solved, targets.member, targets.quantity)
    return correction_for(solved.step, targets, even, partial(targets.deviations, solved))


def correction_for(
    step: Step, targets: Targets, even: Floats, under: Callable[[Floats], Floats]
) -> Correction:
    """`even` is as from `even_parts`, with the targets' signs. `under` gives each target's deviation under
    its own row of errors.
    """
    drawn, budgets = step.errors.distribution.drawn, targets.budgets
    linear = drawn.project(targets.sensitivity)
    margin, std = margins(linear, budgets), np.maximum(linear.std, SMALLEST * budgets.unit)
    # A margin of 0 has no design point of its own.
    design_point = drawn.margin_gradient(targets.sensitivity, np.maximum(margin, 1e-3 * linear.std), budgets)
    t = (targets.sensitivity * design_point).sum(axis=1)
    at_design_point = under(design_point) - t

    b = np.where(t > 0.5 * std, at_design_point / np.maximum(t, 0.5 * std) ** 2, 0.0)
    rest = even - b[:, None] * (targets.sensitivity @ typical_errors(step).T) ** 2
    z = np.maximum(t / std, 2.0)
    spread = z**4 * rest.var(axis=1) / (2 * std**2) + 2 * (at_design_point / (z * std)) ** 2
    shift = b * t**2 + rest.mean(axis=1)
    if drawn.is_gaussian:
        shift += ALLOWANCE * np.minimum(spread, MOST_SPREAD) * linear.std / z
        doubt = LEFT_OVER * spread
    else:
        doubt = spread + TOGETHER * np.abs(rest.mean(axis=1)) / std
    mean = np.nan_to_num(even.mean(axis=1))
    return Correction(margin, np.nan_to_num(shift), design_point, mean, np.nan_to_num(doubt, nan=np.inf))


def even_parts(solved: SolvedBatch, member: Ints, quantity: Ints) -> Floats:
    """[quantity, pair]: half the sum of its deviations under ± each of the typical errors."""
    typical = typical_errors(solved.step)
    members, place = np.unique(member, return_inverse=True)
    points = 2 * len(typical)
    errors = np.tile(np.vstack([typical, -typical]), (len(members), 1))
    row, quantities = np.broadcast_arrays(place[:, None] * points + np.arange(points), quantity[:, None])
    ahead, behind = np.hsplit(deviations(solved, np.repeat(members, points), errors, row, quantities), 2)
    return (ahead + behind) / 2


def typical_errors(step: Step) -> Floats:
    """[pair, error]. With few errors their second moments are exactly those of ω."""
    distribution = step.errors.distribution
    return distribution.root(_frame(distribution.root_size))


@lru_cache(maxsize=8)
def _frame(size: int) -> Floats:
    random = np.random.default_rng(1).standard_normal
    if size > MOST_PAIRS:
        return np.sqrt(size) * np.linalg.qr(random((size, FEWEST_PAIRS)))[0].T
    pairs = max(size, min(max(2 * size, FEWEST_PAIRS), USUAL_PAIRS))
    return np.sqrt(pairs) * np.linalg.qr(random((pairs, size)))[0]
