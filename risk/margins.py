"""Margins for any distribution, any weight and one or two sides."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import CHANCE, LINEAR, NONE, Budgets
from risk.distribution import Deviations

_GRID = 24  # points at which a narrow band is searched for a value that meets a two-sided budget
_FINE_GRID = 200
_ROUNDED = 1 + 1e-6


def margins(deviations: Deviations, budgets: Budgets) -> Floats:
    """The least m ≥ 0 within each budget; NaN for a deviation that is not a number."""
    regular = np.flatnonzero(np.isfinite(deviations.std))
    if len(regular) < len(budgets.order):
        margin = np.full(len(budgets.order), np.nan)
        margin[regular] = margins(part(deviations, regular), budgets.take(regular))
        return margin
    margin = deviations.margin(budgets.stricter())
    if budgets.kinks is not None:
        curved = np.flatnonzero(
            (budgets.kinks[:, 1:, 1].any(axis=1) | (budgets.kinks[:, 0, 0] > 0)) & (margin > 0)
        )
        one_side = replace(budgets.take(curved), width=None)
        margin[curved] = search(part(deviations, curved), one_side, 0 * margin[curved], margin[curved])
    if budgets.width is not None:
        both = np.flatnonzero(np.isfinite(budgets.width) & (margin > 0))
        margin[both] = _two_sided(part(deviations, both), budgets.take(both), margin[both])
    return margin


def part(deviations: Deviations, which: Ints, sign: float = 1.0) -> Deviations:
    return deviations.scaled(which, np.full(len(which), sign))


def risk(deviations: Deviations, budgets: Budgets, room: Floats) -> Floats:
    """What each budget bounds, with `room` to the bound. With no budget, it is the expected violation."""
    order = np.where(budgets.order == NONE, LINEAR, budgets.order)
    total = sum(
        (rise * deviations.tail_moment(room + beyond, order) for beyond, rise in budgets.terms()), 0 * room
    )
    if budgets.width is not None:
        both = np.flatnonzero(np.isfinite(budgets.width))
        total[both] += part(deviations, both, -1.0).tail_moment(budgets.width[both] - room[both], order[both])
    return total / budgets.unit**order


def search(deviations: Deviations, budgets: Budgets, low: Floats, high: Floats) -> Floats:
    """The least margin from `low` on, given that `high` is enough."""
    from scipy.optimize.elementwise import find_root

    def overspent(margin: Floats, which: Floats) -> Floats:
        chosen = budgets.take(which.astype(np.int64))
        return np.log(
            risk(part(deviations, which.astype(np.int64)), chosen, margin) / chosen.level + 1e-3
        ) - np.log1p(1e-3)

    margin = low.copy()
    short = np.flatnonzero(overspent(low, np.arange(len(low))) > 0)
    if len(short):
        bracket = low[short], high[short] * (1 + 1e-6) + 1e-12
        root = find_root(
            overspent, bracket, args=(short,), tolerances={"xatol": 1e-11, "xrtol": 1e-9, "fatol": 1e-9}
        )
        margin[short] = np.where(
            root.success, np.where(root.f_x <= 1e-8, root.x, root.bracket[1]), high[short]
        )
    return margin


def _two_sided(deviations: Deviations, budgets: Budgets, halved: Floats) -> Floats:
    """The values that keep both sides' probabilities within one budget form an interval, whose ends are the
    margins. If there is none, each side keeps the margin for half of the budget, and the two overlap.
    """
    assert budgets.width is not None
    low = deviations.margin(replace(budgets, width=None))
    high = np.where(risk(deviations, budgets, halved) <= budgets.level * (1 + 1e-6), halved, np.nan)
    for share in np.linspace(0, 1, _GRID):
        narrow = np.flatnonzero(np.isnan(high))
        if len(narrow) == 0:
            break
        tried = low[narrow] + share * (budgets.width[narrow] - low[narrow])
        met = risk(part(deviations, narrow), budgets.take(narrow), tried) <= budgets.level[narrow]
        high[narrow[met]] = tried[met]
    possible, margin = np.flatnonzero(np.isfinite(high)), halved.copy()
    margin[possible] = search(
        part(deviations, possible), budgets.take(possible), low[possible], high[possible]
    )
    return margin


def across_gaps(deviations: Deviations, budgets: Budgets, margin: Floats, room: Floats) -> Floats:
    """With two heavy tails, the values that keep a two-sided budget need not form an interval. Where `room`
    clears the margin and still breaks the budget, the side with the larger tail gets the margin that reaches
    the next value within it.
    """
    if budgets.width is None:
        return margin
    cleared = np.flatnonzero(np.isfinite(budgets.width) & (room >= margin) & (room <= budgets.width))
    clearing, their_budgets, width = part(deviations, cleared), budgets.take(cleared), budgets.width[cleared]
    both_sides = risk(clearing, their_budgets, room[cleared])
    this_side = clearing.tail_moment(room[cleared], their_budgets.order)
    in_gap = np.flatnonzero((both_sides > their_budgets.level * _ROUNDED) & (2 * this_side >= both_sides))
    if len(in_gap) == 0:
        return margin
    gap, margin = cleared[in_gap], margin.copy()
    reached = _next_within(part(clearing, in_gap), their_budgets.take(in_gap), room[gap], width[in_gap])
    margin[gap] = np.where(np.isnan(reached), margin[gap], reached)  # if none, the other side is in excess
    return margin


def _next_within(deviations: Deviations, budgets: Budgets, low: Floats, high: Floats) -> Floats:
    """The first room from `low` to `high` that keeps the budget; NaN if there is none."""
    before, within = low.copy(), np.full(len(low), np.nan)
    for share in np.linspace(0, 1, _FINE_GRID)[1:]:
        if len(open_ := np.flatnonzero(np.isnan(within))) == 0:
            break
        tried = low[open_] + share * (high[open_] - low[open_])
        met = risk(part(deviations, open_), budgets.take(open_), tried) <= budgets.level[open_] * _ROUNDED
        within[open_[met]], before[open_[~met]] = tried[met], tried[~met]
    bracketed = np.flatnonzero(np.isfinite(within))
    within[bracketed] = search(
        part(deviations, bracketed), budgets.take(bracketed), before[bracketed], within[bracketed]
    )
    return within


def implicit_gradient(
    partials: Callable[[Floats, Ints], tuple[Floats, Floats]], margin: Floats, budgets: Budgets
) -> Floats:
    """[row, error]: the margins' derivatives by their sensitivities.

    `partials(threshold, order)` gives a tail moment's derivatives by the sensitivity and by the mean.
    """
    order, by_sensitivity, by_mean = (
        np.maximum(budgets.order, CHANCE),
        np.zeros((len(margin), 1)),
        np.zeros(len(margin)),
    )
    for beyond, rise in budgets.terms():
        first, second = partials(margin + beyond, order)
        by_sensitivity, by_mean = by_sensitivity + (rise * first.T).T, by_mean + rise * second
    return by_sensitivity * ((margin > 0) / np.maximum(by_mean, 1e-300))[:, None]
