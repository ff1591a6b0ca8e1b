"""The margins of balancers as functions of their shares, for a master that decides those.

Such a margin follows from one size: its share times the spread of the imbalance. It is convex in that, but a
tangent would serve badly. A weighted margin is 0 for a small share, so that reserves would seem free; and
under a two-sided budget its slope grows without bound as the band fills. So the master gets chords between
some points of the whole curve, one of which is where it stands.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, rank
from contingency.cuts.spreads import spread_cuts
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from problem.cuts import Cuts, Pieces, join_cuts
from problem.step import Step
from risk import two_sided
from risk.budget import CHANCE, NONE
from risk.distribution import Deviations
from risk.margins import margins, part, risk

# The points, in multiples of the present size. Its neighbours leave the best share at most 7 % away, which
# costs about 3e-4 of its reserve. After an outage no reserve is bought, and one chord will do.
LADDER, LADDER_AFTER_OUTAGE = (0.5, 0.87, 1.0, 1.15, 2.0, 5.0), (0.87, 1.15)
FAR = 0.3  # of the scale: the size at the last point, unless the ladder goes further
OVERFULL = 1.02  # of the largest size that a two-sided band can hold; beyond it the margins simply overlap
STRAIGHT = 1e-6  # a smaller relative rise in slope is no corner


def has_envelope(step: Step, assessed: Assessment) -> Bools:
    limits, budgets = step.limits, assessed.budgets
    size_may_change = step.response.shares | (_is_two_sided(assessed) & (len(step.curtailable) > 0))
    is_sized = limits.proportional[assessed.check] & step.network.may_share[limits.balancer[assessed.check]]
    return is_sized & size_may_change & (budgets.order != NONE) & step.uncertain


def _is_two_sided(assessed: Assessment) -> Bools:
    width = assessed.budgets.width
    return np.zeros(len(assessed), bool) if width is None else np.isfinite(width) & (assessed.factor != 0)


def with_envelopes(cuts: Cuts, solved: SolvedBatch, assessed: Assessment, which: Ints) -> Cuts:
    """The cuts of the spreads come after all others."""
    if len(which) == 0:
        return cuts
    limits = solved.step.limits
    sides = 2 * assessed.source[which] + (limits.sign[assessed.check[which]] > 0)
    _, first, side = np.unique(sides, return_index=True, return_inverse=True)
    spreads, spread = spread_cuts(solved, assessed, which[first])
    spread, spread_cut, is_two_sided = spread[side], len(cuts) + side, _is_two_sided(assessed)[which]
    parts = [
        _pieces(solved, assessed, which[alike], spread[alike], spread_cut[alike])
        for alike in (~is_two_sided, is_two_sided)
        if alike.any()
    ]
    reserve_cost = float(limits.reserve_price(assessed.pairs) @ assessed.margin)
    cuts = join_cuts([cuts, spreads])
    return replace(cuts, pieces=Pieces.join(parts), reserve_cost=reserve_cost)


def _pieces(
    solved: SolvedBatch, assessed: Assessment, which: Ints, spread: Floats, spread_cut: Ints
) -> Pieces:
    """Of checks that are all two-sided, or all not."""
    share, is_polygon = np.abs(assessed.factor[which]), _is_two_sided(assessed)[which[0]]
    sizes, values = (_polygon if is_polygon else _ladder)(solved, assessed, which, spread)
    check, number, intercept, slope = _chords(sizes, values, share * spread)
    at_centre = np.full(len(which), -np.inf)
    np.maximum.at(at_centre, check, intercept)
    # Chords pass through the true margin. A polygon may lie above it, and then keeps that caution.
    offset = np.minimum(at_centre, assessed.margin[which]) if is_polygon else at_centre
    by_share, by_spread = slope * spread[check], slope * share[check]
    return Pieces(which[check], spread_cut[check], number, intercept - offset[check], by_share, by_spread)


def _chords(sizes: Floats, values: Floats, present: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """From [check, point] in order of size: each chord's check, number, value at the present size, and slope.

    One that is no steeper than an earlier one is left out, so that the chords are those of a convex curve.
    """
    run = np.diff(sizes, axis=1)
    exists = run > 1e-7 * sizes[:, 1:]
    slope = np.where(exists, np.diff(values, axis=1) / np.where(exists, run, 1.0), -np.inf)
    before = np.maximum.accumulate(np.pad(slope[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf), axis=1)
    check, number = np.nonzero(exists & (slope - STRAIGHT * np.abs(np.where(exists, slope, 0.0)) > before))
    slope = slope[check, number]
    return check, number, values[check, number] + slope * (present[check] - sizes[check, number]), slope


def _ladder(solved: SolvedBatch, assessed: Assessment, which: Ints, spread: Floats) -> tuple[Floats, Floats]:
    """Sizes and margins [check, point], for one-sided budgets. An AC correction grows with the size."""
    step, budgets = solved.step, replace(assessed.budgets.take(which), width=None)
    sources, source = np.unique(assessed.source[which], return_inverse=True)
    sensitivity = assessed.sensitivity[sources] * step.errors.exposure(solved.dispatch)
    per_unit = step.limits.sign[assessed.check[which]] / spread
    per_size = step.errors.distribution.project(sensitivity).scaled(source, per_unit)
    present, scale = np.abs(assessed.factor[which]) * spread, assessed.scale[which]
    free = _largest_without_margin(per_size, assessed, which)
    around = np.maximum(np.maximum(present, free), 1e-9 * scale)[:, None]
    if solved.is_intact:
        sizes = np.sort(np.column_stack([0 * free, free, around * LADDER, FAR * scale]), axis=1)
    else:
        sizes = around * LADDER_AFTER_OUTAGE
    check = np.repeat(np.arange(len(which)), sizes.shape[1])
    linear = margins(per_size.scaled(check, np.maximum(sizes.ravel(), 1e-30)), budgets.take(check))

    at_present = margins(per_size.scaled(np.arange(len(which)), np.maximum(present, 1e-30)), budgets)
    correction = (assessed.margin[which] - at_present) / np.maximum(at_present, 0.5 * around[:, 0])
    return sizes, linear.reshape(sizes.shape) * (1 + correction.clip(-0.5, None))[:, None]


def _largest_without_margin(per_size: Deviations, assessed: Assessment, which: Ints) -> Floats:
    """A weighted budget lets so small a deviation pass. For a weight with kinks it is a lower bound."""
    budgets = assessed.budgets.take(which).stricter()
    at_unit_size = risk(per_size, budgets, np.zeros(len(which)))
    size = (budgets.level / np.maximum(at_unit_size, 1e-30)) ** (1 / np.maximum(budgets.order, 1))
    return np.where(budgets.order == CHANCE, 0.0, np.minimum(size, FAR * assessed.scale[which]))


def _polygon(solved: SolvedBatch, assessed: Assessment, which: Ints, spread: Floats) -> tuple[Floats, Floats]:
    """Likewise, for two-sided ones. At a corner (x, y), a band holds a share of width / (x + y), with a
    margin of that share times x. Checks with the same imbalance and epsilon take their corners from the
    nearest to binding.
    """
    budgets, share = assessed.budgets.take(which), np.abs(assessed.factor[which])
    assert budgets.width is not None
    traits = np.array([assessed.source[which], np.sign(assessed.factor[which]), budgets.level])
    sort = np.unique(traits, axis=1, return_inverse=True)[1].ravel()
    leaders = np.flatnonzero(rank(sort, assessed.overshoot[which] / share) == 0)
    leaders = leaders[np.argsort(sort[leaders])]
    corners = [_corners(solved.step, assessed, which[k]) / share[k] for k in leaders]
    most = max(points.shape[1] for points in corners)
    padded = [np.pad(points, ((0, 0), (0, most - points.shape[1])), "edge") for points in corners]
    x, y = np.stack(padded, axis=1)[:, sort]

    held = budgets.width[:, None] / np.maximum(x + y, 1e-12)
    is_overfull = share > OVERFULL * held[:, -1]
    held[is_overfull], x[is_overfull] = held[is_overfull, -1:], x[is_overfull, -1:]
    origin = (0, 0), (1, 0)
    return np.pad(held * spread[:, None], origin), np.pad(held * x, origin)


def _corners(step: Step, assessed: Assessment, k: int) -> Floats:
    """Of check k's own deviation, up to the narrowest band."""
    epsilon, deviation = float(assessed.budgets.level[k]), part(assessed.deviations, np.array([k]))
    if step.risk.two_sided_form == "conic":
        tolerance = min(step.risk.cdf_tolerance or epsilon / 100, epsilon / 4)
        corners = two_sided.conic(deviation, epsilon, tolerance)
    else:
        deviation = assessed.tails[k].deviation if k in assessed.tails else deviation
        corners = two_sided.chords(deviation, epsilon, near=assessed.margin[k])
    band = corners.sum(axis=0)
    return corners[:, band < np.minimum.accumulate(np.append(np.inf, band[:-1]))]
